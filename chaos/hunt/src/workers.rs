//! Playing the runs of a hunt or a sweep somewhere else.

use std::ops::{ControlFlow, Range};

/// Plays numbered runs, such as on other machines. The number of a run is its *place*.
///
/// Whoever plays them builds the same [`Hunt`](crate::Hunt) or [`Sweep`](crate::sweep::Sweep), and
/// gets each `T` from [`Hunt::player`](crate::Hunt::player) or
/// [`Sweep::sample`](crate::sweep::Sweep::sample). Both kinds of result can be serialised.
pub trait Workers<T> {
    /// Gives `take` the result of each place in ascending order, with no gap, until it breaks. They
    /// may give up sooner, and the hunt or sweep is then incomplete.
    fn in_order(&mut self, places: Range<u64>, take: &mut dyn FnMut(T) -> ControlFlow<()>);
}
