//! A whole testnet in one thread: the same stations as the processes, with queues for sockets.

use crate::plan::{self, Effect};
use crate::{
    Cluster, Director, Ending, Halt, Router, SharedPlan, Submissions, Transition, conduct,
};
use qscale_protocol::crypto::{KeyTable, LocalMemo, SecretKey};
use qscale_protocol::station::{
    Answer, Correct, DATAGRAM_HEADER, Dispatch, Links, OFFER_BYTES, Query, RoundReport, Standing,
    Station, Turn, travels_inline,
};
use qscale_protocol::{
    AcceptAll, Entry, Envelope, Genesis, MemoryArchive, NodeId, Replica, Round, Setup,
    SharedObjects,
};
use qscale_report::Report;
use qscale_scenario::Scenario;
use std::{rc::Rc, sync::Arc};

/// Plays a scenario to its last epoch, and judges it.
pub fn simulate(scenario: &Scenario) -> Report {
    let mut director = Director::new(scenario.clone());
    let mut simulator = Simulator::new(&director);
    let mut ending = Ending::default();
    while ending.halt.is_none() && !director.is_finished() {
        ending.halt = director.step(&mut simulator).err();
    }
    director.finish(&mut simulator, ending)
}

#[derive(Default)]
struct Member {
    /// `None` while it is crashed.
    station: Option<Box<Station>>,
    is_paused: bool,
    is_byzantine: bool,
    /// What it stored. It is kept only for a node that the plan restarts from its disk.
    log: Option<Vec<Entry>>,
    inbox: Vec<Envelope>,
}

/// What is on its way to one node.
#[derive(Default)]
struct Wire {
    envelopes: Vec<Envelope>,
    /// The last few bodies that it was offered, so that the bytes of each count once.
    bodies: [u64; 4],
}

pub struct Simulator {
    plan: SharedPlan,
    genesis: Arc<Genesis>,
    kappa: u8,
    objects: SharedObjects,
    memo: Rc<LocalMemo>,
    router: Router,
    members: Vec<Member>,
    wires: Vec<Wire>,
    turn: Turn,
}

impl Simulator {
    /// Starts every node of the director's plan at genesis.
    pub fn new(director: &Director) -> Self {
        let (scenario, shared) = (director.scenario(), director.plan());
        let plan = shared.borrow();
        let keys = KeyTable::from_seed(plan::scheme(scenario), scenario.seed, scenario.n);
        let mut simulator = Self {
            plan: shared.clone(),
            genesis: Arc::new(Genesis::new(plan.params.clone(), keys)),
            kappa: scenario.protocol.kappa,
            objects: SharedObjects::default(),
            memo: Rc::default(),
            router: Router::new(shared.clone()),
            members: Vec::new(),
            wires: plan.nodes().map(|_| Wire::default()).collect(),
            turn: Turn::default(),
        };
        for node in plan.nodes() {
            let crashes = plan.faults.iter().any(
                |fault| matches!(&fault.effect, Effect::Crash { who, .. } if who.contains(node)),
            );
            let station =
                Box::new(Station::new(node, simulator.fresh_replica(node), Box::new(Correct)));
            let log = crashes.then(Vec::new);
            simulator.members.push(Member { station: Some(station), log, ..Member::default() });
        }
        simulator
    }

    /// A node's replica, unless it is crashed. An adversary may look at it.
    pub fn replica(&self, node: NodeId) -> Option<&Replica> {
        Some(self.members.get(node.index())?.station.as_ref()?.replica())
    }

    fn fresh_replica(&self, node: NodeId) -> Replica {
        let (genesis, id) = (self.genesis.clone(), self.plan.borrow().replica_of(node));
        Replica::new(Setup {
            key: SecretKey::from_seed(genesis.keys.scheme(), genesis.params.seed, id),
            genesis,
            id,
            kappa: self.kappa,
            archive: Box::new(MemoryArchive::new(self.objects.clone())),
            memo: self.memo.clone(),
            application: Rc::new(AcceptAll),
        })
    }

    fn restart(&mut self, node: NodeId) -> Result<Standing, Halt> {
        let died = |why: String| Halt::Died {
            node,
            reason: format!("Replica {node} cannot restart: {why}."),
        };
        let mut replica = self.fresh_replica(node);
        let member = &mut self.members[node.index()];
        let log =
            member.log.as_ref().ok_or_else(|| died("its crash was not in the scenario".into()))?;
        for entry in log {
            replica.restore(entry).map_err(|error| died(error.to_string()))?;
        }
        Ok(member
            .station
            .insert(Box::new(Station::new(node, replica, Box::new(Correct))))
            .standing())
    }
}

impl Wire {
    /// The bytes that the transport would move for this message.
    fn cost(&mut self, dispatch: &Dispatch) -> usize {
        let parcel = &dispatch.parcel;
        if travels_inline(parcel) {
            return DATAGRAM_HEADER + parcel.size();
        }
        let id = parcel.id().words()[0];
        if self.bodies.contains(&id) {
            return DATAGRAM_HEADER + OFFER_BYTES;
        }
        self.bodies.rotate_right(1);
        self.bodies[0] = id;
        DATAGRAM_HEADER + OFFER_BYTES + parcel.size()
    }
}

impl Cluster for Simulator {
    fn change(
        &mut self,
        _: Round,
        transitions: &[(NodeId, Transition)],
    ) -> Result<Vec<(NodeId, Standing)>, Halt> {
        let mut started = Vec::new();
        for &(node, transition) in transitions {
            let member = &mut self.members[node.index()];
            match transition {
                Transition::Pause => member.is_paused = true,
                Transition::Resume => member.is_paused = false,
                Transition::Kill => {
                    *member = Member { log: member.log.take(), ..Member::default() };
                    self.router.forget(node);
                }
                Transition::Wipe => member.log = Some(Vec::new()),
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
        self.router.enter(round);
        let turn = &mut self.turn;
        for (member, node) in self.members.iter_mut().zip((0..).map(NodeId)) {
            let Some(station) = member.station.as_mut().filter(|_| !member.is_paused) else {
                continue;
            };
            if !member.is_byzantine
                && let Some(conduct) = conduct(&self.plan, node, round.epoch())
            {
                station.set_conduct(conduct);
                member.is_byzantine = true;
            }
            let submitted = submissions.get(&node).map_or(&[][..], Vec::as_slice);
            station.play(round, &mut member.inbox, submitted, &mut self.router, turn);
            if let Some(log) = member.log.as_mut().filter(|_| !turn.records.is_empty()) {
                log.push(Entry { round, records: std::mem::take(&mut turn.records) });
            }
            let from = station.replica().id();
            for dispatch in turn.dispatches.drain(..) {
                let wire = &mut self.wires[dispatch.to.index()];
                let traffic = &mut turn.report.traffic[dispatch.parcel.kind() as usize];
                traffic.bytes = traffic.bytes.saturating_add(wire.cost(&dispatch) as u32);
                let Dispatch { late, parcel, .. } = dispatch;
                wire.envelopes.push(Envelope { sent: round, node, from, late, parcel });
            }
            observe(node, &turn.report);
        }
        for (member, wire) in self.members.iter_mut().zip(&mut self.wires) {
            // Nothing is sent to a paused node, so an inbox that it has not read stays.
            if member.inbox.is_empty() {
                std::mem::swap(&mut member.inbox, &mut wire.envelopes);
            }
        }
        Ok(())
    }

    fn ask(&mut self, node: NodeId, query: Query) -> Result<Answer, Halt> {
        let station = self.members[node.index()].station.as_ref();
        let down =
            || Halt::Died { node, reason: format!("Replica {node} was asked while crashed.") };
        station.map(|station| station.answer(&query)).ok_or_else(down)
    }
}
