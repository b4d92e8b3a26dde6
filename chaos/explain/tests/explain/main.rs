//! Stories, blame and traces, against runs whose course is known.

mod blame;
mod checks;
mod forks;
mod pictures;
mod replays;
mod stalls;
mod trace;

use qscale_explain::{Explanation, Question, Run};
use qscale_scenario::{Crypto, Defaults, Overrides, Script};

const PAPER_RULE: &str = include_str!("../../../../configs/paper-rule.toml");
const TWINS: &str = include_str!("../../../../configs/twins.toml");

/// With ideal cryptography, unless the text asks for BLS.
fn script(text: &str) -> Script {
    let defaults = Defaults { crypto: Crypto::Ideal, ..Defaults::default() };
    Script::parse("test", text.as_bytes(), &Overrides::default(), defaults).unwrap()
}

fn explain(text: &str) -> Explanation {
    Run::new(script(text)).explain(Question::Failure).unwrap()
}

/// Asserts that a step of this epoch has all these words, and returns its replicas.
#[track_caller]
fn told(story: &Explanation, epoch: u64, words: &[&str]) -> Vec<u32> {
    let mut steps = story.steps.iter().filter(|step| step.epoch == epoch);
    let step = steps.find(|step| words.iter().all(|word| step.text.contains(word)));
    step.unwrap_or_else(|| panic!("no step of epoch {epoch} has {words:?}:\n{story}"))
        .replicas
        .clone()
}
