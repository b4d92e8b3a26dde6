//! Why an input is refused, or a search has no answer.

use std::ops::RangeInclusive;

use crate::limits::KAPPAS;

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Error {
    #[error("{name} is {value}, but must be from {min} to {max}")]
    OutOfRange { name: &'static str, value: u64, min: u64, max: u64 },
    #[error("{name} is {value}, but a probability must be from 0 to 1")]
    NotAProbability { name: &'static str, value: f64 },
    #[error(
        "a committee of {size} holds no correct replica too often for any threshold to keep it \
         live; make it larger or f smaller"
    )]
    CommitteeStalls { size: u32 },
    #[error("a static committee has no vote coin to tune; search over its size instead")]
    CommitteeHasNoCoin,
    #[error(
        "no q and no κ up to {} reach 2^-{bits} and still commit with {f} of {n} replicas faulty",
        KAPPAS.end()
    )]
    TargetOutOfReach { bits: u32, n: u32, f: u32 },
}

pub(crate) fn within<T: Copy + PartialOrd + Into<u64>>(
    name: &'static str,
    value: T,
    range: RangeInclusive<T>,
) -> Result<(), Error> {
    if range.contains(&value) {
        return Ok(());
    }
    let (min, max) = range.into_inner();
    Err(Error::OutOfRange { name, value: value.into(), min: min.into(), max: max.into() })
}

pub(crate) fn probability(name: &'static str, value: f64) -> Result<(), Error> {
    if (0.0..=1.0).contains(&value) { Ok(()) } else { Err(Error::NotAProbability { name, value }) }
}
