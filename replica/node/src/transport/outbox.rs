//! What a node has sent lately, so that it can send it again.

use super::Socket;
use super::datagram::{Datagram, Stamp};
use qscale_protocol::driver::{Dispatch, RoundReport};
use qscale_protocol::{Hash, Kind, NodeId, Payload, Round};

#[derive(Default)]
pub struct Outbox {
    /// The last round sent and the one before, each sorted by receiver. A receiver may still be
    /// settling the earlier when this node has played the later.
    rounds: [(Round, Vec<Dispatch>); 2],
    /// The bytes of the body served last, since fragments are asked for a few at a time.
    encoded: Option<(Hash, Vec<u8>)>,
    /// Sent since the last report, by kind.
    bytes: [usize; Kind::COUNT],
}

impl Outbox {
    /// Numbers and sends a round's messages, naming each body that it offers.
    pub fn send(
        &mut self,
        round: Round,
        dispatches: &mut Vec<Dispatch>,
        socket: &mut Socket,
        mut offered: impl FnMut(&Payload),
    ) {
        dispatches.sort_by_key(|dispatch| dispatch.to);
        let (sizes, mut last_offered) = (socket.sizes(), None);
        for link in dispatches.chunk_by(|a, b| a.to == b.to) {
            for (dispatch, sequence) in link.iter().zip(0..) {
                let payload = &dispatch.parcel;
                if !sizes.travels_inline(payload) && last_offered.replace(payload) != Some(payload)
                {
                    offered(payload);
                }
                self.count(payload.kind(), transmit(round, sequence, dispatch, socket));
            }
        }
        socket.flush();
        self.rounds.swap(0, 1);
        self.rounds[0].0 = round;
        self.rounds[0].1.clear();
        std::mem::swap(&mut self.rounds[0].1, dispatches);
        self.encoded = None;
    }

    pub fn receivers(&self) -> impl Iterator<Item = NodeId> + '_ {
        self.rounds[0].1.iter().map(|dispatch| dispatch.to)
    }

    /// Returns how many datagrams it sent again.
    pub fn resend(
        &mut self,
        to: NodeId,
        round: Round,
        first: u32,
        count: u32,
        socket: &mut Socket,
    ) -> u64 {
        let Some((_, sent)) = self.rounds.iter().find(|(kept, _)| *kept == round) else { return 0 };
        let link = sent[sent.partition_point(|d| d.to < to)..].iter().take_while(|d| d.to == to);
        let mut resent = 0;
        for (dispatch, sequence) in link.zip(0..).skip(first as usize).take(count as usize) {
            self.bytes[dispatch.parcel.kind() as usize] +=
                transmit(round, sequence, dispatch, socket);
            resent += 1;
        }
        socket.flush();
        resent
    }

    pub fn send_fragments(
        &mut self,
        to: NodeId,
        payload: &Payload,
        first: u32,
        count: u32,
        socket: &mut Socket,
    ) {
        let (id, sizes) = (*payload.id(), socket.sizes());
        self.encoded.take_if(|(kept, _)| *kept != id);
        let (_, body) = self.encoded.get_or_insert_with(|| (id, payload.encode()));
        let wanted = body.chunks(sizes.fragment).zip(0..).skip(first as usize);
        for (bytes, index) in wanted.take(count.min(sizes.burst) as usize) {
            self.bytes[payload.kind() as usize] +=
                socket.queue(to, &Datagram::Fragment { id, index, bytes });
        }
        socket.flush();
    }

    pub fn count(&mut self, kind: Kind, bytes: usize) {
        self.bytes[kind as usize] += bytes;
    }

    pub fn report(&mut self, report: &mut RoundReport) {
        for (traffic, bytes) in report.traffic.iter_mut().zip(std::mem::take(&mut self.bytes)) {
            traffic.bytes = u32::try_from(bytes).unwrap_or(u32::MAX);
        }
    }
}

/// Queues one message's datagram, and returns its bytes.
fn transmit(round: Round, sequence: u32, dispatch: &Dispatch, socket: &mut Socket) -> usize {
    let Dispatch { to, late, parcel: payload } = dispatch;
    let stamp = Stamp { round, sequence, late: *late };
    if socket.sizes().travels_inline(payload) {
        return socket.queue(*to, &Datagram::Inline(stamp, &payload.encode()));
    }
    let (id, size, kind) = (*payload.id(), payload.size() as u32, payload.kind());
    socket.queue(*to, &Datagram::Offer { stamp, id, size, kind })
}
