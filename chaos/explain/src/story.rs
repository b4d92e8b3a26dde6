//! What `explain` answers, as data and as text.

use qscale_protocol::{Epoch, Hash};
use serde::Serialize;
use std::fmt;

/// What to explain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Question {
    /// Why the run failed, or else why it stalled longest.
    Failure,
    /// What happened in this epoch.
    Epoch(u64),
    /// What this replica held in this epoch, and why it voted, did not vote or committed.
    Replica { epoch: u64, replica: u32 },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Subject {
    Violation,
    Stall,
    /// An epoch that was asked for, or the one in which another check first went wrong.
    Epoch,
    Replica,
}

/// The story of a run, or of a part of it. It serialises to what `explain --json` prints.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Explanation {
    pub subject: Subject,
    pub summary: String,
    /// The epoch in which safety broke, or else that of the first step.
    pub epoch: Option<u64>,
    /// In the order of their epochs.
    pub steps: Vec<Step>,
    /// Where a correct replica first broke a rule, or else a check that is about neither a fork nor
    /// a stall first failed. It is a step too.
    pub broken_rule: Option<Step>,
    /// The name of the failed check that this explains.
    pub check: Option<String>,
    /// Whether it comes from a replay. If not, it has only what the report holds.
    pub replayed: bool,
    /// What could not be replayed or checked, and why.
    pub notes: Vec<String>,
    /// In the order of the report's faults, if they were blamed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub faults: Option<Vec<Blame>>,
    /// What those faults were blamed for, such as "the violation".
    #[serde(skip_serializing_if = "Option::is_none")]
    pub blamed_for: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Step {
    pub epoch: u64,
    pub text: String,
    /// Those that the step is about, ascending. Both copies of a twin have its id.
    pub replicas: Vec<u32>,
    /// Full hashes.
    pub blocks: Vec<String>,
}

/// A fault or a Byzantine entry, and whether the failure goes away without it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Blame {
    pub kind: String,
    pub description: String,
    pub from: u64,
    /// `None` if the run cannot be replayed.
    pub needed: Option<bool>,
}

impl Step {
    pub(crate) fn new(epoch: Epoch, text: impl Into<String>) -> Self {
        Self { epoch: epoch.0, text: text.into(), replicas: Vec::new(), blocks: Vec::new() }
    }

    pub(crate) fn by(mut self, replicas: impl IntoIterator<Item = u32>) -> Self {
        self.replicas.extend(replicas);
        self.replicas.sort_unstable();
        self.replicas.dedup();
        self
    }

    pub(crate) fn on(mut self, blocks: impl IntoIterator<Item = Hash>) -> Self {
        self.blocks.extend(blocks.into_iter().map(|hash| hash.to_string()));
        self
    }
}

impl Explanation {
    pub(crate) fn new(subject: Subject, summary: String, mut steps: Vec<Step>) -> Self {
        steps.sort_by_key(|step| step.epoch);
        let main = if subject == Subject::Violation { steps.last() } else { steps.first() };
        Self {
            epoch: main.map(|step| step.epoch),
            subject,
            summary,
            steps,
            broken_rule: None,
            check: None,
            replayed: true,
            notes: Vec::new(),
            faults: None,
            blamed_for: None,
        }
    }

    /// Adds the first broken rule, which is where things went wrong whatever came of it.
    pub(crate) fn with_broken_rule(mut self, step: Option<Step>) -> Self {
        let Some(step) = step else { return self };
        let is_news = !self.summary.contains(&step.text);
        self.summary += &format!(" Things first went wrong in epoch {}.", step.epoch);
        self.summary.extend(is_news.then(|| format!(" {}", step.text)));
        let place = self.steps.partition_point(|other| other.epoch < step.epoch);
        let text = format!("This is where it first goes wrong. {}", step.text);
        self.steps.insert(place, Step { text, ..step.clone() });
        Self { epoch: self.epoch.or(Some(step.epoch)), broken_rule: Some(step), ..self }
    }

    /// The text, with lines folded at `width` columns.
    pub fn text(&self, width: usize) -> String {
        let mut out = fold("", &self.summary, width);
        let digits = self.steps.last().map_or(0, |last| last.epoch.to_string().len());
        let mut last = None;
        for step in &self.steps {
            out += if last.is_none() { "\n" } else { "" };
            let label = match last.replace(step.epoch) == Some(step.epoch) {
                true => " ".repeat(digits + 8),
                false => format!("epoch {:<digits$}  ", step.epoch),
            };
            out += &fold(&label, &step.text, width);
        }
        if let Some(faults) = &self.faults {
            out += &format!("\n{}", blame_text(faults, self.blamed_for.as_deref(), width));
        }
        for (place, note) in self.notes.iter().enumerate() {
            out += if place == 0 { "\n" } else { "" };
            out += &fold("note: ", note, width);
        }
        out
    }
}

impl fmt::Display for Explanation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text(usize::MAX))
    }
}

fn blame_text(faults: &[Blame], symptom: Option<&str>, width: usize) -> String {
    /// Faults that are not needed, beyond which they are only counted.
    const MAX_HARMLESS: usize = 8;
    let is_needed = |fault: &&Blame| fault.needed == Some(true);
    let harmless = faults.len() - faults.iter().filter(is_needed).count();
    let heading = match symptom {
        _ if faults.is_empty() => return "The run has no fault to blame.\n".into(),
        _ if faults[0].needed.is_none() => {
            return "No fault can be blamed without a replay.\n".into();
        }
        None => return "Nothing went wrong that a fault could be blamed for.\n".into(),
        Some(symptom) if harmless == faults.len() => {
            format!("No one fault is needed for {symptom}: it needs none, or several can cause it.")
        }
        Some(symptom) => format!("Replays without each fault in turn show which {symptom} needs:"),
    };
    let mut out = fold("", &heading, width);
    for fault in faults.iter().filter(|fault| is_needed(fault) || harmless <= MAX_HARMLESS) {
        let label = if is_needed(&fault) { "  needed      " } else { "  not needed  " };
        out += &fold(label, &format!("{}, from epoch {}", fault.description, fault.from), width);
    }
    if harmless > MAX_HARMLESS {
        out += &format!("  not needed  {harmless} faults, which --json lists\n");
    }
    out
}

/// Lines that begin with `label` or are indented as far. A word is never split.
fn fold(label: &str, text: &str, width: usize) -> String {
    let indent = label.chars().count();
    let (mut out, mut column) = (label.to_owned(), indent);
    for word in text.split(' ') {
        let length = word.chars().count();
        if column > indent && column + 1 + length > width {
            out += &format!("\n{:indent$}", "");
            column = indent;
        } else if column > indent {
            out.push(' ');
            column += 1;
        }
        out += word;
        column += length;
    }
    out + "\n"
}

#[cfg(test)]
mod tests {
    #[test]
    fn text_folds_under_its_label() {
        assert_eq!(
            super::fold("at 1  ", "one two κκκ four", 13),
            "at 1  one two\n      κκκ\n      four\n"
        );
    }
}
