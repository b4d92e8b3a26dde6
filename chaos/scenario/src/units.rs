//! Durations, sizes and shares as a scenario spells them.

use std::fmt;
use std::ops::RangeInclusive;
use std::time::Duration;

/// Holds any duration within the limits, and is too short for the sums near 2⁶⁴ seconds on which
/// humantime panics.
const MAX_DURATION_CHARS: usize = 24;

/// How long something lasts, in either unit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Length {
    Epochs(u64),
    Time(Duration),
}

/// How far a clock is from the true time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Offset {
    Ahead(Duration),
    Behind(Duration),
}

impl Length {
    /// A time is rounded up to epochs of three rounds.
    pub fn epochs(self, round: Duration) -> u64 {
        match self {
            Self::Epochs(epochs) => epochs.max(1),
            Self::Time(time) => {
                time.as_nanos().div_ceil((3 * round.as_nanos()).max(1)).max(1) as u64
            }
        }
    }
}

impl fmt::Display for Length {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Epochs(1) => f.write_str("1 epoch"),
            Self::Epochs(epochs) => write!(f, "{epochs} epochs"),
            Self::Time(time) => f.write_str(&show_duration(time)),
        }
    }
}

impl fmt::Display for Offset {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Ahead(by) => write!(f, "+{}", show_duration(by)),
            Self::Behind(by) => write!(f, "-{}", show_duration(by)),
        }
    }
}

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

/// The bits a second of `8kbit/s`, `8Mbps` or `8Mb/s`. A plain `8kb/s` is not among them.
pub(crate) fn parse_bits(text: &str) -> Option<u64> {
    let per_second = ["/sec", "/s"].iter().find_map(|unit| text.strip_suffix(unit)).unwrap_or(text);
    let spelt =
        ["bits", "bit", "Bits", "Bit", "bps"].iter().find_map(|it| per_second.strip_suffix(it));
    let prefixed =
        per_second.strip_suffix('b').filter(|amount| amount.contains(char::is_uppercase));
    let amount = spelt.or(prefixed)?;
    format!("{amount}B").parse::<bytesize::ByteSize>().ok().map(|size| size.as_u64())
}

/// The text without each comma between a digit and three more, if it has any, as `1,000` does.
pub(crate) fn without_thousands(text: &str) -> Option<String> {
    let is_separator = |at: usize| {
        let digits = text[at + 1..].bytes().take_while(u8::is_ascii_digit).count();
        digits == 3 && text[..at].ends_with(|c: char| c.is_ascii_digit())
    };
    let kept = text.char_indices().filter(|&(at, c)| c != ',' || !is_separator(at));
    Some(kept.map(|(_, c)| c).collect::<String>()).filter(|joined| joined.len() < text.len())
}

pub(crate) fn has_thousands(text: &str) -> bool {
    without_thousands(text).is_some()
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
