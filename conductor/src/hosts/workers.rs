//! Dealing the runs of a hunt or a sweep out to agents, and dealing a lost agent's out again.

use super::{Agents, Hosts, Job, News};
use crate::input::catalog;
use crate::stop::{SIGNAL_LAG, Stop};
use anyhow::Result;
use qscale_hunt::Workers;
use qscale_node::agent::{Order, Report};
use serde::de::DeserializeOwned;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::{ControlFlow, Range};
use std::time::{Duration, Instant};

/// A host is given about this much work ahead, so that no core waits for the conductor.
const LEAD: Duration = Duration::from_millis(250);
const MAX_HELD: usize = 16_384;
/// No run is dealt this far beyond the first unfinished one, which bounds the results that wait.
const MAX_AHEAD: u64 = 1 << 18;

pub struct HostWorkers {
    agents: Agents,
    cores: Vec<usize>,
    stop: Stop,
}

/// What one host has been dealt.
#[derive(Clone, Default)]
struct Hand {
    held: BTreeSet<u64>,
    played: u64,
}

impl HostWorkers {
    /// Returns once every host is ready to play the job's runs.
    pub fn start(hosts: &Hosts, job: &Job, stop: &Stop) -> Result<Self> {
        let mut agents = Agents::start(hosts, catalog(), stop)?;
        let order = Order::Work { job: serde_json::to_string(job)? };
        (0..agents.count()).for_each(|host| agents.order(host, &order));
        let mut left = agents.count();
        let cores = agents.answers_or(
            stop,
            |report| match report {
                Report::Working { cores } => Some((cores as usize).clamp(1, MAX_HELD)),
                _ => None,
            },
            |name, why| {
                left -= 1;
                (left > 0).then(|| warn_of_loss(name, why, left))?;
                Some(0)
            },
        )?;
        Ok(Self { agents, cores, stop: stop.clone() })
    }

    /// Such as `3 hosts with 96 cores`.
    pub fn describe(&self) -> String {
        use qscale_report::words::counted;
        let (hosts, cores) = (self.hosts_left() as u64, self.cores.iter().sum::<usize>() as u64);
        format!("{} with {}", counted(hosts, "host"), counted(cores, "core"))
    }

    fn hosts_left(&self) -> usize {
        (0..self.agents.count()).filter(|host| !self.agents.is_lost(*host)).count()
    }
}

fn warn_of_loss(name: &str, why: &str, hosts_left: usize) {
    let next = if hosts_left == 0 { "No host is left" } else { "The others take over its runs" };
    complain!("warning: the host {name} was lost: {why}. {next}.");
}

impl<T: DeserializeOwned> Workers<T> for HostWorkers {
    fn in_order(&mut self, places: Range<u64>, take: &mut dyn FnMut(T) -> ControlFlow<()>) {
        let (began, mut due, mut undealt) = (Instant::now(), places.start, places.clone());
        let mut hands = vec![Hand::default(); self.agents.count()];
        let (mut returned, mut early) = (BTreeSet::new(), BTreeMap::new());
        let mut unmourned = self.hosts_left();
        while due < places.end && unmourned > 0 && !self.stop.is_requested() {
            for (host, hand) in hands.iter_mut().enumerate() {
                let lead = hand.played as f64 * LEAD.div_duration_f64(began.elapsed().max(LEAD));
                let (cores, lead) = (self.cores[host], (lead as usize).min(MAX_HELD));
                if self.agents.is_lost(host) || hand.held.len() > cores + lead / 2 {
                    continue;
                }
                let next = || match returned.pop_first() {
                    None if undealt.start < due + MAX_AHEAD => undealt.next(),
                    place => place,
                };
                let dealt: Vec<_> =
                    std::iter::from_fn(next).take(cores + lead - hand.held.len()).collect();
                if !dealt.is_empty() {
                    hand.held.extend(&dealt);
                    self.agents.order(host, &Order::Play(dealt));
                }
            }
            for (host, news) in self.agents.listen(LEAD) {
                let hand = &mut hands[host];
                match news {
                    News::Report(Report::Played { place, result })
                        if hand.held.contains(&place) =>
                    {
                        let Ok(result) = serde_json::from_str(&result) else {
                            self.agents.lose(host, "it sent a result that cannot be read".into());
                            continue;
                        };
                        hand.held.remove(&place);
                        hand.played += 1;
                        early.insert(place, result);
                    }
                    News::Report(Report::Failed(why)) => self.agents.lose(host, why),
                    News::Report(_) => {}
                    News::Lost(_) if self.stop.comes_within(SIGNAL_LAG) => {}
                    News::Lost(why) => {
                        unmourned -= 1;
                        returned.append(&mut hand.held);
                        warn_of_loss(self.agents.name(host), &why, unmourned);
                    }
                }
            }
            while let Some(result) = early.remove(&due) {
                due += 1;
                if take(result).is_break() {
                    return;
                }
            }
        }
    }
}
