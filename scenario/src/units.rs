//! Durations, sizes and shares as a scenario spells them.

use std::ops::RangeInclusive;
use std::time::Duration;

/// Exact, so that reading it back gives the same duration.
pub(crate) fn show_duration(duration: Duration) -> String {
    const UNITS: [(&str, u128); 5] = [
        ("h", 3_600_000_000_000),
        ("m", 60_000_000_000),
        ("s", 1_000_000_000),
        ("ms", 1_000_000),
        ("us", 1_000),
    ];
    match duration.as_nanos() {
        0 => "0ms".into(),
        nanos => in_largest_unit(nanos, &UNITS, "ns"),
    }
}

/// Exact, so that reading it back gives the same size.
pub(crate) fn show_size(bytes: u64) -> String {
    const UNITS: [(&str, u128); 7] = [
        ("TiB", 1 << 40),
        ("GiB", 1 << 30),
        ("GB", 1_000_000_000),
        ("MiB", 1 << 20),
        ("MB", 1_000_000),
        ("KiB", 1 << 10),
        ("kB", 1_000),
    ];
    in_largest_unit(bytes.into(), &UNITS, "B")
}

fn in_largest_unit(amount: u128, units: &[(&str, u128)], smallest: &str) -> String {
    let whole = units.iter().find(|(_, size)| amount >= *size && amount.is_multiple_of(*size));
    let (unit, size) = whole.copied().unwrap_or((smallest, 1));
    format!("{}{unit}", amount / size)
}

/// `50ms..900ms`, or one duration if both ends agree.
pub(crate) fn show_span(span: &RangeInclusive<Duration>) -> String {
    let (min, max) = (show_duration(*span.start()), show_duration(*span.end()));
    if min == max { min } else { format!("{min}..{max}") }
}

/// A rounded percentage, for people.
pub(crate) fn show_share(share: f64) -> String {
    format!("{}%", (share * 1e8).round() / 1e6)
}
