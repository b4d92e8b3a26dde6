//! Chooses the length of a round on the wall clock.

use crate::fleet::{Fleet, Supervision};
use crate::folder::Folder;
use anyhow::{Context, Result};
use qscale_chaos::Director;
use qscale_node::Layout;
use qscale_protocol::Genesis;
use qscale_scenario::{Clock, Script};
use std::time::{Duration, Instant};

/// Epochs that a calibration plays, and how many times its slowest round it chooses. On the wall
/// clock a replica wakes for every datagram, and a late round is worse than a slow run.
const EPOCHS: u64 = 4;
const MARGIN: u32 = 4;
const SHORTEST_MS: u64 = 50;

/// Times a few stepped epochs of the same replicas and load.
pub fn calibrate(
    scenario: &Script,
    genesis: &Genesis,
    folder: &Folder,
    supervision: &Supervision,
) -> Result<Duration> {
    let mut trial = scenario.clone();
    (trial.epochs, trial.faults, trial.nemesis) = (Some(EPOCHS), Vec::new(), None);
    trial.host.clock = Clock::Stepped;
    trial.byzantine.iter_mut().for_each(|entry| entry.from = 1);
    if let Some(load) = &mut trial.load {
        (load.from, load.until) = (1, None);
    }
    let root = tempfile::tempdir_in(folder.scratch())
        .context("cannot make a folder for the calibration")?;
    let layout = Layout { root: root.path().into(), share: trial.host.share };
    std::fs::create_dir(layout.scratch())?;
    let mut director = Director::new(trial.clone());
    let (mut fleet, _) = Fleet::start(
        &trial,
        director.schedule().clone(),
        genesis,
        layout,
        &[],
        supervision.clone(),
    )?;
    let mut slowest = Duration::ZERO;
    while !director.is_finished() {
        let began = Instant::now();
        director.step(&mut fleet)?;
        slowest = slowest.max(began.elapsed());
    }
    let milliseconds = ((slowest * MARGIN).as_millis() as u64).next_multiple_of(10);
    Ok(Duration::from_millis(milliseconds.max(SHORTEST_MS)))
}
