//! Real drivers on a network whose every message a test may drop or delay.

use crate::harness::*;
use qscale_protocol::driver::{Correct, Direct, Driver, Ready};

pub struct Member {
    pub driver: Driver,
    pub disk: Disk,
    pub events: Vec<Event>,
    pub rejected: Vec<(Rejection, u32)>,
    pub submissions: Vec<Transaction>,
    /// Each with the round in which it arrives.
    coming: Vec<(u64, Envelope)>,
}

pub struct Net {
    kit: Kit,
    pub members: Vec<Member>,
    pub round: u64,
    pub messages: usize,
}

impl Net {
    pub fn new(kit: &Kit) -> Self {
        let member = |id| {
            let (disk, events, rejected, submissions, coming) = Default::default();
            Member { driver: driver(kit, id, &disk), disk, events, rejected, submissions, coming }
        };
        let members = (0..kit.genesis.params.n).map(member).collect();
        Self { kit: kit.clone(), members, round: 0, messages: 0 }
    }

    /// Plays up to round `last`. Given the round, sender and receiver, `fate` says how many rounds
    /// late a message is, or that it is lost.
    pub fn run(&mut self, last: u64, mut fate: impl FnMut(u64, u32, u32) -> Option<u64>) {
        let mut ready = Ready::default();
        while self.round < last {
            self.round += 1;
            let round = self.round;
            for id in 0..self.members.len() as u32 {
                let member = &mut self.members[id as usize];
                let due = member.coming.extract_if(.., |(due, _)| *due <= round);
                let mut inbox = due.map(|(_, envelope)| envelope).collect();
                let submissions = std::mem::take(&mut member.submissions);
                member.driver.play(Round(round), &mut inbox, &submissions, &mut Direct, &mut ready);
                assert!(ready.report.receipts.iter().all(Result::is_ok));
                member.disk.append(Round(round), &ready.records);
                member.events.append(&mut ready.report.events);
                member.rejected.append(&mut ready.report.rejected);
                self.messages += ready.dispatches.len();
                for sent in &ready.dispatches {
                    if let Some(late) = fate(round, id, sent.to.0) {
                        let coming = &mut self.members[sent.to.index()].coming;
                        coming.push((round + 1 + late, envelope(round, id, &sent.parcel)));
                    }
                }
            }
        }
    }

    pub fn calm(&mut self, epoch: u64) {
        self.run(vote_round(epoch), |_, _, _| Some(0));
    }

    /// Plays to the end of `epoch` with one replica cut off.
    pub fn without(&mut self, absent: u32, epoch: u64) {
        self.run(vote_round(epoch), |_, from, to| (from != absent && to != absent).then_some(0));
    }

    pub fn restart(&mut self, id: u32) {
        let member = &mut self.members[id as usize];
        member.driver = driver(&self.kit, id, &member.disk);
    }

    pub fn replica(&self, id: u32) -> &Replica {
        self.members[id as usize].driver.replica()
    }

    pub fn replicas(&self) -> impl Iterator<Item = &Replica> {
        self.members.iter().map(|member| member.driver.replica())
    }

    pub fn lowest_commit(&self) -> u64 {
        self.replicas().map(|replica| replica.committed().height.0).min().unwrap()
    }

    /// Whether two replicas' ledgers at κ=2 differ at some height.
    pub fn has_forked(&self) -> bool {
        let ledgers: Vec<_> = self.replicas().map(|replica| ledger(replica, 2)).collect();
        let longest = ledgers.iter().max_by_key(|ledger| ledger.len()).unwrap();
        !ledgers.iter().all(|ledger| longest.starts_with(ledger))
    }
}

fn driver(kit: &Kit, id: u32, disk: &Disk) -> Driver {
    Driver::new(NodeId(id), kit.restore(id, disk).unwrap(), Box::new(Correct))
}

pub fn ledger(replica: &Replica, kappa: u8) -> Vec<BlockRef> {
    let (tip, blocks) = replica.ledger(kappa, Height(0), usize::MAX);
    assert_eq!(blocks.len() as u64, tip.height.0);
    blocks.iter().map(|block| block.block).collect()
}

/// The transactions of the ledger at κ=2, in order.
pub fn transactions(replica: &Replica) -> Vec<Transaction> {
    let (_, blocks) = replica.ledger(2, Height(0), usize::MAX);
    blocks.iter().flat_map(|b| b.proposal.proposal().unwrap().block.transactions.clone()).collect()
}
