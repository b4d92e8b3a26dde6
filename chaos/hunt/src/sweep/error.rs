//! Why a sweep cannot start.

use super::{MAX_CELLS, MAX_RUNS};

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SweepError {
    #[error("write a key and its values, as in protocol.q=49,74,98")]
    Syntax,
    #[error("a value of `{0}` is empty; put one comma between values, and none after the last")]
    EmptyValue(String),
    #[error("a quote or a bracket in the values of `{0}` is never closed")]
    Unclosed(String),
    #[error(
        "`{key}` has the value {value} twice; a value that holds commas goes in quotes, as in \
         'fault.0.who=\"1,2\",\"1,3\"'"
    )]
    RepeatedValue { key: String, value: String },
    #[error("`{0}` is varied twice; give all its values in one `--vary`")]
    RepeatedKey(String),
    #[error(
        "these values make {over}{0} cells, and a sweep has at most {MAX_CELLS}; vary fewer keys or values",
        over = if *.0 == usize::MAX { "over " } else { "" }
    )]
    TooManyCells(usize),
    #[error("a sweep needs at least one seed; raise `--seeds`")]
    NoSeeds,
    #[error(
        "a sweep plays at most {MAX_RUNS} runs, and this one has {seeds} seeds for each of its \
         cells, which number {cells}; lower `--seeds`"
    )]
    TooManyRuns { cells: usize, seeds: u64 },
    #[error("the seeds would run past the largest, 2^63-1; lower `--seed`")]
    SeedsOverflow,
    #[error("a sweep needs runs that end; give `--epochs`")]
    Endless,
    #[error("a sweep plays in the simulator, which has no wall clock; set host.clock=stepped")]
    WallClock,
    /// The first cell whose scenario is not valid.
    #[error("in the cell {cell}: {cause}")]
    Cell { cell: String, cause: String },
}

impl SweepError {
    pub(super) fn in_cell(varied: &[String], error: &qscale_scenario::Error) -> Self {
        // The scenario's reader knows every setting as a `--set`, and the user typed otherwise.
        let cause = error.to_string();
        let own = varied.iter().find_map(|it| cause.strip_prefix(&format!("--set {it}: ")));
        Self::Cell { cell: varied.join(" "), cause: own.unwrap_or(&cause).to_owned() }
    }
}
