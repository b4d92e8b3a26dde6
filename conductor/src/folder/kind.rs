//! What a folder holds, told from its files. `clean` deletes by this, so a name alone proves nothing.

use super::home::start_time;
use super::{Folder, REPORT, SCENARIO};
use qscale_hunt::Findings;
use qscale_report::sweep::SweepReport;
use qscale_report::{Engine, Verdict};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use std::fs::File;
use std::io::BufReader;

pub const FINDINGS: &str = "hunt.json";
pub const SWEEP: &str = "sweep.json";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    /// From `up` or `run`.
    Testnet,
    Sim,
    Hunt,
    Sweep,
}

/// The part of a report that says what it is. The rest may be large.
#[derive(Deserialize)]
struct ReportHead {
    engine: Engine,
    verdict: Verdict,
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Testnet => "testnet",
            Self::Sim => "sim",
            Self::Hunt => "hunt",
            Self::Sweep => "sweep",
        }
    }

    fn mark(self) -> String {
        format!(".{}", self.name())
    }
}

impl Folder {
    /// For a hunt or a sweep, which writes nothing else until its end. A folder that the user named
    /// stays empty, so that a job that was killed can be started again.
    pub fn mark_as(&self, kind: Kind) {
        if start_time(&self.shown).is_some() {
            let _ = File::create(self.file(kind.mark()));
        }
    }

    /// Its kind of run, and the verdict if it has reached one. `None` if it is not a run's folder.
    pub fn identify(&self) -> Option<(Kind, Option<Verdict>)> {
        if let Some(ReportHead { engine, verdict }) = self.json(REPORT) {
            let kind = if engine == Engine::Simulator { Kind::Sim } else { Kind::Testnet };
            Some((kind, Some(verdict)))
        } else if let Some(findings) = self.json::<Findings>(FINDINGS) {
            Some((Kind::Hunt, Some(verdict_of(&findings))))
        } else if let Some(sweep) = self.json::<SweepReport>(SWEEP) {
            Some((Kind::Sweep, Some(sweep.verdict())))
        } else {
            self.unfinished_kind().map(|kind| (kind, None))
        }
    }

    fn unfinished_kind(&self) -> Option<Kind> {
        if self.is_up() || (self.is_resumable() && self.file("chain").is_dir()) {
            return Some(Kind::Testnet);
        }
        // What is left could be a user's own files, unless this program named the folder.
        start_time(&self.shown)?;
        let marked = [Kind::Hunt, Kind::Sweep].into_iter().find(|it| self.file(it.mark()).exists());
        marked
            .or(self.is_testnet().then_some(Kind::Testnet))
            .or(self.file(SCENARIO).exists().then_some(Kind::Sim))
    }

    fn json<T: DeserializeOwned>(&self, name: &str) -> Option<T> {
        // Opening a pipe would wait for ever.
        let path = Some(self.file(name)).filter(|path| path.is_file())?;
        serde_json::from_reader(BufReader::new(File::open(path).ok()?)).ok()
    }
}

fn verdict_of(hunt: &Findings) -> Verdict {
    match hunt {
        Findings { failures: 1.., .. } => Verdict::Fail,
        Findings { runs_with_commits: 0, .. } => Verdict::Inconclusive,
        _ if !hunt.is_complete() => Verdict::Inconclusive,
        _ => Verdict::Pass,
    }
}
