//! Which message each rejection was of. A report only counts them; a trace asks for this.

use crate::{Envelope, Message, Rejection, Vote};

/// It keeps nothing unless it has been started in this round.
#[derive(Default)]
pub struct Refusals(Option<Vec<(Envelope, Rejection)>>);

impl Refusals {
    pub fn start(&mut self) {
        self.0 = Some(Vec::new());
    }

    pub fn note<'a>(&mut self, find: impl FnOnce() -> Option<&'a Envelope>, reason: Rejection) {
        if let Some(kept) = &mut self.0 {
            kept.extend(find().map(|envelope| (envelope.clone(), reason)));
        }
    }

    pub fn finish(&mut self) -> Vec<(Envelope, Rejection)> {
        self.0.take().unwrap_or_default()
    }
}

/// The first message of an inbox that holds this vote.
pub fn carrier_of<'a>(vote: &Vote, inbox: &'a [Envelope]) -> Option<&'a Envelope> {
    inbox.iter().find(|it| matches!(it.parcel.message(), Some(Message::Vote(held)) if held == vote))
}
