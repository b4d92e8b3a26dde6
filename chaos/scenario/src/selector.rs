//! Selectors name replicas: by id, by share or by role.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

use crate::limits::MAX_TERMS;
use crate::quoting::{did_you_mean, quote};

/// The union of its terms, written with commas between them: `0-3,twins`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Selector {
    /// Never empty.
    pub terms: Vec<Term>,
}

/// One part of a selector.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Term {
    /// For a twin, an id means its first copy.
    Ids(RangeInclusive<u32>),
    /// Drawn from the seed.
    Percent(Percent),
    All,
    /// Everyone in no other group.
    Rest,
    Byzantine,
    Leader,
    NextLeader,
    /// The second copy of every twin.
    Twins,
}

/// A share of the replicas, exact to four decimals so that no count depends on floating point.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Percent {
    millionths: u32,
}

/// Why a text is not a selector.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SelectorError {
    #[error("a selector, or a part of it between commas, is empty")]
    Empty,
    #[error("a selector has at most {MAX_TERMS} parts")]
    TooLong,
    #[error("the range {first}-{last} runs backwards; write {last}-{first}")]
    Backwards { first: u32, last: u32 },
    #[error("{} is not a percentage from 0% to 100% with at most four decimals", quote(.0))]
    Percent(String),
    #[error("{} is not an id, a range such as 0-9, a percentage or a role; {}",
        quote(.0), did_you_mean(.0, &ROLES.map(|(name, _)| name)))]
    Unknown(String),
}

const ROLES: [(&str, Term); 6] = [
    ("all", Term::All),
    ("rest", Term::Rest),
    ("byzantine", Term::Byzantine),
    ("leader", Term::Leader),
    ("next-leader", Term::NextLeader),
    ("twins", Term::Twins),
];

impl Selector {
    /// The shortest selector for these ids, or `None` if there are none.
    pub fn from_ids(ids: impl IntoIterator<Item = u32>) -> Option<Self> {
        let runs = merge(ids.into_iter().map(|id| id..=id).collect());
        (!runs.is_empty()).then(|| Self { terms: runs.into_iter().map(Term::Ids).collect() })
    }

    /// The ids that it spells out, as ascending ranges that do not touch.
    pub fn id_ranges(&self) -> Vec<RangeInclusive<u32>> {
        let ranges = self.terms.iter().filter_map(|term| match term {
            Term::Ids(ids) => Some(ids.clone()),
            _ => None,
        });
        merge(ranges.collect())
    }

    /// How many replicas its ids, percentages and `all` ask for. It may exceed `n`.
    pub(crate) fn fixed_count(&self, n: u32) -> u64 {
        let ids = self.id_ranges().into_iter().map(|ids| u64::from(ids.end() - ids.start()) + 1);
        let shares = self.terms.iter().map(|term| match term {
            Term::Percent(percent) => percent.of(n),
            Term::All => n,
            _ => 0,
        });
        ids.chain(shares.map(u64::from)).sum()
    }
}

/// Groups in a fault's words: `0-249 | rest`.
pub(crate) fn side_by_side(groups: &[Selector]) -> String {
    groups.iter().map(Selector::to_string).collect::<Vec<_>>().join(" | ")
}

/// The ends of a link in a fault's words, as far as they are not everyone: ` from 0-9 to leader`.
pub(crate) fn from_and_to(who: &Selector, to: &Selector) -> String {
    let ends = [("from", who), ("to", to)].into_iter().filter(|(_, end)| end.terms != [Term::All]);
    ends.map(|(word, end)| format!(" {word} {end}")).collect()
}

fn merge(mut ranges: Vec<RangeInclusive<u32>>) -> Vec<RangeInclusive<u32>> {
    ranges.sort_by_key(|range| *range.start());
    ranges.dedup_by(|next, run| {
        let touches = *next.start() <= run.end().saturating_add(1);
        if touches {
            *run = *run.start()..=*run.end().max(next.end());
        }
        touches
    });
    ranges
}

impl From<Term> for Selector {
    fn from(term: Term) -> Self {
        Self { terms: vec![term] }
    }
}

impl Percent {
    const WHOLE: u32 = 1_000_000;
    const ONE: u32 = Self::WHOLE / 100;
    const DECIMALS: usize = 4;

    /// How many of `n` replicas: rounded to the nearest, and at least one for a share above zero.
    pub fn of(self, n: u32) -> u32 {
        let whole = u64::from(Self::WHOLE);
        let count = (u64::from(self.millionths) * u64::from(n) + whole / 2) / whole;
        (count as u32).max(u32::from(self.millionths > 0)).min(n)
    }

    fn from_digits(digits: &str) -> Option<Self> {
        let (units, decimals) = digits.split_once('.').unwrap_or((digits, "0"));
        if decimals.len() > Self::DECIMALS {
            return None;
        }
        let fraction = number(decimals)? * 10u32.pow((Self::DECIMALS - decimals.len()) as u32);
        let millionths = number(units)?.checked_mul(Self::ONE)?.checked_add(fraction)?;
        (millionths <= Self::WHOLE).then_some(Self { millionths })
    }
}

/// Digits only: `str::parse` would also take a sign.
fn number(digits: &str) -> Option<u32> {
    digits.bytes().all(|byte| byte.is_ascii_digit()).then(|| digits.parse().ok())?
}

impl FromStr for Selector {
    type Err = SelectorError;

    fn from_str(text: &str) -> Result<Self, SelectorError> {
        if text.split(',').nth(MAX_TERMS).is_some() {
            return Err(SelectorError::TooLong);
        }
        Ok(Self { terms: text.split(',').map(str::parse).collect::<Result<_, _>>()? })
    }
}

impl FromStr for Term {
    type Err = SelectorError;

    fn from_str(text: &str) -> Result<Self, SelectorError> {
        let text = text.trim();
        if text.is_empty() {
            return Err(SelectorError::Empty);
        }
        if let Some((_, role)) = ROLES.iter().find(|(name, _)| *name == text) {
            return Ok(role.clone());
        }
        if let Some(digits) = text.strip_suffix('%') {
            let percent = Percent::from_digits(digits.trim_end());
            return percent.map(Self::Percent).ok_or_else(|| SelectorError::Percent(text.into()));
        }
        // Text pasted from a document has other dashes.
        let (first, last) = text.split_once(['-', '‐', '‑', '–', '—', '−']).unwrap_or((text, text));
        match (number(first.trim_end()), number(last.trim_start())) {
            (Some(first), Some(last)) if first <= last => Ok(Self::Ids(first..=last)),
            (Some(first), Some(last)) => Err(SelectorError::Backwards { first, last }),
            _ => Err(SelectorError::Unknown(text.into())),
        }
    }
}

impl fmt::Display for Selector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.terms.iter().map(Term::to_string).collect::<Vec<_>>().join(","))
    }
}

impl fmt::Display for Term {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ids(ids) if ids.start() == ids.end() => write!(f, "{}", ids.start()),
            Self::Ids(ids) => write!(f, "{}-{}", ids.start(), ids.end()),
            Self::Percent(percent) => write!(f, "{percent}"),
            role => ROLES
                .iter()
                .filter(|(_, term)| term == role)
                .try_for_each(|(name, _)| f.write_str(name)),
        }
    }
}

impl fmt::Display for Percent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let digits = format!("{}.{:04}", self.millionths / Self::ONE, self.millionths % Self::ONE);
        write!(f, "{}%", digits.trim_end_matches('0').trim_end_matches('.'))
    }
}
