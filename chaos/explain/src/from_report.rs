//! What a report alone can tell: for a run that does not replay, and for any kind of node.

use crate::sentences::{counted, epochs, heights_after, joined, replicas, sentence};
use crate::stall::Stall;
use crate::{Explanation, Question, Step, Subject};
use qscale_protocol::Epoch;
use qscale_report::{
    Check, Ids, RunReport, StallCause, TimelineEntry, TreeBlock, Verdict, Violation,
};
use std::collections::BTreeMap;

/// Faults that get a step.
const MAX_FAULTS: usize = 8;
/// The characters of a list of replicas, beyond which they are counted.
const MAX_IDS: usize = 40;

/// The first that failed.
pub(crate) fn failed_check(report: &RunReport) -> Option<&Check> {
    report.checks.iter().find(|check| check.outcome == Verdict::Fail)
}

/// Begins a story with the check that it explains.
pub(crate) fn failing(check: &Check, mut story: Explanation) -> Explanation {
    story.summary =
        format!("The check `{}` failed. {} {}", check.name, check.detail, story.summary);
    story.summary.truncate(story.summary.trim_end().len());
    Explanation { check: Some(check.name.clone()), ..story }
}

pub fn answer(report: &RunReport, question: Question) -> Explanation {
    match question {
        Question::Epoch(number) => epoch(report, number),
        Question::Replica { epoch: number, replica } => {
            let story = epoch(report, number);
            let summary =
                format!("The report keeps no record of replica {replica} alone. {}", story.summary);
            Explanation { subject: Subject::Replica, summary, ..story }
        }
        Question::Failure => match (failed_check(report), &report.safety.first) {
            (None, Some(first)) => violation(report, first),
            (Some(check), Some(first)) if check.name == "safety" => {
                Explanation { check: Some(check.name.clone()), ..violation(report, first) }
            }
            (Some(check), _) => failing(check, stall(report)),
            (None, None) => not_failing(report, stall(report)),
        },
    }
}

/// Begins the story of a run's longest stall with its verdict.
pub fn not_failing(report: &RunReport, story: Explanation) -> Explanation {
    let doubt = report.checks.iter().find(|check| check.outcome == Verdict::Inconclusive);
    let verdict = match doubt {
        Some(check) => format!("The run is inconclusive. {}", check.detail),
        None => "No check failed.".into(),
    };
    let longest = if story.steps.is_empty() { "" } else { " This is its longest stall." };
    Explanation { summary: format!("{verdict}{longest} {}", story.summary), ..story }
}

fn violation(report: &RunReport, first: &Violation) -> Explanation {
    let end = Epoch(first.epoch);
    let mut steps = faults(report, Epoch(1), end);
    let mut clauses = Vec::new();
    for side in &first.sides {
        let name = match report.node {
            Some(_) => report.side_name(side),
            None => side.hash.chars().take(8).collect(),
        };
        let clause = match side.replicas[..] {
            [] if report.node.is_some() => {
                format!("a node that has since lost its log committed {name}")
            }
            [] => format!("a commit rule picked the branch of {name}"),
            _ => format!("{} committed {name}", replicas(&side.replicas)),
        };
        let step = Step::new(end, sentence(&format!("{clause} at height {}", first.height)));
        steps.push(Step {
            blocks: vec![side.hash.clone()],
            ..step.by(side.replicas.iter().copied())
        });
        clauses.push(clause);
    }
    if let Some(tree) = &report.pictures.fork {
        let firsts = tree.branches.iter().filter_map(|branch| branch.first());
        let begun = firsts.map(|block| {
            let TreeBlock { hash, height, leader, voters, .. } = block;
            let (name, voters) = (hash.chars().take(8).collect::<String>(), named(voters));
            let text = format!(
                "Leader {leader} proposed {name} at height {height}, and {voters} voted for it."
            );
            Step {
                blocks: vec![hash.clone()],
                ..Step::new(Epoch(block.epoch).min(end), text).by([*leader])
            }
        });
        steps.splice(0..0, begun);
        steps.push(Step::new(
            end,
            sentence(&format!("{} voted on both branches", named(&tree.voted_on_both))),
        ));
    } else if let Some(fork) = report.forks.iter().find(|fork| fork.height == first.height) {
        let text = format!("Two blocks were certified at height {}.", fork.height);
        steps.insert(0, Step { blocks: fork.hashes.clone(), ..Step::new(Epoch(fork.epoch), text) });
    }
    let summary =
        format!("Safety broke at height {} in epoch {end}: {}.", first.height, joined(&clauses));
    Explanation::new(Subject::Violation, summary, steps)
}

fn named(who: &Ids) -> String {
    match who.count {
        0 => "no replica".into(),
        1 => format!("replica {}", who.ids),
        _ if who.ids.len() <= MAX_IDS => format!("replicas {}", who.ids),
        count => counted(count, "replica"),
    }
}

fn stall(report: &RunReport) -> Explanation {
    let timeline = &report.timeline;
    let longest = |height: fn(&TimelineEntry) -> u64| {
        let level = timeline.chunk_by(|a, b| height(a) >= height(b));
        // A level's first epoch is the one that reached it.
        let stalls = level.map(|run| &run[usize::from(height(&run[0]) > 0)..]);
        let is_real = |run: &&[TimelineEntry]| {
            run.first().is_some_and(|first| height(first) > 0 || run.len() > report.kappa as usize)
        };
        stalls.filter(is_real).max_by_key(|run| run.len()).unwrap_or_default()
    };
    let (of_chain, of_slowest) = (longest(|it| it.committed_max), longest(|it| it.committed_min));
    let is_left_behind = of_slowest.len() > 2 * of_chain.len();
    let entries = if is_left_behind { of_slowest } else { of_chain };
    let Some((first, last)) = entries.first().zip(entries.last()) else {
        return Explanation::new(Subject::Stall, "Its timeline shows no stall.".into(), Vec::new());
    };
    let (after, last) = (Epoch(first.epoch).previous(), Epoch(last.epoch));
    let stall = Stall { after, last, victims: Default::default(), is_over: last.0 < report.epochs };
    let mut summary = stall.sentence(None);
    if is_left_behind {
        summary = summary.replacen("The chain", "The slowest running correct replica", 1);
    }
    let mut causes = BTreeMap::<StallCause, Vec<Epoch>>::new();
    for entry in timeline.iter().filter(|it| (after.0..=last.0).contains(&it.epoch)) {
        entry
            .stall
            .into_iter()
            .for_each(|cause| causes.entry(cause).or_default().push(Epoch(entry.epoch)));
    }
    let mut steps = faults(report, after, last);
    steps.extend(causes.into_iter().map(|(cause, when)| {
        let text = format!(
            "In {} no block was certified, because {}.",
            epochs(when.clone()),
            cause.phrase()
        );
        Step::new(when[0], text)
    }));
    Explanation::new(Subject::Stall, summary, steps)
}

fn epoch(report: &RunReport, number: u64) -> Explanation {
    let epoch = Epoch(number);
    let mut steps = faults(report, epoch, epoch);
    steps.iter_mut().for_each(|step| step.epoch = number);
    let Some(entry) = report.timeline.iter().find(|entry| entry.epoch == number) else {
        let summary = format!("The report begins after epoch {number}.");
        return Explanation::new(Subject::Epoch, summary, steps);
    };
    let summary = heights_after(number, entry.committed_min, entry.committed_max);
    let mut text = format!("The replicas sent {}.", counted(entry.messages, "message"));
    if entry.candidates > 0 || entry.stall.is_some() {
        let outcome =
            entry.stall.map(|cause| format!(" It got no certificate, because {}.", cause.phrase()));
        text += &format!(
            " Replica {} led, and the best block had {} from {}.{}",
            entry.leader,
            counted(entry.votes, "vote"),
            counted(entry.candidates, "candidate"),
            outcome.unwrap_or_default()
        );
    }
    steps.push(Step::new(epoch, text));
    Explanation::new(Subject::Epoch, summary, steps)
}

/// The latest faults that were in force at some time in these epochs.
fn faults(report: &RunReport, first: Epoch, last: Epoch) -> Vec<Step> {
    let all = report.faults.iter();
    let mut in_force: Vec<_> =
        all.filter(|it| it.from <= last.0 && it.until.is_none_or(|end| end > first.0)).collect();
    in_force.sort_by_key(|fault| fault.from);
    let latest = &in_force[in_force.len().saturating_sub(MAX_FAULTS)..];
    let step = |fault: &&qscale_report::FaultReport| {
        let until = fault.until.map(|end| format!(" until epoch {end}")).unwrap_or_default();
        let text =
            format!("`{}` was in force from epoch {}{until}.", fault.description, fault.from);
        Step::new(Epoch(fault.from), text)
    };
    latest.iter().map(step).collect()
}
