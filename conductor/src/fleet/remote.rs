//! A fleet's replicas on other hosts: whose agent gets each order, and what the agents report.

use super::fetch::fetch;
use super::supervisor::wipe;
use crate::folder::{Away, AwayHost, Folder};
use crate::hosts::{Agents, Hosts, News, files};
use crate::stop::Stop;
use anyhow::{Context, Result};
use qscale_chaos::Schedule;
use qscale_node::Layout;
use qscale_node::agent::{Action, Event, Files, Opening, Order, Report, Spent};
use qscale_node::transport::RunSecret;
use qscale_protocol::{NodeId, crypto::KeyTable};
use qscale_report::words;
use qscale_scenario::Script;
use std::fs::{self, File};
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

/// Ten heartbeats. No end is taken for dead sooner, and a run that is over waits no longer.
const LEAST_PATIENCE: Duration = Duration::from_secs(10);
/// A host may send twice `host.max_disk` and this, since a run ends only between epochs.
const SPARE_BYTES: u64 = 1 << 30;

struct Host {
    name: Arc<str>,
    ip: Ipv4Addr,
    spent: Spent,
}

pub struct Remote {
    agents: Agents,
    hosts: Vec<Host>,
    /// By node, its place in `hosts`.
    host_of: Vec<usize>,
    folder: Folder,
    layout: Layout,
    away: Away,
    /// Whether the hosts have files that the folder lacks.
    has_played: bool,
    /// What came while files were being fetched.
    backlog: Vec<(usize, News)>,
    pub secret: RunSecret,
}

impl Remote {
    /// Starts the agents, and gives each what the folder holds of its replicas.
    pub fn open(
        hosts: &Hosts,
        scenario: &Script,
        plan: &Schedule,
        keys: &KeyTable,
        layout: Layout,
        stop: &Stop,
    ) -> Result<Self> {
        let placement = hosts.placement();
        let blocks: Vec<_> = placement.blocks(scenario.n).collect();
        let host_of = |node| blocks.partition_point(|(_, ids)| ids.end <= plan.replica_of(node).0);
        let host_of: Vec<_> = plan.nodes().map(host_of).collect();
        let mut nodes = vec![Vec::new(); blocks.len()];
        plan.nodes().for_each(|node| nodes[host_of[node.index()]].push(node));

        let (folder, secret) = (Folder::existing(Some(&layout.root))?, RunSecret::random()?);
        let used = hosts.only(|name| blocks.iter().any(|(used, _)| ***used == *name));
        let mut agents = Agents::start(&used, &scenario.catalog, stop)?;
        let patience = scenario.host.stall_timeout.max(LEAST_PATIENCE);
        for (host, (name, _)) in blocks.iter().enumerate() {
            let opening = Opening {
                name: (!agents.share_loopback()).then(|| name.to_string()),
                nodes: nodes[host].clone(),
                scheme: keys.scheme(),
                keys: keys.as_bytes().into(),
                share: layout.share,
                patience_ms: patience.as_millis() as u64,
            };
            agents.order(host, &Order::Open(opening));
        }
        let max_bytes = scenario.host.max_disk.saturating_mul(2).saturating_add(SPARE_BYTES);
        let (away, hosts, backlog) = (Away::new(max_bytes, Vec::new()), Vec::new(), Vec::new());
        // From here on a failure has the agents delete their folders.
        let mut remote = Self {
            agents,
            hosts,
            host_of,
            folder,
            layout,
            away,
            has_played: false,
            backlog,
            secret,
        };
        let opened = remote.agents.answers(stop, |report| match report {
            Report::Opened { ip, folder } => Some((ip, folder)),
            _ => None,
        })?;
        remote.agents.patience = patience;
        for (((name, _), (ip, folder)), nodes) in blocks.into_iter().zip(opened).zip(nodes) {
            remote
                .supply(remote.hosts.len(), &nodes)
                .with_context(|| format!("cannot send the host {name} its files"))?;
            remote.hosts.push(Host { name: name.clone(), ip, spent: Spent::default() });
            let replicas = nodes.iter().map(|node| node.0).collect();
            remote.away.hosts.push(AwayHost {
                name: name.to_string(),
                folder,
                replicas,
                is_fetched: false,
            });
        }
        Ok(remote)
    }

    fn supply(&mut self, host: usize, nodes: &[NodeId]) -> std::io::Result<()> {
        let mut send = |piece| self.agents.order(host, &Order::Piece(piece));
        files::send(&self.layout.root, nodes, Files::All, &mut send)?;
        // Commands tell from these what the folder is, and which replicas it has.
        fs::create_dir_all(self.layout.chain()).and(fs::create_dir_all(self.layout.journals()))?;
        let touch = |node: &NodeId| {
            File::options().create(true).append(true).open(self.layout.journal(*node))
        };
        nodes.iter().try_for_each(|node| touch(node).map(drop))
    }

    /// Call it before each round. From the first on, the folder says where the newer files are.
    pub fn begin_round(&mut self) -> Result<()> {
        if !self.has_played {
            self.folder.note_away(&self.away)?;
            self.has_played = true;
        }
        Ok(())
    }

    pub fn count(&self) -> usize {
        self.hosts.len()
    }

    pub fn name(&self, node: NodeId) -> &Arc<str> {
        &self.hosts[self.host_of[node.index()]].name
    }

    pub fn ip(&self, node: NodeId) -> Ipv4Addr {
        self.hosts[self.host_of[node.index()]].ip
    }

    /// All hosts together.
    pub fn spent(&self) -> Spent {
        self.hosts.iter().fold(Spent::default(), |sum, Host { spent, .. }| Spent {
            cpu_micros: sum.cpu_micros.saturating_add(spent.cpu_micros),
            memory: sum.memory.saturating_add(spent.memory),
            cores: sum.cores.saturating_add(spent.cores),
        })
    }

    pub fn act(&mut self, node: NodeId, action: Action) -> Result<(), String> {
        self.agents.order(self.host_of[node.index()], &Order::Act(node, action));
        // An earlier copy must not bring back what the fault took.
        if matches!(action, Action::Wipe) { wipe(&self.layout, node) } else { Ok(()) }
    }

    /// Each host gets the frames once, however many of its nodes they are for.
    pub fn queue(&mut self, nodes: &[NodeId], frames: &[u8]) {
        let host_of = |node: &NodeId| self.host_of[node.index()];
        for run in nodes.chunk_by(|a, b| host_of(a) == host_of(b)) {
            self.agents.order(host_of(&run[0]), &Order::Tell(run.into(), frames.into()));
        }
    }

    pub fn flush(&mut self, node: NodeId, owes_answer: bool) {
        self.agents.order(self.host_of[node.index()], &Order::Flush { node, owes_answer });
    }

    pub fn tell_all(&mut self, order: &Order) {
        (0..self.agents.count()).for_each(|host| self.agents.order(host, order));
    }

    pub fn dispatch(&mut self) {
        self.agents.dispatch();
    }

    pub fn listen(&mut self, limit: Duration, events: &mut Vec<(NodeId, Event)>) {
        let backlog = std::mem::take(&mut self.backlog);
        let news = self.agents.listen(if backlog.is_empty() { limit } else { Duration::ZERO });
        for (host, news) in backlog.into_iter().chain(news) {
            let AwayHost { name, replicas, .. } = &self.away.hosts[host];
            match news {
                News::Report(Report::Replica(node, _))
                    if self.host_of.get(node.index()) != Some(&host) =>
                {
                    self.agents
                        .lose(host, format!("it spoke for replica {node}, which is not its own"));
                }
                News::Report(Report::Replica(node, mut event)) => {
                    if let Event::Died(reason) | Event::Terminated(reason) = &mut event {
                        *reason = format!("On the host {name}: {reason}");
                    }
                    events.push((node, event));
                }
                News::Report(Report::Usage(spent)) => self.hosts[host].spent = spent,
                News::Lost(why) | News::Report(Report::Failed(why)) => {
                    let who = words::replicas(replicas);
                    let reason = format!("The host {name} was lost, with {who}: {why}.");
                    events.push((NodeId(replicas[0]), Event::Terminated(reason)));
                }
                News::Report(_) => {}
            }
        }
    }

    /// Brings the folder's copy of these files up to date.
    pub fn refresh(&mut self, files: Files) -> Result<(), String> {
        let hosts = match files {
            Files::Journal(node) => self.host_of.get(node.index()).copied().into_iter().collect(),
            _ => (0..self.count()).collect::<Vec<_>>(),
        };
        let outcomes =
            fetch(&mut self.agents, &self.away, &self.layout, &hosts, files, &mut self.backlog);
        outcomes.into_iter().try_for_each(|(host, outcome)| {
            outcome.map_err(|why| {
                format!("cannot fetch the files of the host {}: {why}", self.agents.name(host))
            })
        })
    }

    /// Kills the replicas and moves their files into the folder. Returns a sentence on each host
    /// that still has some.
    pub fn shut_down(&mut self) -> Vec<String> {
        self.tell_all(&Order::Stop);
        self.agents.patience = LEAST_PATIENCE;
        let hosts: Vec<_> = (0..self.agents.count()).collect();
        if !std::mem::take(&mut self.has_played) {
            self.tell_all(&Order::Discard);
            return Vec::new();
        }
        let mut warnings = Vec::new();
        for (host, outcome) in
            fetch(&mut self.agents, &self.away, &self.layout, &hosts, Files::All, &mut self.backlog)
        {
            let away = &mut self.away.hosts[host];
            away.is_fetched = outcome.is_ok();
            warnings.extend(
                outcome.err().map(|why| {
                    format!("Not all was fetched, since {why}: {}.", away.whereabouts())
                }),
            );
        }
        // For the last figures of their use.
        self.listen(Duration::ZERO, &mut Vec::new());
        match self.folder.note_away(&self.away) {
            Ok(()) => {
                for host in hosts.into_iter().filter(|host| self.away.hosts[*host].is_fetched) {
                    self.agents.order(host, &Order::Discard);
                }
            }
            Err(error) => warnings.push(format!("The hosts keep their files: {error:#}.")),
        }
        self.agents.close();
        warnings
    }
}

impl Drop for Remote {
    fn drop(&mut self) {
        self.shut_down();
    }
}
