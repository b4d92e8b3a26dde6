//! Work on all cores whose result does not depend on which thread was quicker.

use crate::Error;
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc;
use std::thread;

/// Gives `take` the results of `work(0)`, `work(1)` and so on in that order, up to `count` or to
/// the first that is `None`.
pub fn in_order<T: Send>(
    count: u64,
    work: impl Fn(u64) -> Option<T> + Sync,
    mut take: impl FnMut(T),
) {
    let cores = thread::available_parallelism().map_or(1, usize::from);
    let (next, work) = (&AtomicU64::new(0), &work);
    let (sender, results) = mpsc::channel();
    thread::scope(|scope| {
        let workers = std::iter::repeat_n(sender, cores).map(|sender| {
            thread::Builder::new().spawn_scoped(scope, move || {
                let places = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
                places
                    .take_while(|place| *place < count)
                    .map_while(|place| Some((place, work(place)?)))
                    .try_for_each(|result| sender.send(result).ok())
            })
        });
        if workers.filter(Result::is_ok).count() == 0 {
            // The host has no thread to spare.
            return (0..count).map_while(work).for_each(take);
        }
        let (mut early, mut due) = (BTreeMap::new(), 0);
        for (place, result) in results {
            early.insert(place, result);
            while let Some(result) = early.remove(&due) {
                take(result);
                due += 1;
            }
        }
    });
}

pub fn try_map<I: Sync, T: Send>(
    inputs: &[I],
    work: impl Fn(&I) -> Result<T, Error> + Sync,
) -> Result<Vec<T>, Error> {
    let mut results = Vec::new();
    let count = inputs.len() as u64;
    in_order(count, |place| Some(work(&inputs[place as usize])), |result| results.push(result));
    results.into_iter().collect()
}
