//! Numbers as a reader wants them.

/// The last digits of a sum of floats are noise, so a chance nearer to 1 is shown as this.
const NEARLY_CERTAIN: f64 = 0.999_999_999_999;

/// A probability with enough digits to tell it from 0 and from 1.
pub(crate) fn chance(p: f64) -> String {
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
pub(crate) fn power_of_two(log2: Option<f64>) -> String {
    match log2 {
        None => "0".into(),
        Some(log2) if log2 > -0.05 => "1".into(),
        Some(log2) => format!("2^{log2:.1}"),
    }
}

/// A count or a mean, with thousands marked.
pub(crate) fn amount(value: f64) -> String {
    if value >= 1e12 {
        return format!("{value:.1e}");
    }
    let digits = format!("{value:.0}");
    let mut grouped = String::new();
    for (at, digit) in digits.chars().enumerate() {
        if at > 0 && (digits.len() - at).is_multiple_of(3) {
            grouped.push(',');
        }
        grouped.push(digit);
    }
    grouped
}

/// "1 round", "4 rounds".
pub(crate) fn counted(count: impl Into<u64>, noun: &str) -> String {
    let count = count.into();
    format!("{} {noun}{}", amount(count as f64), if count == 1 { "" } else { "s" })
}

/// A κ, or that none is deep enough.
pub(crate) fn depth(kappa: Option<u32>) -> String {
    kappa.map_or("none".into(), |kappa| kappa.to_string())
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
