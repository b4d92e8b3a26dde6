//! The bytes that one node's transport would move on loopback, for a simulation that has none.

use super::{BODY_ROUNDS, FRAGMENT_BYTES};
use qscale_protocol::driver::{
    Body, DATAGRAM_HEADER, Dispatch, OFFER_BYTES, RoundReport, travels_inline,
};
use qscale_protocol::{Envelope, Hash, Kind, Payload, Round};

/// A request for fragments, and a fragment less its content.
const PULL_BYTES: usize = DATAGRAM_HEADER + size_of::<Hash>();

/// It keeps bodies for as long as a [`Transport`](super::Transport) does.
#[derive(Default)]
pub struct Meter {
    /// The body that was needed last, which is nearly always the one needed next.
    latest: Option<Kept>,
    others: Vec<Kept>,
}

#[derive(Clone, Copy)]
struct Kept {
    /// The first word of its hash.
    id: u64,
    needed: Round,
}

impl Meter {
    /// Adds to `fetched` each body that has been offered and that the node does not have.
    pub fn receive(&mut self, arrived: &[Envelope], shared_store: bool, fetched: &mut Vec<Body>) {
        for Envelope { sent, node, parcel, .. } in arrived {
            if travels_inline(parcel) || self.keep(parcel, *sent) {
                continue;
            }
            let (kind, size) = (parcel.kind(), parcel.size());
            let datagrams = match shared_store && matches!(kind, Kind::Proposal | Kind::Certificate)
            {
                true => 0,
                false => 1 + size.div_ceil(FRAGMENT_BYTES),
            };
            fetched.push(Body { from: *node, kind, bytes: (size + datagrams * PULL_BYTES) as u32 });
        }
    }

    /// Adds the first datagram of each message to the report.
    pub fn send(&mut self, dispatches: &[Dispatch], report: &mut RoundReport) {
        let round = report.round;
        for copies in dispatches.chunk_by(|a, b| a.parcel == b.parcel) {
            let payload = &copies[0].parcel;
            let mut content = payload.size();
            if !travels_inline(payload) {
                self.keep(payload, round);
                content = OFFER_BYTES;
            }
            let bytes = &mut report.traffic[payload.kind() as usize].bytes;
            *bytes = bytes.saturating_add((copies.len() * (DATAGRAM_HEADER + content)) as u32);
        }
        let is_stale = |kept: &Kept| round.since(kept.needed) >= BODY_ROUNDS;
        self.latest.take_if(|kept| is_stale(kept));
        self.others.retain(|kept| !is_stale(kept));
    }

    /// Says whether it had the body already.
    #[inline]
    fn keep(&mut self, payload: &Payload, needed: Round) -> bool {
        let id = payload.id().words()[0];
        if let Some(latest) = self.latest.as_mut().filter(|latest| latest.id == id) {
            latest.needed = needed.max(latest.needed);
            return true;
        }
        let place = self.others.iter().position(|kept| kept.id == id);
        let before = place.map(|place| self.others.swap_remove(place).needed);
        let needed = needed.max(before.unwrap_or_default());
        self.others.extend(self.latest.replace(Kept { id, needed }));
        before.is_some()
    }
}
