//! A failure as a short scenario file with comments.

use crate::Counterexample;
use qscale_protocol::Epoch;
use qscale_scenario::{Defaults, FaultEntry, Overrides, Script, limits};

/// Written even at their defaults: a reader wants them, and `epochs` defaults differently in `up`.
const ALWAYS_WRITTEN: [&str; 9] =
    ["format", "n", "seed", "epochs", "application", "q", "kappa", "safety", "tolerates"];
/// The leaders that a fault's comment names.
const NAMED_LEADERS: u64 = 8;

impl Counterexample {
    /// The text of `failure.toml`.
    pub fn to_toml(&self) -> String {
        let text = self.with_comments(if self.script.node.is_some() {
            |_, _| String::new()
        } else {
            leaders
        });
        // With thousands of faults, their comments alone can make the file too large to replay.
        if text.len() <= limits::MAX_FILE_BYTES {
            text
        } else {
            self.with_comments(|_, _| String::new())
        }
    }

    fn with_comments(&self, comment: fn(&Script, &FaultEntry) -> String) -> String {
        let script = &self.script;
        let how = match script.node {
            Some(_) => "# `conductor run` replays this file, given the same `--node`.\n",
            None => {
                "# `conductor run` replays this file on real processes, and `conductor sim` in one.\n\
                     # Another seed or `crypto` draws other coins, and may not fail.\n"
            }
        };
        let mut text = format!(
            "# Found by `conductor hunt` under seed {}. The check `{}` fails:\n# {}\n#\n{how}",
            script.seed,
            self.check,
            self.reason.replace(qscale_report::is_layout_control, " "),
        );
        let (full, needless) = (script.to_toml(), needless_lines(script));
        let mut faults = script.faults.iter();
        for section in full.split("\n\n") {
            let is_entry = section.starts_with("[[");
            let lines = section.lines().filter(|line| match is_entry {
                true => !line.ends_with(" = false") && *line != "phase = \"propose\"",
                false => !needless.iter().any(|needless| needless == line),
            });
            let lines: Vec<_> = lines.collect();
            if lines.len() > 1 || section.starts_with("[nemesis]") {
                let fault = section.starts_with("[[fault]]").then(|| faults.next()).flatten();
                let comment = fault.map(|fault| comment(script, fault)).unwrap_or_default();
                text += &format!("\n{comment}{}\n", lines.join("\n"));
            }
        }
        text
    }
}

/// The settings that read back the same when left out.
fn needless_lines(script: &Script) -> Vec<String> {
    let mut bare = script.clone();
    (bare.faults, bare.byzantine) = (Vec::new(), Vec::new());
    let text = bare.to_toml();
    let mut needless = Vec::new();
    let settings = text.split("\n\n").filter(|section| !section.starts_with("[["));
    for line in settings.flat_map(str::lines) {
        if line.split_once(" = ").is_some_and(|(key, _)| !ALWAYS_WRITTEN.contains(&key)) {
            let without = text.replacen(&format!("\n{line}\n"), "\n", 1);
            let read = script.catalog.parse(
                "",
                without.as_bytes(),
                &Overrides::default(),
                Defaults::default(),
            );
            needless.extend(read.is_ok_and(|read| read == bare).then(|| line.to_owned()));
        }
    }
    needless
}

/// Who leads while a fault is in force and just after, which is what most schedules turn on.
fn leaders(script: &Script, fault: &FaultEntry) -> String {
    let params = script.params();
    let last = fault.end(script).unwrap_or(u64::MAX).min(fault.from + NAMED_LEADERS - 1);
    let ids: Vec<_> = (fault.from..=last).map(|e| params.leader(Epoch(e)).to_string()).collect();
    format!("# Epochs {} to {last} are led by {}.\n", fault.from, ids.join(", "))
}
