//! Numbers, probabilities and lists of replicas, as every part of the testnet spells them.

use bytesize::ByteSize;

/// Enough of a hash to tell a run's blocks apart.
const HASH_DIGITS: usize = 12;
/// A side drawn at random has hundreds of runs of ids; `report.json` has them all.
const MAX_ID_RUNS: usize = 8;
/// The last digits of a sum of floats are noise, so a chance nearer to 1 is shown as this.
const NEARLY_CERTAIN: f64 = 0.999_999_999_999;

/// A count with thousands marked.
pub fn count(value: u64) -> String {
    let digits = value.to_string();
    let mut grouped = String::new();
    for (at, digit) in digits.chars().enumerate() {
        if at > 0 && (digits.len() - at).is_multiple_of(3) {
            grouped.push(',');
        }
        grouped.push(digit);
    }
    grouped
}

/// "1 epoch", "2 epochs".
pub fn counted(value: u64, noun: &str) -> String {
    format!("{} {noun}{}", count(value), if value == 1 { "" } else { "s" })
}

/// A mean, with a decimal only where it matters.
pub(crate) fn mean(value: f64) -> String {
    if value >= 10.0 || value == 0.0 {
        count(value.round() as u64)
    } else if value >= 0.1 {
        format!("{value:.1}")
    } else {
        "<0.1".to_owned()
    }
}

pub(crate) fn bytes(value: f64) -> String {
    ByteSize(value.round() as u64).display().si().to_string()
}

/// "94", or "94–95".
pub(crate) fn span(low: u64, high: u64) -> String {
    if low == high { count(low) } else { format!("{}–{}", count(low), count(high)) }
}

pub(crate) fn short_hash(hash: &str) -> String {
    hash.chars().take(HASH_DIGITS).collect()
}

/// Ids as a selector would name them: "0-6,9".
pub fn ranges(ids: impl IntoIterator<Item = u32>) -> String {
    let sorted = Vec::from_iter(std::collections::BTreeSet::from_iter(ids));
    let runs = sorted.chunk_by(|a, b| a + 1 == *b).map(|run| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    });
    runs.collect::<Vec<_>>().join(",")
}

/// The same, cut where it gets too long to read.
pub(crate) fn ids(replicas: &[u32]) -> String {
    let all = ranges(replicas.iter().copied());
    let cut = all.match_indices(',').nth(MAX_ID_RUNS - 1);
    cut.map_or(all.clone(), |(cut, _)| format!("{},… ({} in all)", &all[..cut], replicas.len()))
}

/// "replica 7", or "replicas 0-9,20".
pub fn replicas(replicas: &[u32]) -> String {
    format!("replica{} {}", if replicas.len() == 1 { "" } else { "s" }, ids(replicas))
}

pub(crate) fn percentiles(p50: Option<u64>, p99: Option<u64>) -> Option<String> {
    Some(format!("p50 {}, p99 {} rounds", count(p50?), count(p99?)))
}

/// A count that may be too large for its digits to matter.
pub fn amount(value: f64) -> String {
    if value >= 1e12 { format!("{value:.1e}") } else { count(value.round_ties_even() as u64) }
}

/// A number in at most six characters, such as `13.6k`.
pub fn compact(number: u64) -> String {
    let mut value = number as f64;
    let mut units = ["k", "M", "G", "T", "P", "E"].into_iter();
    let mut unit = None;
    while value >= 999.95 {
        (value, unit) = (value / 1000.0, units.next());
    }
    unit.map_or(number.to_string(), |unit| format!("{value:.1}{unit}"))
}

/// A probability with enough digits to tell it from 0 and from 1.
pub fn chance(p: f64) -> String {
    if p == 0.0 || p == 1.0 {
        format!("{p}")
    } else if p < 1e-3 {
        format!("{p:.2e}")
    } else {
        let nines = (-(1.0 - p).log10()) as usize;
        format!("{:.*}", (nines + 1).clamp(5, 12), p.min(NEARLY_CERTAIN))
    }
}

/// A probability given as its log₂, with `None` for 0.
pub fn power_of_two(log2: Option<f64>) -> String {
    match log2 {
        None => "0".into(),
        Some(log2) if log2 > -0.05 => "1".into(),
        Some(log2) => format!("2^{log2:.1}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_certainty_reads_as_one() {
        let shown = [0.5, 0.999_999_6, 1.0 - 1e-14, 1.0].map(chance);
        assert_eq!(shown, ["0.50000", "0.9999996", "0.999999999999", "1"]);
    }
}
