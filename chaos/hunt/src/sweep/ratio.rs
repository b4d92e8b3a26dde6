//! A mean over independent runs, with its 95% interval.

use qscale_report::sweep::Estimate;
use statrs::distribution::{ContinuousCDF, StudentsT};

/// Estimates total ÷ count from each run's total and count, such as rounds waited and commits.
///
/// A plain mean of the runs' own ratios would be biased, because a run with long stalls has both
/// fewer commits and slower ones. Where the counts are equal, this is Student's usual interval.
#[derive(Clone, Copy, Default)]
pub(super) struct Ratio {
    runs: u64,
    /// Runs whose count was not zero.
    counted: u64,
    mean_total: f64,
    mean_count: f64,
    /// Sums of products of deviations from those means, kept by Welford's method.
    total_total: f64,
    total_count: f64,
    count_count: f64,
}

impl Ratio {
    pub fn add(&mut self, total: f64, count: f64) {
        self.runs += 1;
        self.counted += u64::from(count > 0.0);
        let (total_step, count_step) = (total - self.mean_total, count - self.mean_count);
        self.mean_total += total_step / self.runs as f64;
        self.mean_count += count_step / self.runs as f64;
        self.total_total += total_step * (total - self.mean_total);
        self.total_count += total_step * (count - self.mean_count);
        self.count_count += count_step * (count - self.mean_count);
    }

    pub fn estimate(&self) -> Estimate {
        if self.counted == 0 {
            return Estimate::default();
        }
        let (runs, mean) = (self.runs as f64, self.mean_total / self.mean_count);
        let squares =
            self.total_total - 2.0 * mean * self.total_count + mean * mean * self.count_count;
        // With one counted run there are no degrees of freedom, and so there is no distribution.
        let margin = StudentsT::new(0.0, 1.0, (self.counted - 1) as f64).ok().map(|student| {
            let error = (squares.max(0.0) / (runs - 1.0) / runs).sqrt() / self.mean_count;
            student.inverse_cdf(0.975) * error
        });
        Estimate {
            mean: Some(mean),
            low: margin.map(|margin| (mean - margin).max(0.0)),
            high: margin.map(|margin| mean + margin),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shown(runs: &[(f64, f64)]) -> [Option<String>; 3] {
        let mut ratio = Ratio::default();
        runs.iter().for_each(|(total, count)| ratio.add(*total, *count));
        let Estimate { mean, low, high } = ratio.estimate();
        [mean, low, high].map(|end| end.map(|end| format!("{end:.3}")))
    }

    #[test]
    fn intervals_are_students() {
        let some = |ends: [&str; 3]| ends.map(|end| Some(end.to_owned()));
        // With four degrees of freedom t is 2.776, and the standard error here is √0.5.
        let equal = [11.0, 12.0, 13.0, 14.0, 15.0].map(|total| (total, 1.0));
        assert_eq!(shown(&equal), some(["13.000", "11.037", "14.963"]));
        // The residuals are 2, 0 and -2, the mean count is 4, and t is 4.303.
        let unequal = [(22.0, 2.0), (40.0, 4.0), (58.0, 6.0)];
        assert_eq!(shown(&unequal), some(["10.000", "8.758", "11.242"]));
        assert_eq!(shown(&[(6.0, 2.0), (0.0, 0.0)]), [Some("3.000".into()), None, None]);
        assert_eq!(shown(&[(0.0, 0.0)]), [None, None, None]);
    }
}
