//! The conductor's side of its agents: starting them, hearing them, and noticing one that is gone.

use super::Hosts;
use super::link::{self, Outgoing, QUEUED_BATCHES};
use crate::stop::Stop;
use crate::version::describe;
use anyhow::{Context, Result, bail, ensure};
use crossbeam_channel::{Receiver, Sender, bounded, never};
use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;
use qscale_node::agent::{Greeting, Order, Report};
use qscale_scenario::Catalog;
use std::io::{self, Read};
use std::process::{Child, Stdio};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

/// How long either end may be silent, unless a run says otherwise. A login may take this long too.
pub const PATIENCE: Duration = Duration::from_secs(60);
/// The longest sleep between looks at the stop request and the time limit.
const TICK: Duration = Duration::from_millis(100);
/// How long a launcher gets to exit: once its channel is closed, and again after SIGTERM.
const EXIT_PATIENCE: Duration = Duration::from_secs(2);
/// What is kept of a launcher's standard error, and the lines of that which are shown.
const KEPT_BYTES: usize = 1024;
const SHOWN_LINES: usize = 3;

enum Arrival {
    Greeting(Greeting),
    Reports(Vec<Report>),
    End(io::Result<()>),
}

pub enum News {
    Report(Report),
    /// Nothing more will come from it. This says why, as a clause that follows its name.
    Lost(String),
}

struct Agent {
    name: String,
    launcher: Child,
    /// `None` once it is lost.
    orders: Option<Outgoing>,
    last_words: Option<JoinHandle<Vec<u8>>>,
    greeting: Option<Greeting>,
    /// When it last spoke, on the `waited` clock.
    heard: Duration,
}

/// Dropping it closes their channels, at which they exit with all that they have started.
pub struct Agents {
    agents: Vec<Agent>,
    inbox: Receiver<(usize, Arrival)>,
    news: Vec<(usize, News)>,
    /// Time spent listening. It stands still while the conductor is suspended.
    waited: Duration,
    pub patience: Duration,
}

impl Agents {
    /// Starts an agent on each host, and returns once each has proved to be this same program.
    pub fn start(hosts: &Hosts, catalog: &Catalog, stop: &Stop) -> Result<Self> {
        let (sender, inbox) = bounded(QUEUED_BATCHES * hosts.names().len());
        let (agents, news, waited) = Default::default();
        let mut all = Self { agents, inbox, news, waited, patience: PATIENCE };
        for name in hosts.names() {
            all.launch(hosts, name, sender.clone()).with_context(|| {
                format!("cannot run `{}` for the host {name}", hosts.launcher())
            })?;
        }
        let ours = describe(catalog);
        while all.agents.iter().any(|agent| agent.greeting.is_none()) {
            ensure!(!stop.is_requested(), "stopped while the hosts were being reached");
            let news = all.listen(TICK);
            all.agents.iter().try_for_each(|agent| agent.check_program(&ours))?;
            for (host, news) in news {
                let (News::Lost(why), name) = (news, all.name(host)) else { continue };
                // A release before agents takes the word for a misspelt command.
                ensure!(
                    !why.contains("unrecognized subcommand"),
                    "the host {name} has an older version of this program, with no agent; install {} there",
                    ours.lines().next().unwrap_or_default()
                );
                bail!("no agent started on the host {name}: {why}");
            }
        }
        Ok(all)
    }

    fn launch(
        &mut self,
        hosts: &Hosts,
        name: &str,
        inbox: Sender<(usize, Arrival)>,
    ) -> io::Result<()> {
        let mut command = hosts.command(name);
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        // Ctrl-C is for the conductor alone, which then ends the run in order.
        qscale_node::sys::leave_terminal(&mut command);
        let (host, mut launcher) = (self.agents.len(), command.spawn()?);
        let pipes = (launcher.stdin.take(), launcher.stdout.take(), launcher.stderr.take());
        let (orders, last_words, greeting, heard) = Default::default();
        let agent = Agent { name: name.into(), launcher, orders, last_words, greeting, heard };
        // At once, so that it is ended whatever fails below.
        let agent = self.agents.push_mut(agent);
        let (Some(input), Some(output), Some(errors)) = pipes else {
            unreachable!("all are piped")
        };
        agent.orders = Some(Outgoing::start(input, &Order::Heartbeat)?.0);
        agent.last_words = Some(thread::Builder::new().spawn(|| last_bytes(errors))?);
        thread::Builder::new().spawn(move || {
            let (mut output, deliver) =
                (link::buffered(output), |it| inbox.send((host, it)).is_ok());
            let end = match Greeting::read(&mut output).map(Arrival::Greeting).is_some_and(deliver)
            {
                true => link::read_batches(output, |reports| deliver(Arrival::Reports(reports))),
                false => Ok(()),
            };
            deliver(Arrival::End(end));
        })?;
        Ok(())
    }

    pub fn count(&self) -> usize {
        self.agents.len()
    }

    pub fn name(&self, host: usize) -> &str {
        &self.agents[host].name
    }

    pub fn is_lost(&self, host: usize) -> bool {
        self.agents[host].orders.is_none()
    }

    /// Whether they all turned out to be on one machine, as with a launcher that is local.
    pub fn share_loopback(&self) -> bool {
        let networks = || self.agents.iter().flat_map(|it| &it.greeting).map(|it| &it.network);
        networks().all(|network| Some(network) == networks().next())
    }

    /// Adds an order to a host's next batch.
    pub fn order(&mut self, host: usize, order: &Order) {
        let Some(orders) = &mut self.agents[host].orders else { return };
        orders.push(order);
        if orders.is_full() {
            self.dispatch_to(host);
        }
    }

    /// Sends each host its batch.
    pub fn dispatch(&mut self) {
        (0..self.count()).for_each(|host| self.dispatch_to(host));
    }

    fn dispatch_to(&mut self, host: usize) {
        let patience = self.patience;
        if self.agents[host].orders.as_mut().is_some_and(|orders| !orders.send(patience)) {
            self.lose(
                host,
                format!("it took no input for {}", humantime::format_duration(patience)),
            );
        }
    }

    /// Dispatches, sleeps until an agent speaks or `limit` is up, and returns all that was said.
    pub fn listen(&mut self, limit: Duration) -> Vec<(usize, News)> {
        self.dispatch();
        let began = Instant::now();
        let limit = if self.news.is_empty() { limit.min(TICK) } else { Duration::ZERO };
        let first = self.inbox.recv_timeout(limit).ok();
        let arrivals: Vec<_> =
            first.into_iter().chain(self.inbox.try_iter().take(self.inbox.len())).collect();
        self.waited += began.elapsed().min(2 * TICK);
        for (host, arrival) in arrivals {
            let agent = &mut self.agents[host];
            agent.heard = self.waited;
            match arrival {
                _ if agent.orders.is_none() => {}
                Arrival::Greeting(greeting) => agent.greeting = Some(greeting),
                Arrival::Reports(reports) => {
                    self.news.extend(reports.into_iter().map(|it| (host, News::Report(it))));
                }
                Arrival::End(Ok(())) => {
                    let why = agent.obituary();
                    self.lose(host, why);
                }
                Arrival::End(Err(cause)) => {
                    self.lose(host, format!("it sent something that no agent would ({cause})"));
                }
            }
        }
        for host in 0..self.count() {
            if !self.is_lost(host) && self.waited - self.agents[host].heard > self.patience {
                let patience = humantime::format_duration(self.patience);
                self.lose(host, format!("it was silent for {patience}"));
            }
        }
        std::mem::take(&mut self.news)
    }

    /// Closes a host's channel. The next `listen` tells of it, once.
    pub fn lose(&mut self, host: usize, why: String) {
        if self.agents[host].orders.take().is_some() {
            self.news.push((host, News::Lost(why)));
        }
    }

    /// Waits for one answer from each, which `pick` finds. Any failure refuses the start.
    pub fn answers<T>(
        &mut self,
        stop: &Stop,
        pick: impl Fn(Report) -> Option<T>,
    ) -> Result<Vec<T>> {
        self.answers_or(stop, pick, |_, _| None)
    }

    /// The same, but `spare` may answer for a host that is lost. It is given the name and the reason.
    pub fn answers_or<T>(
        &mut self,
        stop: &Stop,
        pick: impl Fn(Report) -> Option<T>,
        mut spare: impl FnMut(&str, &str) -> Option<T>,
    ) -> Result<Vec<T>> {
        let mut answers: Vec<_> = self.agents.iter().map(|_| None).collect();
        while answers.iter().any(Option::is_none) {
            ensure!(!stop.is_requested(), "stopped while the hosts were getting ready");
            for (host, news) in self.listen(TICK) {
                match news {
                    News::Lost(why) if let Some(answer) = spare(self.name(host), &why) => {
                        answers[host] = Some(answer);
                    }
                    News::Lost(why) | News::Report(Report::Failed(why)) => {
                        bail!("on the host {}: {why}", self.name(host))
                    }
                    News::Report(report) => answers[host] = answers[host].take().or(pick(report)),
                }
            }
        }
        Ok(answers.into_iter().flatten().collect())
    }
}

impl Agent {
    /// The channel may change between versions, and agents run the program's own extensions.
    fn check_program(&self, ours: &str) -> Result<()> {
        let Some(Greeting { program: theirs, .. }) = &self.greeting else { return Ok(()) };
        let (name, own_version) = (&self.name, ours.lines().next().unwrap_or_default());
        let version = theirs.first().map_or("no version", String::as_str);
        ensure!(
            version == own_version,
            "the host {name} has {version:.80} of this program, and this is {own_version}; install the same on every host"
        );
        let lacking = ours.lines().find(|line| !theirs.iter().any(|their| their == line));
        let Some(lacking) = lacking else { return Ok(()) };
        bail!("this program has {lacking}, and the one on the host {name} does not match")
    }

    fn is_running(&mut self) -> bool {
        matches!(self.launcher.try_wait(), Ok(None))
    }

    /// How a launcher that has hung up ended, with its last words.
    fn obituary(&mut self) -> String {
        wait_until(|| !self.is_running() && self.last_words.iter().all(JoinHandle::is_finished));
        let words = self.last_words.take_if(|it| it.is_finished()).and_then(|it| it.join().ok());
        let words = String::from_utf8_lossy(&words.unwrap_or_default()).into_owned();
        let mut lines: Vec<_> = words.lines().map(str::trim).filter(|it| !it.is_empty()).collect();
        // srun says this at every start on a cluster that binds no tasks.
        lines.retain(|line| !line.ends_with("lacks support for cpu binding"));
        // What follows a refusal of the command line is only its usage.
        lines.truncate(lines.iter().position(|it| it.starts_with("Usage:")).unwrap_or(usize::MAX));
        let words = lines[lines.len().saturating_sub(SHOWN_LINES)..].join(" / ");
        let ending = match self.launcher.try_wait() {
            Ok(Some(status)) => format!("its launcher ended ({status})"),
            _ => "its channel was closed".into(),
        };
        if words.is_empty() { ending } else { format!("{ending}, saying \"{words}\"") }
    }
}

fn last_bytes(mut stream: impl Read) -> Vec<u8> {
    let (mut kept, mut buffer) = (Vec::new(), [0; KEPT_BYTES]);
    while let Ok(count @ 1..) = stream.read(&mut buffer) {
        kept.extend(&buffer[..count]);
        kept.drain(..kept.len().saturating_sub(KEPT_BYTES));
    }
    kept
}

fn wait_until(mut is_done: impl FnMut() -> bool) {
    let deadline = Instant::now() + EXIT_PATIENCE;
    while !is_done() && Instant::now() < deadline {
        thread::sleep(Duration::from_millis(2));
    }
}

impl Drop for Agents {
    fn drop(&mut self) {
        self.close();
    }
}

impl Agents {
    /// Sends the last orders, closes the channels and reaps the launchers.
    pub fn close(&mut self) {
        for mut orders in self.agents.iter_mut().filter_map(|agent| agent.orders.take()) {
            orders.send(Duration::ZERO);
        }
        // SIGTERM comes first, since only a launcher that is told can end its remote half.
        for signal in [Signal::SIGTERM, Signal::SIGKILL] {
            wait_until(|| {
                // An agent that cannot write its last frames would not exit.
                self.inbox.try_iter().take(self.inbox.len()).for_each(drop);
                !self.agents.iter_mut().any(Agent::is_running)
            });
            for agent in &mut self.agents {
                if agent.is_running() {
                    // It is not reaped yet, so the id is still that of its group.
                    let _ = killpg(Pid::from_raw(agent.launcher.id() as i32), signal);
                }
            }
        }
        self.inbox = never();
        self.agents.iter_mut().for_each(|agent| _ = agent.launcher.wait());
    }
}
