//! Durations, sizes and shares as a scenario spells them.

use std::ops::RangeInclusive;
use std::time::Duration;

/// Holds any duration within the limits, and is too short for the sums near 2⁶⁴ seconds on which
/// humantime panics.
const MAX_DURATION_CHARS: usize = 24;

/// `100ms`, `1.5s` or `1m 30s`.
pub(crate) fn parse_duration(text: &str) -> Option<Duration> {
    let text = text.trim();
    (text.len() <= MAX_DURATION_CHARS).then(|| humantime::parse_duration(text).ok())?
}

/// `4096`, `64kB` or `1MiB`.
pub(crate) fn parse_size(text: &str) -> Option<u64> {
    // bytesize ignores case, and would take `10Mb`, which means bits, for bytes.
    let bits = text.ends_with('b') && text.contains(char::is_uppercase);
    text.parse::<bytesize::ByteSize>().ok().filter(|_| !bits).map(|size| size.as_u64())
}

/// `0.1` or `10%`, which give the same number.
pub(crate) fn parse_share(text: &str) -> Option<f64> {
    let share: f64 = match text.strip_suffix('%') {
        Some(percent) => format!("{}e-2", percent.trim_end()).parse().ok()?,
        None => text.parse().ok()?,
    };
    (0.0..=1.0).contains(&share).then_some(share.abs())
}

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
