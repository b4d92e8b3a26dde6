//! A short real chain with ideal crypto, for inputs to start from and to name.

use qscale_protocol::crypto::{KeyTable, LocalCache, Scheme, SecretKey};
use qscale_protocol::driver::{Correct, Direct, Driver, Ready, RoundReport};
use qscale_protocol::{
    AcceptAll, Entry, Envelope, Genesis, MemoryArchive, Params, Replica, ReplicaId, Round, Setup,
    SharedObjects, Signer, Transaction,
};
use std::{rc::Rc, sync::Arc};

pub const N: u32 = 4;
pub const ROUNDS: u64 = 15;

/// The chain as replica 0 lived it.
pub struct Chain {
    pub genesis: Arc<Genesis>,
    pub signers: Vec<Signer>,
    pub objects: SharedObjects,
    pub inboxes: Vec<Vec<Envelope>>,
    pub log: Vec<Entry>,
    pub reports: Vec<RoundReport>,
}

thread_local! {
    pub static CHAIN: Chain = Chain::play();
}

fn key(id: ReplicaId) -> SecretKey {
    SecretKey::from_seed(Scheme::Ideal, 1, id)
}

impl Chain {
    fn play() -> Self {
        let params = Params { forward_votes: true, max_block: 1 << 10, ..Params::deterministic(N) };
        let genesis = Arc::new(Genesis::new(params, KeyTable::from_seed(Scheme::Ideal, 1, N)));
        let ids = || (0..N).map(ReplicaId);
        let signers = ids().map(|id| Signer::new(genesis.clone(), id, key(id))).collect();
        let (objects, inboxes, log, reports) = Default::default();
        let mut chain = Self { genesis, signers, objects, inboxes, log, reports };
        let driver = |id| {
            Driver::new(ReplicaId::node(id), chain.replica(id, &chain.objects), Box::new(Correct))
        };
        let mut drivers: Vec<_> = ids().map(driver).collect();
        let mut next = vec![vec![]; N as usize];
        for round in (1..=ROUNDS).map(Round) {
            let inboxes = std::mem::replace(&mut next, vec![vec![]; N as usize]);
            chain.inboxes.push(inboxes[0].clone());
            for ((from, driver), mut inbox) in ids().zip(&mut drivers).zip(inboxes) {
                let submitted = [Transaction::new(vec![round.epoch().0 as u8, from.0 as u8 % 2])];
                let mut ready = Ready::default();
                driver.play(round, &mut inbox, &submitted, &mut Direct, &mut ready);
                for dispatch in ready.dispatches {
                    let (node, payload) = (from.node(), dispatch.parcel);
                    let envelope = Envelope { sent: round, node, from, late: 0, parcel: payload };
                    next[dispatch.to.index()].push(envelope);
                }
                if from.0 == 0 {
                    chain.log.push(Entry { round, records: ready.records });
                    chain.reports.push(ready.report);
                }
            }
        }
        chain
    }

    pub fn replica(&self, id: ReplicaId, objects: &SharedObjects) -> Replica {
        Replica::new(Setup {
            genesis: self.genesis.clone(),
            id,
            key: key(id),
            kappa: 2,
            archive: Box::new(MemoryArchive::new(objects.clone())),
            memo: Rc::new(LocalCache::default()),
            application: Rc::new(AcceptAll),
        })
    }
}
