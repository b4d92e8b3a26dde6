//! Makes signed messages with everyone's keys, and plays them to one real replica.

pub use qscale_protocol::crypto::*;
pub use qscale_protocol::*;
pub use std::{rc::Rc, sync::Arc};

/// Round-robin leaders from replica 0, and every sample and coin certain.
pub fn params(n: u32, q: u32) -> Params {
    let base = Params::deterministic(n);
    Params { rules: Rules { q, ..base.rules }, ..base }
}

pub fn propose_round(epoch: u64) -> u64 {
    3 * epoch - 2
}

pub fn vote_round(epoch: u64) -> u64 {
    3 * epoch
}

pub fn tx(text: &str) -> Transaction {
    Transaction::new(text.into())
}

/// Refuses what begins with "bad".
struct Picky;

impl Application for Picky {
    fn valid(&self, transaction: &[u8]) -> bool {
        !transaction.starts_with(b"bad")
    }
}

/// A signed proposal.
#[derive(Clone)]
pub struct Made {
    pub at: BlockRef,
    pub payload: Payload,
}

impl Made {
    pub fn proposal(&self) -> Proposal {
        self.payload.proposal().unwrap().clone()
    }
}

#[derive(Clone)]
pub struct Kit {
    pub genesis: Arc<Genesis>,
    pub root: BlockRef,
}

impl Kit {
    pub fn with_scheme(params: Params, scheme: Scheme) -> Self {
        params.validate().unwrap();
        let keys = KeyTable::from_seed(scheme, params.seed, params.n);
        let genesis = Arc::new(Genesis::new(params, keys));
        Self { root: genesis.block(), genesis }
    }

    pub fn new(params: Params) -> Self {
        Self::with_scheme(params, Scheme::Ideal)
    }

    pub fn four() -> Self {
        Self::new(params(4, 3))
    }

    pub fn key(&self, id: u32) -> SecretKey {
        SecretKey::from_seed(self.genesis.keys.scheme(), self.genesis.params.seed, ReplicaId(id))
    }

    pub fn signer(&self, id: u32) -> Signer {
        Signer::new(self.genesis.clone(), ReplicaId(id), self.key(id))
    }

    pub fn leader(&self, epoch: u64) -> u32 {
        self.genesis.params.leader(Epoch(epoch)).0
    }

    pub fn verifier(&self) -> Verifier {
        Verifier::new(self.genesis.clone(), Rc::new(LocalCache::default()))
    }

    /// The votes of all whose coins win.
    pub fn votes(&self, block: BlockRef) -> Vec<Vote> {
        (0..self.genesis.params.n).filter_map(|id| self.signer(id).try_vote(block)).collect()
    }

    pub fn join(&self, votes: &[Vote]) -> Certificate {
        Certificate::from_votes(&self.genesis, &votes.iter().collect::<Vec<_>>()).unwrap()
    }

    pub fn certificate(&self, block: BlockRef) -> Arc<Certificate> {
        let q = self.genesis.params.rules_at(block.epoch).q as usize;
        Arc::new(self.join(&self.votes(block)[..q]))
    }

    pub fn certified(&self, block: BlockRef) -> Payload {
        Payload::new(Message::Certificate(self.certificate(block)))
    }

    /// A child of `parent` that its leader signs after `change` has had its way.
    pub fn altered(&self, parent: BlockRef, epoch: u64, change: impl FnOnce(&mut Draft)) -> Made {
        let block = Block {
            epoch: Epoch(epoch),
            height: parent.height.next(),
            parent: parent.hash,
            transactions: vec![],
            extra: 0,
        };
        let certificate = (parent != self.root).then(|| self.certificate(parent));
        let mut draft = Draft { block, certificate };
        change(&mut draft);
        let at = draft.block.reference(self.root.hash);
        Made {
            at,
            payload: self.signer(self.leader(epoch)).propose(draft.block, draft.certificate),
        }
    }

    pub fn block(&self, parent: BlockRef, epoch: u64) -> Made {
        self.altered(parent, epoch, |_| {})
    }

    pub fn rival(&self, parent: BlockRef, epoch: u64, extra: u64) -> Made {
        self.altered(parent, epoch, |draft| draft.block.extra = extra)
    }

    pub fn carrying(&self, parent: BlockRef, epoch: u64, texts: &[&str]) -> Made {
        self.altered(parent, epoch, |d| {
            d.block.transactions = texts.iter().map(|t| tx(t)).collect()
        })
    }

    pub fn chain(&self, mut parent: BlockRef, epochs: impl IntoIterator<Item = u64>) -> Vec<Made> {
        let extend = |epoch| {
            let made = self.block(parent, epoch);
            parent = made.at;
            made
        };
        epochs.into_iter().map(extend).collect()
    }

    /// A replica that reports κ=2, rebuilt from this disk.
    pub fn restore(&self, id: u32, disk: &Disk) -> Result<Replica, RestoreError> {
        self.restore_reporting(2, id, disk)
    }

    pub fn restore_reporting(
        &self,
        kappa: u8,
        id: u32,
        disk: &Disk,
    ) -> Result<Replica, RestoreError> {
        let mut replica = Replica::new(Setup {
            genesis: self.genesis.clone(),
            id: ReplicaId(id),
            key: self.key(id),
            kappa,
            archive: Box::new(MemoryArchive::new(disk.objects.clone())),
            memo: Rc::new(LocalCache::default()),
            application: Rc::new(Picky),
        });
        disk.log.iter().try_for_each(|entry| replica.restore(entry).map(drop))?;
        Ok(replica)
    }

    pub fn peer(&self, id: u32) -> Peer {
        let disk = Disk::default();
        Peer { replica: self.restore(id, &disk).unwrap(), disk, kit: self.clone() }
    }
}

#[derive(Default)]
pub struct Disk {
    pub objects: SharedObjects,
    pub log: Vec<Entry>,
}

impl Disk {
    pub fn append(&mut self, round: Round, records: &[Record]) {
        if !records.is_empty() {
            self.log.push(Entry { round, records: records.to_vec() });
        }
    }
}

pub fn envelope(sent: u64, from: u32, payload: &Payload) -> Envelope {
    let payload = payload.clone();
    Envelope {
        sent: Round(sent),
        node: NodeId(from),
        from: ReplicaId(from),
        late: 0,
        parcel: payload,
    }
}

/// An inbox from replica 0, each payload as of another round so that no quota applies.
pub fn spread<'a>(payloads: impl IntoIterator<Item = &'a Payload>) -> Vec<Envelope> {
    payloads.into_iter().zip(0..).map(|(payload, sent)| envelope(sent, 0, payload)).collect()
}

pub fn payloads(chain: &[Made]) -> impl Iterator<Item = &Payload> {
    chain.iter().map(|made| &made.payload)
}

pub fn vote_payloads(votes: &[Vote]) -> Vec<Payload> {
    votes.iter().cloned().map(Message::Vote).map(Payload::new).collect()
}

pub struct Peer {
    pub replica: Replica,
    pub disk: Disk,
    kit: Kit,
}

impl Peer {
    pub fn with(&mut self, act: impl FnOnce(&mut Replica, &mut Output)) -> Output {
        let mut out = Output::default();
        act(&mut self.replica, &mut out);
        self.disk.append(self.replica.round(), &out.records);
        out
    }

    /// A whole round.
    pub fn step<'a>(&mut self, round: u64, inbox: impl IntoIterator<Item = &'a Payload>) -> Output {
        self.with(|replica, out| replica.step(Round(round), &spread(inbox), out))
    }

    /// A round without its phase, so that the replica neither proposes nor votes.
    pub fn listen(&mut self, round: u64, inbox: &[Envelope]) -> Output {
        self.with(|replica, out| {
            replica.receive(Round(round), inbox, out);
            replica.propagate(out);
        })
    }

    /// Listens in the last round of an epoch.
    pub fn read<'a>(&mut self, epoch: u64, inbox: impl IntoIterator<Item = &'a Payload>) -> Output {
        self.listen(vote_round(epoch), &spread(inbox))
    }

    pub fn restart(&mut self) {
        self.replica = self.kit.restore(self.replica.id().0, &self.disk).unwrap();
    }

    pub fn tip(&self, kappa: u8) -> BlockRef {
        self.replica.ledger(kappa, Height(0), 0).0
    }
}

/// Views of a round's output.
pub trait Seen {
    fn ballot(&self) -> Ballot;
    fn accepted(&self) -> Vec<BlockRef>;
    fn receivers(&self, kind: Kind) -> Vec<u32>;
    fn first(&self, kind: Kind) -> &Payload;
}

impl Seen for Output {
    fn ballot(&self) -> Ballot {
        let ballot = |event: &Event| if let Event::Ballot(b) = event { Some(*b) } else { None };
        self.events.iter().find_map(ballot).unwrap()
    }

    fn accepted(&self) -> Vec<BlockRef> {
        let block = |e: &Event| if let Event::Accepted(h) = e { Some(h.block) } else { None };
        self.events.iter().filter_map(block).collect()
    }

    fn receivers(&self, kind: Kind) -> Vec<u32> {
        let of_kind = self.sends.iter().filter(|(_, payload)| payload.kind() == kind);
        let mut ids: Vec<_> = of_kind.map(|(to, _)| to.0).collect();
        ids.sort_unstable();
        ids
    }

    fn first(&self, kind: Kind) -> &Payload {
        self.sends
            .iter()
            .map(|(_, payload)| payload)
            .find(|payload| payload.kind() == kind)
            .unwrap()
    }
}
