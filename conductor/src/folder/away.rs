//! `hosts.json`: where a run's chain data is, for as long as some of it is only on other hosts.

use super::Folder;
use anyhow::{Context, Result, ensure};
use qscale_protocol::NodeId;
use serde::{Deserialize, Serialize};

pub const AWAY: &str = "hosts.json";
const FORMAT: u64 = 1;
/// Far above the ids of the largest run.
const MAX_BYTES: u64 = 16 << 20;

#[derive(Clone, Serialize, Deserialize)]
pub struct Away {
    format: u64,
    /// The most that one host may send.
    pub max_bytes: u64,
    pub hosts: Vec<AwayHost>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct AwayHost {
    pub name: String,
    /// On that host.
    pub folder: String,
    pub replicas: Vec<u32>,
    /// Whether its last files are in the run's folder.
    pub is_fetched: bool,
}

impl AwayHost {
    pub fn nodes(&self) -> Vec<NodeId> {
        self.replicas.iter().copied().map(NodeId).collect()
    }

    /// Such as `the files of replicas 0-9 are in /tmp/x on the host a`.
    pub fn whereabouts(&self) -> String {
        let who = qscale_report::words::replicas(&self.replicas);
        format!("the files of {who} are in {} on the host {}", self.folder, self.name)
    }
}

impl Away {
    pub fn new(max_bytes: u64, hosts: Vec<AwayHost>) -> Self {
        Self { format: FORMAT, max_bytes, hosts }
    }

    pub fn unfetched(&self) -> impl Iterator<Item = &AwayHost> {
        self.hosts.iter().filter(|host| !host.is_fetched)
    }
}

impl Folder {
    /// `None` if the folder holds all that its replicas have stored.
    pub fn away(&self) -> Result<Option<Away>> {
        let read = || {
            let away: Away =
                serde_json::from_str(&crate::text_file::read(&self.file(AWAY), MAX_BYTES)?)?;
            ensure!(
                away.format == FORMAT,
                "it has format {}, and this program reads {FORMAT}",
                away.format
            );
            Ok(away)
        };
        let away = self.file(AWAY).exists().then(read).transpose();
        away.with_context(|| format!("cannot read {}", self.shown.join(AWAY).display()))
    }

    /// Writes the file, or removes it once nothing is away.
    pub fn note_away(&self, away: &Away) -> Result<()> {
        if away.unfetched().next().is_some() {
            return self.write(AWAY, serde_json::to_string(away)? + "\n");
        }
        let removed = self.file(AWAY).exists().then(|| std::fs::remove_file(self.file(AWAY)));
        removed.transpose().map(drop).with_context(|| format!("cannot remove {AWAY}"))
    }
}
