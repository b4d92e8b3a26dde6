//! A varied key and its values, and how they join a scenario's other settings.

use super::SweepError;
use qscale_scenario::Overrides;
use std::collections::HashSet;
use std::str::FromStr;

/// A key of the scenario, as `--set` names it, and the values to try.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Axis {
    pub(super) key: String,
    pub(super) values: Vec<String>,
}

impl Axis {
    /// Each value is written as for `--set`.
    pub fn new(
        key: &str,
        values: impl IntoIterator<Item = impl ToString>,
    ) -> Result<Self, SweepError> {
        let key = key.trim().to_owned();
        let values: Vec<String> = values.into_iter().map(|v| v.to_string().trim().into()).collect();
        let mut seen = HashSet::new();
        if key.is_empty() || key.contains('=') {
            Err(SweepError::Syntax)
        } else if values.is_empty() || values.iter().any(String::is_empty) {
            Err(SweepError::EmptyValue(key))
        } else if let Some(value) = values.iter().find(|value| !seen.insert(*value)) {
            Err(SweepError::RepeatedValue { key, value: value.clone() })
        } else {
            Ok(Self { key, values })
        }
    }

    pub fn key(&self) -> &str {
        &self.key
    }

    pub fn values(&self) -> &[String] {
        &self.values
    }

    pub(super) fn varies(&self, key: &str) -> bool {
        path(&self.key) == path(key)
    }
}

/// Reads `KEY=A,B,C`. A comma inside quotes, brackets or braces belongs to its value.
impl FromStr for Axis {
    type Err = SweepError;

    fn from_str(text: &str) -> Result<Self, SweepError> {
        let (key, list) = text.split_once('=').ok_or(SweepError::Syntax)?;
        Self::new(key, split(list).ok_or_else(|| SweepError::Unclosed(key.trim().into()))?)
    }
}

/// `None` if a quote or a bracket is left open.
fn split(list: &str) -> Option<Vec<&str>> {
    let (mut values, mut start, mut depth, mut quote) = (Vec::new(), 0, 0_usize, None);
    let mut chars = list.char_indices();
    while let Some((at, c)) = chars.next() {
        // As in `--set`, a value is TOML only if it begins like TOML.
        let is_toml = || depth > 0 || list[start..at].trim_start().is_empty();
        match (quote, c) {
            (Some('"'), '\\') => _ = chars.next(),
            (Some(open), _) => quote = Some(open).filter(|open| *open != c),
            (None, '"' | '\'') if is_toml() => quote = Some(c),
            (None, '[' | '{') if is_toml() => depth += 1,
            (None, ']' | '}') => depth = depth.saturating_sub(1),
            (None, ',') if depth == 0 => {
                values.push(&list[start..at]);
                start = at + 1;
            }
            (None, _) => {}
        }
    }
    values.push(&list[start..]);
    (depth == 0 && quote.is_none()).then_some(values)
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Step<'a> {
    Entry(usize),
    Key(&'a str),
}

/// Where a key, or a `key=value`, points in the scenario.
fn path(setting: &str) -> Vec<Step<'_>> {
    let key = setting.split('=').next().unwrap_or_default();
    key.split('.').map(str::trim).map(|it| it.parse().map_or(Step::Key(it), Step::Entry)).collect()
}

/// The base with one cell's settings, which win over it.
///
/// A user may vary an entry and set one of its keys, or vary the first entry and set the second. So
/// a table comes before its keys, and the entries of a list come in their order.
pub(super) fn combine(base: &Overrides, varied: Vec<String>) -> Overrides {
    let is_varied = |key| varied.iter().any(|setting| path(setting) == path(key));
    let mut combined = base.clone();
    combined.n.take_if(|_| is_varied("n"));
    combined.seed.take_if(|_| is_varied("seed"));
    combined.epochs.take_if(|_| is_varied("epochs"));

    let paths: Vec<_> = base.set.iter().map(|setting| path(setting)).collect();
    let is_replaced = |at: usize| paths[at + 1..].iter().any(|later| paths[at].starts_with(later));
    let kept = base.set.iter().enumerate().filter(|(at, _)| !is_replaced(*at));
    combined.set = kept.map(|(_, setting)| setting.clone()).chain(varied).collect();
    combined.set.sort_by(|a, b| path(a).cmp(&path(b)));
    combined
}
