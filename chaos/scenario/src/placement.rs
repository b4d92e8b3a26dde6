//! Which replicas run on which host.

use std::ops::Range;
use std::sync::Arc;

/// The hosts of a run. Each has a block of consecutive ids, and the blocks differ by one at most.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Placement {
    /// Never empty.
    names: Arc<[Arc<str>]>,
}

/// Everything is on `localhost`.
impl Default for Placement {
    fn default() -> Self {
        Self { names: [Arc::from("localhost")].into() }
    }
}

impl Placement {
    /// With no name it is the default.
    pub fn new(names: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        let names: Arc<[_]> = names.into_iter().map(|name| name.as_ref().into()).collect();
        if names.is_empty() { Self::default() } else { Self { names } }
    }

    /// Each host with its ids. With fewer replicas than hosts, the last hosts are left out.
    pub fn blocks(&self, n: u32) -> impl Iterator<Item = (&Arc<str>, Range<u32>)> {
        let count = (self.names.len() as u64).min(n.into());
        let start = move |host: u64| (host * u64::from(n)).div_ceil(count) as u32;
        (0..count).zip(&*self.names).map(move |(host, name)| (name, start(host)..start(host + 1)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn blocks_are_even_and_cover_every_id_once() {
        let placement = Placement::new(["a", "b", "c"]);
        let blocks = |n| placement.blocks(n).map(|(_, ids)| ids).collect::<Vec<_>>();
        assert_eq!(blocks(600), [0..200, 200..400, 400..600]);
        assert_eq!(blocks(7), [0..3, 3..5, 5..7]);
        assert_eq!(blocks(2), [0..1, 1..2]);
    }
}
