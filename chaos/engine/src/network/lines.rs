//! The same faults for messages that are not QScale's, of which only the type and size are known.

use super::{Network, count};
use crate::listener::{Sent, Touch};
use qscale_scenario::fault::Transit;

impl Network {
    /// Judges a message that is at this place among its sender's of this round, and counts what
    /// each fault changed in `affected`. Returns it with its `copies` and `touches`, and the
    /// rounds that it waits at most.
    pub fn carry<'a>(
        &'a mut self,
        sent: Sent<'a>,
        place: usize,
        affected: &mut Vec<(u32, u32)>,
    ) -> (Sent<'a>, u32) {
        let mut message = Transit::default();
        (message.round, message.from, message.to) = (sent.round, sent.from, sent.to);
        (message.kind, message.bytes) = (sent.kind, sent.bytes);
        self.touches.clear();
        let (copies, late) = self.cross(&mut message, place, None);
        let counted = self.touches.iter().filter(|(_, touch)| *touch != Touch::ReceiverDown);
        counted.for_each(|(number, _)| count(affected, *number));
        (Sent { copies: copies as u32, touches: &self.touches, ..sent }, late)
    }
}
