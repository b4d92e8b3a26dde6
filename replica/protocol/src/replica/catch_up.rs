//! Fetching missed blocks, and serving them to others.

use super::{Draw, Replica};
use crate::{
    BlockRef, Epoch, Event, Fetch, Hash, Header, Height, Message, Output, Payload, Proposal,
    Rejection, ReplicaId, Round,
};
use std::collections::VecDeque;

/// Proposals kept while their ancestors are fetched. The lowest go first: the fetch brings them.
const MAX_ORPHANS: usize = 8;
const PAGE_BLOCKS: usize = 64;
/// Pages that one replica serves per round, so that fetches cannot drown it.
const PAGES_PER_ROUND: u32 = 4;
/// An answer takes two rounds. After one more, another peer is asked.
const PATIENCE_ROUNDS: u64 = 3;
/// Peers whose late answers are still read.
const REMEMBERED_PEERS: usize = 16;
/// The longest list of held blocks in a fetch. Doubling steps need fewer for any real chain.
const MAX_LANDMARKS: usize = 24;

#[derive(Default)]
pub struct CatchUp {
    orphans: Vec<(Header, Payload)>,
    asked: VecDeque<ReplicaId>,
    ask_again: Round,
    /// The peer whose page just helped.
    helpful: Option<ReplicaId>,
    /// The last block held of the last page, which may be on a side branch.
    cursor: Option<BlockRef>,
    served: (Round, u32),
}

impl CatchUp {
    pub fn keep_orphan(&mut self, header: Header, payload: &Payload) {
        if let Err(place) = self.orphans.binary_search_by_key(&header.block, |(kept, _)| kept.block)
        {
            self.orphans.insert(place, (header, payload.clone()));
        }
        if self.orphans.len() > MAX_ORPHANS {
            self.orphans.remove(0);
        }
    }

    /// Notes a held block of a page. A peer that brought progress is asked again at once.
    fn advance(&mut self, held: BlockRef, helpful: Option<ReplicaId>, now: Round) {
        self.cursor = Some(held);
        if helpful.is_some() {
            (self.helpful, self.ask_again) = (helpful, now);
        }
    }

    pub fn has_orphan_of(&self, epoch: Epoch) -> bool {
        self.orphans.iter().any(|(header, _)| header.block.epoch == epoch)
    }

    pub fn take_children(&mut self, parent: &Hash) -> Vec<(Header, Payload)> {
        self.orphans.extract_if(.., |(header, _)| header.parent == *parent).collect()
    }
}

impl Replica {
    /// Asks for a certified block that is missing: first from whoever named it, then from others.
    pub(super) fn fetch_missing(&mut self, out: &mut Output) {
        let (id, n) = (self.id(), self.genesis.params.n);
        if self.round < self.catch_up.ask_again || n == 1 {
            return;
        }
        let helpful = self.catch_up.helpful.take();
        let Some((&want, loose)) = self.certificates.most_wanted(self.chain.top().height) else {
            return;
        };
        loose.fetches += u32::from(helpful.is_none());
        let known = helpful.or_else(|| loose.source.take()).filter(|peer| *peer != id);
        let peer = known.unwrap_or_else(|| {
            let other = self.signer.draws(self.round, Draw::CatchUp as u8).replica(n - 1);
            ReplicaId((id.0 + 1 + other.0) % n)
        });
        self.catch_up.ask_again = self.round.plus(PATIENCE_ROUNDS);
        self.catch_up.asked.truncate(REMEMBERED_PEERS - 1);
        self.catch_up.asked.push_front(peer);
        out.send(peer, &Payload::new(Message::Fetch(Fetch { want, have: self.landmarks() })));
        out.events.push(Event::Fetching(peer, want.height));
    }

    /// Held blocks at doubling distances, so that one answer starts near where two chains part.
    fn landmarks(&self) -> Vec<BlockRef> {
        let top = self.chain.top().height;
        let distances =
            std::iter::successors(Some(0), |d| Some(2 * d + 1)).take_while(|d| *d < top.0);
        let trunk =
            distances.filter_map(|d| Some(self.chain.trunk(top.minus(d))?.at(top.minus(d))));
        let tips = self.catch_up.cursor.into_iter().chain(self.highest.iter().map(|(b, _)| *b));
        tips.filter(|block| self.chain.holds(block)).chain(trunk).take(MAX_LANDMARKS).collect()
    }

    pub(super) fn on_fetch(
        &mut self,
        fetch: &Fetch,
        from: ReplicaId,
        out: &mut Output,
    ) -> Result<(), Rejection> {
        if fetch.have.len() > MAX_LANDMARKS {
            return Err(Rejection::Malformed);
        }
        let Some(branch) = self.chain.branch(fetch.want.height, fetch.want.hash) else {
            return Ok(());
        };
        let served = if self.catch_up.served.0 == self.round { self.catch_up.served.1 } else { 0 };
        if served == PAGES_PER_ROUND {
            return Err(Rejection::OverQuota);
        }
        self.catch_up.served = (self.round, served + 1);
        let shared = fetch.have.iter().filter(|block| branch.contains(block));
        let first = shared.map(|block| block.height).max().unwrap_or_default().next();
        // Five bytes go to the page's own tag and length.
        let mut room = self.genesis.params.max_message() - 5;
        let page: Vec<_> = (first.0..=fetch.want.height.0)
            .take(PAGE_BLOCKS)
            .map_while(|height| {
                let payload = self.chain.load(&branch.link(Height(height))?.proposal)?;
                room = room.checked_sub(payload.size())?;
                payload.proposal().cloned()
            })
            .collect();
        if !page.is_empty() {
            out.send(from, &Payload::new(Message::Blocks(page)));
        }
        Ok(())
    }

    /// Reads a page as it would the same proposals from gossip, up to the first that is bad.
    pub(super) fn on_page(
        &mut self,
        page: &[Proposal],
        from: ReplicaId,
        out: &mut Output,
    ) -> Result<(), Rejection> {
        let asked = self.catch_up.asked.iter().position(|peer| *peer == from);
        self.catch_up.asked.remove(asked.ok_or(Rejection::Unsolicited)?);
        if page.len() > PAGE_BLOCKS {
            return Err(Rejection::Malformed);
        }
        let reached = self.catch_up.cursor.unwrap_or_default().height;
        for (place, proposal) in page.iter().enumerate() {
            let payload = Payload::new(Message::Proposal(proposal.clone()));
            let Some(header) = self.verify_new(&payload)? else {
                // Under a deep fork, whole pages lie between a landmark and where the chains part.
                let held = proposal.block.reference(self.genesis.chain_id());
                self.catch_up.advance(held, (held.height > reached).then_some(from), self.round);
                continue;
            };
            let from_child = page.get(place + 1).and_then(|child| child.certificate.as_ref());
            let certified = from_child
                .is_some_and(|c| c.block == header.block && self.verifier.certificate(c).is_ok());
            match self.on_verified(&payload, &header, certified, Some(from), out) {
                // The last block may be too old to keep uncertified; the next page starts with it.
                Err(Rejection::Stale | Rejection::ThirdBlock) if place + 1 == page.len() => break,
                verdict => verdict?,
            }
            if !self.chain.holds(&header.block) {
                break;
            }
            self.catch_up.advance(header.block, Some(from), self.round);
        }
        Ok(())
    }
}
