//! Numbers and lists in sentences.

use qscale_protocol::Epoch;

/// Runs of numbers that are spelt out before a list is cut.
const MAX_RANGES: usize = 6;
/// Of the type of a message, which another team's node may make any text.
pub const KIND_CHARS: usize = 64;

/// Such as `1 epoch` or `3 epochs`.
pub fn counted(count: impl Into<u64>, noun: &str) -> String {
    qscale_report::words::counted(count.into(), noun)
}

/// Such as `replica 7`, `replicas 0-9,20`, or `70 replicas (3,8,11,…)`.
pub fn listed(noun: &str, numbers: impl IntoIterator<Item = u64>) -> String {
    let mut numbers: Vec<_> = numbers.into_iter().collect();
    numbers.sort_unstable();
    numbers.dedup();
    let runs = numbers.chunk_by(|a, b| a + 1 == *b).map(|run| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    });
    let runs: Vec<_> = runs.take(MAX_RANGES + 1).collect();
    match numbers[..] {
        [] => format!("no {noun}"),
        [only] => format!("{noun} {only}"),
        _ if runs.len() <= MAX_RANGES => format!("{noun}s {}", runs.join(",")),
        _ => format!("{} {noun}s ({},…)", numbers.len(), runs[..MAX_RANGES / 2].join(",")),
    }
}

pub fn replicas(ids: &[u32]) -> String {
    listed("replica", ids.iter().map(|id| u64::from(*id)))
}

pub fn epochs(epochs: impl IntoIterator<Item = Epoch>) -> String {
    listed("epoch", epochs.into_iter().map(|epoch| epoch.0))
}

/// Such as `epoch 4` or `epochs 4-9`.
pub fn span(first: Epoch, last: Epoch) -> String {
    if first >= last { format!("epoch {first}") } else { format!("epochs {first}-{last}") }
}

/// What the running correct replicas had committed after an epoch.
pub fn heights_after(epoch: u64, lowest: u64, highest: u64) -> String {
    let heights = match highest {
        0 => "nothing".into(),
        _ if lowest == highest => format!("height {highest}"),
        _ => format!("heights {lowest} to {highest}"),
    };
    format!("After epoch {epoch}, the running correct replicas had committed {heights}.")
}

/// The form that agrees with a subject of `count` things.
pub fn agree<'a>(count: usize, one: &'a str, many: &'a str) -> &'a str {
    if count == 1 { one } else { many }
}

/// Such as `a`, `a and b`, or `a, b and c`.
pub fn joined(parts: &[String]) -> String {
    match parts {
        [most @ .., last] if !most.is_empty() => format!("{} and {last}", most.join(", ")),
        _ => parts.concat(),
    }
}

/// A clause as a sentence.
pub fn sentence(clause: &str) -> String {
    let mut letters = clause.chars();
    letters
        .next()
        .into_iter()
        .map(|first| first.to_ascii_uppercase())
        .chain(letters)
        .chain(['.'])
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn equal_heights_are_no_range() {
        assert!(heights_after(3, 0, 0).ends_with("committed nothing."));
        assert!(heights_after(3, 2, 2).ends_with("committed height 2."));
        assert!(heights_after(3, 0, 2).ends_with("committed heights 0 to 2."));
    }

    #[test]
    fn a_list_is_ranges_until_it_is_too_long_to_read() {
        assert_eq!(replicas(&[]), "no replica");
        assert_eq!(replicas(&[7, 7]), "replica 7");
        assert_eq!(replicas(&[9, 0, 1, 2]), "replicas 0-2,9");
        assert_eq!(listed("epoch", (0..20).step_by(2)), "10 epochs (0,2,4,…)");
    }
}
