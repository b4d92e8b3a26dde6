//! From values to pixels, and round values to put ticks at.

use super::{Axis, Scale};
use crate::words::count;

/// Leaves room to round an axis outwards without overflow.
const LARGEST: f64 = 1e300;

pub(crate) struct Ruler {
    scale: Scale,
    /// The ends, as powers of ten on a log axis.
    ends: (f64, f64),
    pixels: (f64, f64),
    /// Between ticks, in the units of `ends`.
    step: f64,
}

impl Scale {
    /// Where a value lies along an axis, if it can be shown.
    pub(super) fn place(self, value: f64) -> Option<f64> {
        Some(if self == Scale::Log { value.log10() } else { value }).filter(|v| v.abs() < LARGEST)
    }
}

impl Ruler {
    /// Lays `axis` over `pixels`, with ticks at least `spacing` pixels apart.
    pub(super) fn new(
        axis: &Axis,
        values: impl Iterator<Item = f64>,
        pixels: (f64, f64),
        spacing: f64,
    ) -> Self {
        let scale = axis.scale;
        let given = axis.range.and_then(|(a, b)| scale.place(a).zip(scale.place(b)));
        let given = given.filter(|(start, end)| start != end);
        let (start, end) = given.unwrap_or_else(|| {
            let places = values.filter_map(|value| scale.place(value)).map(|v| (v, v));
            let (low, high) =
                places.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or_default();
            (low, if low == high { high + 1.0 } else { high })
        });
        let most_ticks = ((pixels.1 - pixels.0).abs() / spacing).max(1.0);
        let step = round_up((end - start).abs() / most_ticks);
        let step = if scale == Scale::Linear { step } else { step.max(1.0) };
        // A log axis may end on a half decade, or a few points would huddle in its middle.
        let grain = if scale == Scale::Log && step == 1.0 { 0.5 } else { step };
        let ends = given.unwrap_or(((start / grain).floor() * grain, (end / grain).ceil() * grain));
        Ruler { scale, ends, pixels, step }
    }

    /// The pixel of a value. One beyond the axis, or that it cannot show, is at its edge.
    pub(crate) fn at(&self, value: f64) -> f64 {
        let (start, end) = self.ends;
        let share = self.scale.place(value).map_or(0.0, |place| (place - start) / (end - start));
        let share = if share.is_nan() { 0.0 } else { share.clamp(0.0, 1.0) };
        self.pixels.0 + share * (self.pixels.1 - self.pixels.0)
    }

    /// The pixel and label of each tick.
    pub(super) fn ticks(&self) -> Vec<(f64, String)> {
        const SLACK: f64 = 1e-9;
        /// Bounds the work when the ends are too close or too far apart for a float.
        const MAX_TICKS: usize = 100;
        let (low, high) = (self.ends.0.min(self.ends.1), self.ends.0.max(self.ends.1));
        let first = (low / self.step).floor();
        let places = (0..MAX_TICKS).map(|tick| (first + tick as f64) * self.step);
        let slack = SLACK * self.step;
        let inside = |place: &f64| (low - slack..=high + slack).contains(place);
        if self.scale != Scale::Log {
            let label = |value| linear_label(value, self.step);
            return places.filter(inside).map(|value| (self.at(value), label(value))).collect();
        }
        let multiples: &[f64] = if high - low <= 2.5 { &[1.0, 2.0, 5.0] } else { &[1.0] };
        places
            .flat_map(|power| multiples.iter().map(move |multiple| multiple * 10_f64.powf(power)))
            .filter(|value| inside(&value.log10()))
            .map(|value| (self.at(value), log_label(value)))
            .collect()
    }
}

/// The least of 1, 2 and 5 times a power of ten that is not under `value`.
fn round_up(value: f64) -> f64 {
    let power = 10_f64.powf(value.log10().floor());
    [1.0, 2.0, 5.0].into_iter().find(|m| m * power >= value).unwrap_or(10.0) * power
}

fn linear_label(value: f64, step: f64) -> String {
    let (sign, size) = (if value < 0.0 { "−" } else { "" }, value.abs());
    let digits = if size == 0.0 {
        "0".to_owned()
    } else if !(1e-4..1e12).contains(&step) {
        format!("{size:.1e}")
    } else if step < 1.0 {
        format!("{size:.*}", (-step.log10() - 1e-9).ceil() as usize)
    } else {
        let units = [(1e9, "G"), (1e6, "M"), (1e3, "k")];
        match units.into_iter().find(|(unit, _)| step >= *unit && size >= *unit) {
            Some((unit, suffix)) => count((size / unit).round() as u64) + suffix,
            None => count(size.round() as u64),
        }
    };
    format!("{sign}{digits}")
}

fn log_label(value: f64) -> String {
    if (0.9e-3..0.9e12).contains(&value) {
        linear_label(value, 10_f64.powf((value.log10() + 1e-9).floor()))
    } else {
        format!("{value:.0e}")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(axis: Axis, values: [f64; 2]) -> String {
        let ticks = Ruler::new(&axis, values.into_iter(), (0.0, 300.0), 50.0).ticks();
        ticks.into_iter().map(|(_, label)| label).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn ticks_are_round_and_enclose_the_data() {
        assert_eq!(labels(Axis::linear(""), [0.0, 0.93]), "0 0.2 0.4 0.6 0.8 1.0");
        assert_eq!(labels(Axis::linear(""), [-28.0, 0.0]), "−30 −25 −20 −15 −10 −5 0");
        assert_eq!(labels(Axis::whole(""), [0.0, 2.0]), "0 1 2");
        assert_eq!(labels(Axis::whole(""), [0.0, 13_638.0]), "0 5k 10k 15k");
        assert_eq!(labels(Axis::log(""), [2e-5, 0.5]), "1e-5 1e-4 0.001 0.01 0.1 1");
        assert_eq!(labels(Axis::log(""), [50.0, 2000.0]), "50 100 200 500 1k 2k");
    }
}
