//! Settings that are valid, but probably not what their author meant.

use crate::fault::{Effect, Fault, PowerCut, ProcessFault};
use crate::limits::TX_OVERHEAD;
use crate::quoting::quote;
use crate::units::without_thousands;
use crate::{ByzantineEntry, Clock, FaultEntry, Script, Selector, Term};
use std::time::Duration;

/// A replica never plays a round twice, so a clock that is set back waits. This is ten default rounds.
const LONG_IDLE: Duration = Duration::from_secs(1);
/// Each short delay is compared with all of these.
const MAX_SUMMED_DELAYS: usize = 1000;

impl FaultEntry {
    fn longest_delay(&self) -> Option<Duration> {
        self.action.effect().longest_delay()
    }
}

impl Script {
    /// One line for each kind of doubt, however many entries raise it.
    pub fn warnings(&self) -> Vec<String> {
        let has_twins = self.byzantine.iter().any(ByzantineEntry::is_twin);
        let names = |fault: &FaultEntry, role: Term| {
            fault.action.effect().selectors().iter().any(|selector| selector.terms.contains(&role))
        };
        let delay = |fault| Some((fault, FaultEntry::longest_delay(fault)?));
        let delays: Vec<_> = self.faults.iter().filter_map(delay).take(MAX_SUMMED_DELAYS).collect();
        [
            self.doubtful_spelling(),
            self.doubtful_commas(),
            self.too_many_faulty(),
            self.unflushed_power_cut(),
            self.too_few_votes().filter(|_| self.node.is_none()),
            self.too_much_load().filter(|_| self.node.is_none()),
            self.too_short().filter(|_| self.node.is_none()),
            self.late_settings(),
            self.idle_nemesis(),
            self.faults_that("starts after the last epoch", |fault| self.after_end(fault.from)),
            self.faults_that("ends at `gst`, before its `until`", |fault| {
                let own_end =
                    fault.until.or(fault.lasts.map(|it| fault.from + it.epochs(self.round())));
                fault.every.is_none() && own_end.is_some() && fault.end(self) != own_end
            }),
            self.faults_that("names `byzantine`, but no replica is Byzantine", |fault| {
                self.byzantine.is_empty() && names(fault, Term::Byzantine)
            }),
            self.faults_that("names `twins`, but there are none", |fault| {
                !has_twins && names(fault, Term::Twins)
            }),
            self.faults_that("leaves nobody for `rest`", |fault| {
                let taken =
                    fault.action.effect().selectors().iter().map(|it| it.fixed_count(self.n));
                !has_twins && names(fault, Term::Rest) && taken.sum::<u64>() >= self.n.into()
            }),
            self.faults_that("is shorter than a round, so the stepped clock ignores it", |fault| {
                self.within_a_round(fault, &delays)
            }),
            self.faults_that("leaves its replicas idle for that long after it ends", |fault| {
                let effect = fault.action.effect().on_processes();
                matches!(effect, Some(ProcessFault::Skew(by)) if by > LONG_IDLE.as_nanos() as i64)
            }),
        ]
        .into_iter()
        .flatten()
        .collect()
    }

    fn after_end(&self, epoch: u64) -> bool {
        self.epochs.is_some_and(|last| epoch > last)
    }

    fn faults_that(&self, doubt: &str, applies: impl Fn(&FaultEntry) -> bool) -> Option<String> {
        let mut found = self.faults.iter().enumerate().filter(|(_, fault)| applies(fault));
        let (index, first) = found.next()?;
        let more = match found.count() {
            0 => String::new(),
            more => format!(" (and {more} more like it)"),
        };
        Some(format!("fault.{index}, {}, {doubt}{more}", quote(&first.to_string())))
    }

    fn doubtful_spelling(&self) -> Option<String> {
        let doubt = self.faults.iter().find_map(|fault| fault.doubts.0.first())?;
        self.faults_that(doubt, |fault| !fault.doubts.0.is_empty())
    }

    /// `0-1,999` is a valid selector of three replicas, and among thousands seldom meant as one.
    fn doubtful_commas(&self) -> Option<String> {
        let of_faults = self.faults.iter().flat_map(|fault| fault.action.effect().selectors());
        let all = of_faults.chain(self.byzantine.iter().map(|entry| &entry.who));
        all.filter(|who| who.terms.len() == 2).find_map(|who| {
            let joined: Selector = without_thousands(&who.to_string())?.parse().ok()?;
            (*joined.id_ranges().last()?.end() < self.n).then(|| {
                format!("the comma in `{who}` parts ids; if it is a thousands separator, write `{joined}`")
            })
        })
    }

    /// Delays that are in force together add up, and so may cost a round that none costs alone.
    fn within_a_round(&self, fault: &FaultEntry, delays: &[(&FaultEntry, Duration)]) -> bool {
        let is_short = |delay: Duration| delay < self.round();
        let starts_before_end =
            |a: &FaultEntry, b: &FaultEntry| b.end(self).is_none_or(|end| a.from < end);
        let together = delays.iter().filter(|(other, _)| {
            starts_before_end(fault, other) && starts_before_end(other, fault)
        });
        self.host.clock == Clock::Stepped
            && fault.longest_delay().is_some_and(is_short)
            && is_short(together.fold(Duration::ZERO, |sum, (_, by)| sum.saturating_add(*by)))
    }

    /// A wiped replica has lost its lock, so it counts as faulty.
    fn too_many_faulty(&self) -> Option<String> {
        let wiped = self.faults.iter().filter_map(|fault| match fault.action.effect() {
            Effect::Processes { who, fault: ProcessFault::Crash(disk) } => {
                disk.is_lost(self.host.fsync).then_some(who)
            }
            _ => None,
        });
        let has_wipes = wiped.clone().next().is_some();
        let selectors = self.byzantine.iter().map(|entry| &entry.who).chain(wiped);
        let all = Selector { terms: selectors.flat_map(|who| who.terms.clone()).collect() };
        let leaders =
            all.terms.iter().filter(|term| matches!(term, Term::Leader | Term::NextLeader));
        let faulty = (all.fixed_count(self.n) + leaders.count() as u64).min(self.n.into());
        let (n, tolerated) = (self.n, self.tolerated());
        let model = match &self.node {
            Some(node) => format!("`node.tolerates = \"{}\"`", node.tolerates),
            None => self.protocol.model.to_string(),
        };
        let has_twins = self.byzantine.iter().any(ByzantineEntry::is_twin);
        if self.tolerates_only_crashes() && (has_twins || has_wipes) {
            return Some(format!("nodes are twins or wiped, and {model} allows neither"));
        }
        (faulty > tolerated.into()).then(|| {
            format!(
                "up to {faulty} of {n} replicas are Byzantine or wiped, \
                 and {model} tolerates {tolerated}"
            )
        })
    }

    fn unflushed_power_cut(&self) -> Option<String> {
        let has_cut = self.faults.iter().any(|fault| fault.action.kind() == PowerCut::KIND);
        let doubt = "without `host.fsync`, a power cut takes a replica's whole log, like a wipe";
        (has_cut && !self.host.fsync).then(|| doubt.into())
    }

    fn too_few_votes(&self) -> Option<String> {
        let protocol = &self.protocol;
        let voters = f64::from(protocol.committee.unwrap_or(self.n));
        let changes = protocol.changes.iter().map(|change| (change.from, change.q, change.p_vote));
        let (from, q, p_vote) = std::iter::once((1, protocol.q, protocol.p_vote))
            .chain(changes)
            .find(|&(_, q, p_vote)| voters * p_vote < f64::from(q))?;
        Some(format!(
            "from epoch {from} a block expects {:.1} votes and needs {q}; raise `p_vote`",
            voters * p_vote
        ))
    }

    fn too_much_load(&self) -> Option<String> {
        let load = self.load.as_ref()?;
        let fit = self.protocol.max_block / (load.size + TX_OVERHEAD);
        (load.per_epoch > fit).then(|| {
            format!(
                "the load is {} transactions an epoch and a block holds {fit}, so a backlog grows",
                load.per_epoch
            )
        })
    }

    /// The last of kappa blocks is certified in the epoch after its own.
    fn too_short(&self) -> Option<String> {
        let (epochs, kappa) = (self.epochs?, self.protocol.kappa);
        let height = self.expect.min_height.unwrap_or(1).max(1);
        let needed = height + u64::from(kappa);
        (epochs < needed).then(|| {
            format!(
                "with kappa = {kappa}, committing height {height} takes at least {needed} epochs, \
                 and the run has {epochs}"
            )
        })
    }

    fn idle_nemesis(&self) -> Option<String> {
        let from = self.nemesis.as_ref().filter(|_| self.nemesis_faults() == 0)?.from;
        (self.after_end(from) || self.gst.is_some_and(|gst| gst <= from)).then(|| {
            format!(
                "the nemesis begins in epoch {from} and stops at GST or the end, so it draws nothing; \
                 lower `nemesis.from`"
            )
        })
    }

    fn late_settings(&self) -> Option<String> {
        let starts = [
            ("`gst`", self.gst),
            ("a [[protocol.change]]", self.protocol.changes.last().map(|change| change.from)),
            ("the [load]", self.load.as_ref().map(|load| load.from)),
            ("a [[byzantine]] entry", self.byzantine.iter().map(|entry| entry.from).max()),
        ];
        let late: Vec<_> = starts
            .into_iter()
            .filter(|(_, from)| from.is_some_and(|from| self.after_end(from)))
            .map(|(what, _)| what)
            .collect();
        (!late.is_empty()).then(|| format!("the run ends before {}", late.join(" and before ")))
    }
}
