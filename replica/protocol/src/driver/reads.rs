//! What became of each message of an inbox, for whoever listens.

use crate::{Envelope, Rejection};

#[derive(Default)]
pub struct Reads(Vec<(Envelope, Option<Rejection>)>);

impl Reads {
    /// Empties `inbox`, which is sorted by round sent and then by sender.
    pub fn replace(
        &mut self,
        inbox: &mut Vec<Envelope>,
        refused: Vec<(Envelope, Rejection)>,
        without_room: Vec<Envelope>,
    ) {
        let link = |envelope: &Envelope| (envelope.sent, envelope.node);
        self.0.clear();
        self.0.extend(inbox.drain(..).map(|envelope| (envelope, None)));
        for (envelope, reason) in refused {
            let first = self.0.partition_point(|(read, _)| link(read) < link(&envelope));
            let on_link = self.0[first..].iter_mut();
            let found = on_link
                .take_while(|(read, _)| link(read) == link(&envelope))
                .find(|(read, refusal)| refusal.is_none() && read.parcel == envelope.parcel);
            if let Some((_, refusal)) = found {
                *refusal = Some(reason);
            }
        }
        self.0.extend(without_room.into_iter().map(|it| (it, Some(Rejection::BufferFull))));
    }

    pub fn take(&mut self) -> impl Iterator<Item = (Envelope, Option<Rejection>)> {
        self.0.drain(..)
    }
}
