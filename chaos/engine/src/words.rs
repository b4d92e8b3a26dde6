//! Numbers in sentences.

/// Such as `1 epoch` or `3 epochs`.
pub fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// Such as `replica 7` or `replicas 0-9,20`. A list too long to read is cut, and given its size.
pub fn replicas(ids: &[u32]) -> String {
    const MAX_RANGES: usize = 8;
    let all = crate::ranges(ids.iter().copied());
    match all.match_indices(',').nth(MAX_RANGES - 1) {
        _ if ids.len() == 1 => format!("replica {all}"),
        None => format!("replicas {all}"),
        Some((cut, _)) => format!("replicas {},… ({} in all)", &all[..cut], ids.len()),
    }
}
