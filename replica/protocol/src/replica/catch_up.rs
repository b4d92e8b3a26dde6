//! Fetching missed blocks, and serving them to others.

use super::certificates::Loose;
use crate::{
    BlockRef, Epoch, Fetch, Hash, Header, Height, Payload, Proposal, Rejection, ReplicaId, Round,
};
use crate::{Signer, chain::Chain, signer::Draw, verifier::require};
use std::{collections::VecDeque, iter::successors};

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
const MAX_LOCATOR: usize = 24;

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
    pub fn advance(&mut self, held: BlockRef, helpful: Option<ReplicaId>, now: Round) {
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

    /// Whom to ask now for the block that is wanted: first whoever named it, then others.
    pub fn ask(
        &mut self,
        now: Round,
        n: u32,
        signer: &Signer,
        wanted: Option<(&BlockRef, &mut Loose)>,
    ) -> Option<(ReplicaId, BlockRef)> {
        if now < self.ask_again || n == 1 {
            return None;
        }
        let helpful = self.helpful.take();
        let (&want, loose) = wanted?;
        loose.fetches += u32::from(helpful.is_none());
        let known = helpful.or_else(|| loose.source.take()).filter(|peer| *peer != signer.id());
        let peer = known.unwrap_or_else(|| {
            let other = signer.draws(now, Draw::CatchUp as u8).replica(n - 1);
            ReplicaId((signer.id().0 + 1 + other.0) % n)
        });
        self.ask_again = now.plus(PATIENCE_ROUNDS);
        self.asked.truncate(REMEMBERED_PEERS - 1);
        self.asked.push_front(peer);
        Some((peer, want))
    }

    /// Held blocks at doubling distances, so that one answer starts near where two chains part.
    pub fn locator(&self, chain: &Chain, highest: Option<BlockRef>) -> Vec<BlockRef> {
        let top = chain.top().height;
        let distances = successors(Some(0), |d| Some(2 * d + 1)).take_while(|d| *d < top.0);
        let trunk = distances.filter_map(|d| Some(chain.trunk(top.minus(d))?.at(top.minus(d))));
        let tips = self.cursor.into_iter().chain(highest).filter(|block| chain.holds(block));
        tips.chain(trunk).take(MAX_LOCATOR).collect()
    }

    /// The page that answers a peer's fetch, in at most `bytes`. It is empty if there is none.
    pub fn serve(
        &mut self,
        fetch: &Fetch,
        now: Round,
        chain: &Chain,
        bytes: usize,
    ) -> Result<Vec<Proposal>, Rejection> {
        require(fetch.have.len() <= MAX_LOCATOR, Rejection::Malformed)?;
        let Some(branch) = chain.branch(fetch.want.height, fetch.want.hash) else {
            return Ok(Vec::new());
        };
        let served = if self.served.0 == now { self.served.1 } else { 0 };
        require(served < PAGES_PER_ROUND, Rejection::OverQuota)?;
        self.served = (now, served + 1);
        let shared = fetch.have.iter().filter(|block| branch.contains(block));
        let first = shared.map(|block| block.height).max().unwrap_or_default().next();
        // Five bytes go to the page's own tag and length.
        let mut room = bytes - 5;
        let page = (first.0..=fetch.want.height.0).take(PAGE_BLOCKS).map_while(|height| {
            let payload = chain.load(&branch.link(Height(height))?.proposal)?;
            room = room.checked_sub(payload.size())?;
            payload.proposal().cloned()
        });
        Ok(page.collect())
    }

    /// Checks that a page was asked for, and returns the height that the last page reached.
    pub fn admit(&mut self, page: &[Proposal], from: ReplicaId) -> Result<Height, Rejection> {
        let asked = self.asked.iter().position(|peer| *peer == from);
        self.asked.remove(asked.ok_or(Rejection::Unsolicited)?);
        require(page.len() <= PAGE_BLOCKS, Rejection::Malformed)?;
        Ok(self.cursor.unwrap_or_default().height)
    }
}
