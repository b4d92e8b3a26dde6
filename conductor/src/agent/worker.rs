//! An agent that plays runs of a hunt or a sweep, on all the cores of its host.

use super::{Channel, Closed, SIGNALLED, TICK};
use crate::fleet::preflight_runs;
use crate::hosts::Job;
use crate::input::catalog;
use anyhow::{Context, Result, anyhow, bail};
use qscale_external::NodeCommand;
use qscale_hunt::Hunt;
use qscale_hunt::sweep::{Axis, Sweep};
use qscale_node::agent::{Order, Report};
use qscale_scenario::{Crypto, Defaults, Overrides};
use serde::Serialize;
use std::thread;
use std::time::Duration;

pub fn work(job: &str, channel: &mut Channel) -> Result<()> {
    let (stop, defaults) =
        (channel.stop.clone(), Defaults { crypto: Crypto::Ideal, ..Defaults::default() });
    match serde_json::from_str(job)? {
        Job::Hunt { scenario, adversary, f, seeds, vary_protocol, shard, node } => {
            let (overrides, defaults) =
                (Overrides::default(), Defaults { epochs: None, ..defaults });
            let base =
                catalog().parse("the scenario", scenario.as_bytes(), &overrides, defaults)?;
            let most_nodes = base.n + base.tolerated();
            let mut hunt = Hunt::of(base, adversary, f, seeds)?.vary_protocol(vary_protocol);
            if let Some(node) = node {
                hunt = hunt.on_nodes(node_command(&node, most_nodes)?, stop.shared());
            }
            let player = hunt.player(shard.parse()?, stop.flag());
            play(
                channel,
                player.map_err(|why| anyhow!("the nodes fail there with no fault: {why}"))?,
            )
        }
        Job::Sweep { source, n, seed, epochs, set, axes, seeds, node } => {
            let axes = axes.iter().map(|(key, values)| Axis::new(key, values));
            let (base, axes) =
                (Overrides { n, seed, epochs, set }, axes.collect::<Result<_, _>>()?);
            let load = |overrides: &Overrides| source.parse(catalog(), overrides, defaults);
            let mut sweep = Sweep::new(base, axes, Some(seeds), load)?;
            if let Some(node) = node {
                let sizes = (0..sweep.cells()).filter_map(|it| Some(sweep.scenario(it, 0).ok()?.n));
                let command = node_command(&node, sizes.max().unwrap_or(0))?;
                sweep = sweep.on_nodes(command, stop.shared());
            }
            play(channel, |place| sweep.sample(place, stop.flag()))
        }
    }
}

fn node_command(text: &str, nodes: u32) -> Result<NodeCommand> {
    preflight_runs(nodes)?;
    text.parse().with_context(|| format!("cannot run `{text}`"))
}

fn play<T: Serialize>(channel: &mut Channel, run: impl Fn(u64) -> Option<T> + Sync) -> Result<()> {
    let (stop, cores) =
        (channel.stop.clone(), thread::available_parallelism().map_or(1, usize::from));
    // The conductor bounds what it deals to one host.
    let (dealer, places) = crossbeam_channel::unbounded();
    let (run, stop, places) = (&run, &stop, &places);
    thread::scope(|scope| {
        let start = || {
            let mut reports = channel.reports.clone();
            let play_all = move || {
                let play = |place| Some((place, serde_json::to_string(&run(place)?).ok()?));
                // The signal that stops the agent may have killed this run's nodes too.
                let played = places.iter().map_while(play).take_while(|_| !stop.is_requested());
                for (place, result) in played {
                    reports.push(&Report::Played { place, result });
                    reports.send(Duration::MAX);
                }
            };
            thread::Builder::new().spawn_scoped(scope, play_all).ok()
        };
        let threads: Vec<_> = (0..cores).filter_map(|_| start()).collect();
        // Moved in, so that the threads end when this does.
        let dealer = dealer;
        if threads.is_empty() {
            bail!("cannot start a thread (raise `ulimit -u`)");
        }
        channel.send(&Report::Working { cores: threads.len() as u32 });
        let outcome = loop {
            match channel.next(TICK) {
                Err(Closed) => break Ok(()),
                _ if stop.is_requested() => break Err(anyhow!(SIGNALLED)),
                _ if threads.iter().any(|it| it.is_finished()) => {
                    break Err(anyhow!("a run could not be played"));
                }
                Ok(Some(Order::Play(dealt))) => {
                    dealt.into_iter().for_each(|it| _ = dealer.send(it))
                }
                Ok(_) => {}
            }
        };
        stop.request();
        outcome
    })
}
