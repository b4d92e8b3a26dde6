//! A whole testnet in one thread: the same drivers as the processes, with queues for sockets.

use crate::listener::{Listener, Read};
use crate::network::{id_of, kind_of};
use crate::{
    Cluster, Director, Halt, Network, RunEnd, SharedSchedule, Submissions, Transition, strategy,
};
use qscale_node::store::{MemoryLog, Owner};
use qscale_node::transport::Meter;
use qscale_protocol::crypto::{KeyTable, SecretKey, SimulationCache, VerificationCache};
use qscale_protocol::driver::{
    Answer, Body, Correct, Dispatch, Driver, Links, NodeStatus, Query, Ready, RoundReport,
};
use qscale_protocol::{
    AppPanic, AppState, Draws, Entry, Envelope, Executor, Genesis, MemoryArchive, NodeId, Replica,
    Round, Setup, SharedObjects,
};
use qscale_report::RunReport;
use qscale_scenario::fault::ProcessFault;
use qscale_scenario::{Defaults, Script};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::{rc::Rc, sync::Arc};

#[derive(Default)]
struct Member {
    /// `None` while it is crashed.
    driver: Option<Box<Driver>>,
    executor: Executor,
    is_paused: bool,
    is_byzantine: bool,
    /// What it stored. It is kept only for a node that the plan restarts from its disk.
    log: Option<MemoryLog>,
    inbox: Vec<Envelope>,
    meter: Meter,
}

pub struct Simulator {
    schedule: SharedSchedule,
    genesis: Arc<Genesis>,
    kappa: u8,
    objects: SharedObjects,
    cache: Rc<dyn VerificationCache>,
    network: Network,
    members: Vec<Member>,
    /// What is on its way to each node.
    wires: Vec<Vec<Envelope>>,
    /// The bodies that the node being played had to get.
    fetched: Vec<Body>,
    is_shared: bool,
    ready: Ready,
    states: Vec<(NodeId, AppState)>,
}

impl Simulator {
    /// Plays a scenario to its last epoch, or to the default one if it has none, and judges it.
    pub fn run(script: &Script) -> RunReport {
        let mut director = Director::new(script.clone());
        director.set_epochs(script.epochs.or(Defaults::default().epochs));
        let (mut simulator, mut halt) = (Self::new(&director), None);
        while halt.is_none() && !director.is_finished() {
            halt = director.step(&mut simulator).err();
        }
        director.conclude(&mut simulator, RunEnd::after(halt))
    }

    /// Starts every node of the director's plan at genesis.
    pub fn new(director: &Director) -> Self {
        let script = director.script();
        let keys = KeyTable::from_seed(script.scheme(), script.seed, script.n);
        Self::with_cache(director, keys, Rc::new(SimulationCache::default()))
    }

    /// The same, for a caller that has the seed's keys already, and a cache that outlives the run.
    pub fn with_cache(
        director: &Director,
        keys: KeyTable,
        cache: Rc<dyn VerificationCache>,
    ) -> Self {
        let (script, shared) = (director.script(), director.schedule());
        let schedule = shared.borrow();
        let mut simulator = Self {
            schedule: shared.clone(),
            genesis: Arc::new(Genesis::new(schedule.params.clone(), keys)),
            kappa: script.protocol.kappa,
            objects: SharedObjects::default(),
            cache,
            network: Network::new(shared.clone()),
            members: Vec::new(),
            wires: schedule.nodes().map(|_| Vec::new()).collect(),
            fetched: Vec::new(),
            is_shared: script.host.share,
            ready: Ready::default(),
            states: Vec::new(),
        };
        for node in schedule.nodes() {
            let crashes = script.nemesis.is_some()
                || schedule.faults.iter().any(|fault| {
                    matches!(fault.action.effect().on_processes(), Some(ProcessFault::Crash(_)))
                        && (fault.timing.repeats() || fault.first.stops(node))
                });
            let (replica, executor) = simulator.fresh_replica(node);
            let driver = Some(Box::new(Driver::new(node, replica, Box::new(Correct))));
            let log = crashes.then(|| simulator.empty_log(node));
            simulator.members.push(Member { driver, executor, log, ..Member::default() });
        }
        simulator
    }

    /// Lets live commands crash any node, at the cost of memory that grows with the run. Call it
    /// before the first round.
    pub fn keep_every_log(&mut self) {
        for node in self.schedule.borrow().nodes() {
            self.members[node.index()].log = Some(self.empty_log(node));
        }
    }

    /// A node's replica, unless it is crashed. An adversary may look at it.
    pub fn replica(&self, node: NodeId) -> Option<&Replica> {
        Some(self.members.get(node.index())?.driver.as_ref()?.replica())
    }

    fn play_round(
        &mut self,
        round: Round,
        submissions: &Submissions,
        observe: &mut dyn FnMut(NodeId, &RoundReport),
        mut listener: Option<&mut dyn Listener>,
    ) -> Result<(), Halt> {
        self.network.enter(round);
        self.network.listen(listener.is_some());
        let ready = &mut self.ready;
        for (member, node) in self.members.iter_mut().zip((0..).map(NodeId)) {
            let Some(driver) = member.driver.as_mut().filter(|_| !member.is_paused) else {
                continue;
            };
            if !member.is_byzantine
                && let Some(strategy) = strategy(&self.schedule, node, round.epoch())
            {
                driver.set_strategy(strategy);
                member.is_byzantine = true;
            }
            let submitted = submissions.get(&node).map_or(&[][..], Vec::as_slice);
            if listener.is_some() {
                driver.keep_reads();
            }
            member.meter.receive(&member.inbox, self.is_shared, &mut self.fetched);
            let mut play =
                || driver.play(round, &mut member.inbox, submitted, &mut self.network, ready);
            if !member.is_byzantine {
                play();
            } else if catch_unwind(AssertUnwindSafe(play)).is_err() {
                // A behaviour may be a user's, and its panic would end a process too.
                let reason = format!("The behaviour of replica {node} panicked in round {round}.");
                return Err(Halt::Died { node, reason });
            }
            if let Some(listener) = listener.as_deref_mut() {
                tell_reads(driver, round, node, listener);
                self.network.tell(node, &ready.dispatches, listener);
                listener.reported(node, &ready.report);
            }
            if let Some(log) = member.log.as_mut().filter(|_| !ready.records.is_empty()) {
                let entry = Entry { round, records: std::mem::take(&mut ready.records) };
                log.append(&entry).map_err(|cause| {
                    let reason = format!("Replica {node} cannot write its log: {cause}.");
                    Halt::Died { node, reason }
                })?;
            }
            member.executor.follow(driver.replica()).map_err(|panic| stopped(node, &panic))?;
            self.states.extend(member.executor.take_states().into_iter().map(|it| (node, it)));
            let from = driver.replica().id();
            member.meter.send(&ready.dispatches, &mut ready.report);
            ready.report.bodies.append(&mut self.fetched);
            for Dispatch { to, late, parcel } in ready.dispatches.drain(..) {
                // Unlike `push`, this builds the envelope in its place, which is a tenth of a run.
                let envelope = || Envelope { sent: round, node, from, late, parcel };
                self.wires[to.index()].extend(std::iter::once_with(envelope));
            }
            observe(node, &ready.report);
        }
        for (member, wire) in self.members.iter_mut().zip(&mut self.wires) {
            // Nothing is sent to a paused node, so an inbox that it has not read stays.
            if member.inbox.is_empty() {
                std::mem::swap(&mut member.inbox, wire);
            }
        }
        Ok(())
    }

    fn empty_log(&self, node: NodeId) -> MemoryLog {
        let (schedule, chain_id) = (self.schedule.borrow(), self.genesis.chain_id());
        MemoryLog::new(Owner { chain_id, id: schedule.replica_of(node) }, schedule.fsync)
    }

    fn fresh_replica(&self, node: NodeId) -> (Replica, Executor) {
        let (genesis, id) = (self.genesis.clone(), self.schedule.borrow().replica_of(node));
        let executor = self.schedule.borrow().catalog.app().executor(node, self.kappa);
        let replica = Replica::new(Setup {
            key: SecretKey::from_seed(genesis.keys.scheme(), genesis.params.seed, id),
            genesis,
            id,
            kappa: self.kappa,
            archive: Box::new(MemoryArchive::new(self.objects.clone())),
            memo: self.cache.clone(),
            application: executor.validator(),
        });
        (replica, executor)
    }

    fn restart(&mut self, node: NodeId) -> Result<NodeStatus, Halt> {
        let died = |why: String| Halt::Died {
            node,
            reason: format!("Replica {node} cannot restart: {why}."),
        };
        let (mut replica, mut executor) = self.fresh_replica(node);
        let member = &mut self.members[node.index()];
        let log =
            member.log.as_mut().ok_or_else(|| died("its crash was not in the scenario".into()))?;
        for entry in &log.reopen().map_err(|error| died(error.to_string()))? {
            let restored = replica.restore(entry);
            executor.follow_restored(&replica).map_err(|panic| died(panic.to_string()))?;
            restored.map_err(|error| died(error.to_string()))?;
        }
        self.states.extend(executor.take_states().into_iter().map(|state| (node, state)));
        member.executor = executor;
        Ok(member.driver.insert(Box::new(Driver::new(node, replica, Box::new(Correct)))).status())
    }
}

fn stopped(node: NodeId, panic: &AppPanic) -> Halt {
    Halt::Died { node, reason: format!("Replica {node} had to stop: {panic}.") }
}

fn tell_reads(driver: &mut Driver, round: Round, to: NodeId, listener: &mut dyn Listener) {
    for (envelope, refusal) in driver.take_reads().filter(|(envelope, _)| envelope.node != to) {
        let Envelope { sent, node: from, late, parcel, .. } = envelope;
        let (id, kind, refusal) =
            (id_of(&parcel, late), kind_of(&parcel), refusal.map(|it| it.name()));
        listener.read(&Read { round, sent, from, to, id, kind, refusal });
    }
}

impl Cluster for Simulator {
    fn change(
        &mut self,
        _: Round,
        transitions: &[(NodeId, Transition)],
    ) -> Result<Vec<(NodeId, NodeStatus)>, Halt> {
        let mut started = Vec::new();
        for &(node, transition) in transitions {
            let member = &mut self.members[node.index()];
            match transition {
                Transition::Pause => member.is_paused = true,
                Transition::Resume => member.is_paused = false,
                Transition::Kill => {
                    *member = Member { log: member.log.take(), ..Member::default() };
                    self.network.forget(node);
                }
                Transition::Wipe => self.members[node.index()].log = Some(self.empty_log(node)),
                Transition::Start => started.push((node, self.restart(node)?)),
            }
        }
        Ok(started)
    }

    fn play(
        &mut self,
        round: Round,
        submissions: Submissions,
        observe: &mut dyn FnMut(NodeId, &RoundReport),
    ) -> Result<(), Halt> {
        self.play_round(round, &submissions, observe, None)
    }

    fn play_with(
        &mut self,
        round: Round,
        submissions: Submissions,
        observe: &mut dyn FnMut(NodeId, &RoundReport),
        listener: &mut dyn Listener,
    ) -> Result<(), Halt> {
        self.play_round(round, &submissions, observe, Some(listener))
    }

    fn take_states(&mut self) -> Vec<(NodeId, AppState)> {
        std::mem::take(&mut self.states)
    }

    fn cut_power(&mut self, node: NodeId, draws: &mut Draws) -> Result<(), Halt> {
        self.members[node.index()].log.iter_mut().for_each(|log| log.cut_power(draws));
        Ok(())
    }

    fn ask(&mut self, node: NodeId, query: Query) -> Result<Answer, Halt> {
        let driver = self.members[node.index()].driver.as_ref();
        let down =
            || Halt::Died { node, reason: format!("Replica {node} was asked while crashed.") };
        driver.map(|driver| driver.answer(&query)).ok_or_else(down)
    }
}
