//! The entries of a scenario: who is Byzantine, and which fault is in force when.

use crate::behaviour::TWIN;
use crate::fault::Action;
use crate::{Keyword, Length, Selector};
use qscale_protocol::Phase;
use std::fmt;

/// Replicas that misbehave from an epoch on.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ByzantineEntry {
    /// Holds only ids, percentages and `all`.
    pub who: Selector,
    /// The name of a behaviour in the script's catalog.
    pub does: &'static str,
    /// For a behaviour that takes one.
    pub rate: Option<u32>,
    /// Always 1 for twins.
    pub from: u64,
}

/// A network or process fault, and when it is in force.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct FaultEntry {
    pub action: Action,
    pub name: Option<String>,
    /// The kinds of message that a network fault touches; empty for all.
    pub only: Vec<String>,
    pub from: u64,
    /// The round of its first epoch in which it begins; always `Propose` for a network fault.
    pub phase: Phase,
    /// It ends as this epoch begins. Without it, a network fault lasts to GST or to the end.
    pub until: Option<u64>,
    /// The key `for`.
    pub lasts: Option<Length>,
    /// How often it starts again. It needs `lasts`.
    pub every: Option<Length>,
    pub(crate) doubts: Doubts,
}

/// Warnings about how an entry was spelt. They are no part of what it means.
#[derive(Clone, Debug, Default)]
pub(crate) struct Doubts(pub Vec<String>);

impl Keyword for Phase {
    const ALL: &'static [Self] = &[Self::Propose, Self::Disseminate, Self::Vote];

    fn name(self) -> &'static str {
        ["propose", "disseminate", "vote"][self as usize]
    }
}

impl ByzantineEntry {
    pub fn new(who: Selector, does: &'static str, from: u64) -> Self {
        Self { who, does, rate: None, from }
    }

    pub fn is_twin(&self) -> bool {
        self.does == TWIN
    }
}

impl FaultEntry {
    pub fn new(action: impl Into<Action>, from: u64, until: Option<u64>) -> Self {
        Self {
            action: action.into(),
            name: None,
            only: Vec::new(),
            from,
            phase: Phase::Propose,
            until,
            lasts: None,
            every: None,
            doubts: Doubts::default(),
        }
    }

    /// Ends it for good as this epoch begins.
    pub fn heal(&mut self, epoch: u64) {
        self.until = Some(epoch);
        self.lasts = self.lasts.filter(|_| self.every.is_some());
    }
}

impl PartialEq for Doubts {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl fmt::Display for ByzantineEntry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.does, self.who)
    }
}

/// Its name and what it does, without its first and last epochs.
impl fmt::Display for FaultEntry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(name) = &self.name {
            write!(f, "{name}: ")?;
        }
        self.action.fmt(f)?;
        if !self.only.is_empty() {
            write!(f, " (only {})", self.only.join(", "))?;
        }
        match self.lasts.zip(self.every) {
            Some((lasts, every)) => write!(f, " (for {lasts} every {every})"),
            None => Ok(()),
        }
    }
}
