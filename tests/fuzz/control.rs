//! The control channel in both directions, and the plan of faults that it carries.

use super::chain::{CHAIN, ROUNDS};
use borsh::{BorshDeserialize, BorshSerialize};
use qscale_chaos::{Network, Schedule};
use qscale_node::WallClock;
use qscale_node::control::{
    Command, ConductorFrame, Decoder, Launch, NodeFrame, Notice, Played, encode,
};
use qscale_node::transport::{Endpoint, RunSecret};
use qscale_protocol::crypto::Scheme;
use qscale_protocol::driver::{Answer, Links, Query};
use qscale_protocol::{Envelope, Height, NodeId, Payload, ReplicaId, Round, Transaction};
use std::io::Read;
use std::time::{Duration, UNIX_EPOCH};

/// An input's first byte says what follows.
const COMMANDS: u8 = 0;
const NOTICES: u8 = 1;
const PLAN: u8 = 2;

pub fn run(input: &[u8]) -> bool {
    match input.split_first() {
        Some((&COMMANDS, stream)) => read(stream, obey),
        Some((&NOTICES, stream)) => read(stream, |frame| {
            if let NodeFrame::Notice(Notice::Played(played)) = frame {
                qscale_node::describe(&played.report, &mut String::new());
            }
        }),
        Some((&PLAN, plan)) => route(plan),
        _ => false,
    }
}

/// Feeds a stream in uneven pieces. What comes out must encode to the same bytes.
pub fn read<T: BorshSerialize + BorshDeserialize>(stream: &[u8], mut take: impl FnMut(T)) -> bool {
    let (mut decoder, mut rest, mut again) = (Decoder::default(), stream, Vec::new());
    let piece = 1 + stream.len() as u64 % 97;
    while decoder.fill(rest.by_ref().take(piece)).unwrap().0 > 0 {
        while let Some(value) = decoder.take().transpose() {
            let Ok(value) = value else { return false };
            encode(&value, &mut again);
            take(value);
        }
    }
    assert!(stream.starts_with(&again), "a second encoding");
    again.len() == stream.len()
}

fn obey(frame: ConductorFrame) {
    let ConductorFrame::Command(command) = frame else { return };
    match command {
        Command::Launch(launch) => _ = launch.params.validate(),
        Command::Plan(plan) => _ = route(&plan),
        Command::KeepTime(clock) => {
            for clock in [i64::MIN, i64::MAX].map(|by| clock.skewed(by)) {
                clock.until(clock.now().next());
            }
        }
        _ => {}
    }
}

/// Sends a few messages through a plan, in each round in which a fault begins.
fn route(plan: &[u8]) -> bool {
    let Ok(plan) = Schedule::decode(plan, &Default::default()) else { return false };
    let rounds: Vec<_> = plan.faults.iter().take(16).map(|fault| fault.timing.start).collect();
    let (plan, payload) = (plan.shared(), Payload::decode(b"text"));
    let (mut router, node) = (Network::new(plan.clone()), NodeId(1));
    for sent in rounds {
        router.enter(sent);
        let mut sends = [0, 2, 5, 30].map(|to| (ReplicaId(to), payload.clone())).into();
        let mut dispatches = Vec::new();
        router.route(node, &mut sends, &mut dispatches, &mut Vec::new());
        for dispatch in dispatches {
            let (from, late, payload) = (router.replica_of(node), dispatch.late, dispatch.parcel);
            router.holds_back(&Envelope { sent, node, from, late, parcel: payload }, dispatch.to);
        }
        plan.borrow().skew(node, sent);
        qscale_chaos::strategy(&plan, node, sent.epoch());
    }
    true
}

pub fn stream(kind: u8, values: &[impl BorshSerialize]) -> Vec<u8> {
    let mut bytes = vec![kind];
    values.iter().for_each(|value| encode(value, &mut bytes));
    bytes
}

pub fn seeds() -> Vec<Vec<u8>> {
    let plan = Schedule::new(&super::scenario::everything());
    let launch = Launch {
        node: NodeId(0),
        id: ReplicaId(0),
        params: plan.params.clone(),
        scheme: Scheme::Ideal,
        secret: [1; 32],
        kappa: 2,
        share: true,
        fsync: false,
        socket_buffer: 1 << 20,
    };
    let commands = [
        Command::Launch(Box::new(launch)),
        Command::Peers(vec![1, 2]),
        Command::Submit(vec![Transaction::new(b"text".into())]),
        Command::Play { round: Round(1), senders: vec![NodeId(1)] },
        Command::KeepTime(WallClock::new(Round(1), UNIX_EPOCH, Duration::from_secs(1))),
        Command::Query(Query::Ledger { kappa: 2, from: Height(1), limit: 9 }),
    ];
    let notices = CHAIN.with(|chain| {
        let mut replica = chain.replica(ReplicaId(0), &chain.objects);
        chain.log.iter().for_each(|entry| _ = replica.restore(entry).unwrap());
        let (tip, blocks) = replica.ledger(2, Height(1), 1);
        let report = chain.reports[ROUNDS as usize - 2].clone();
        [
            Notice::Played(Box::new(Played { report, ..Played::default() })),
            Notice::Answer(Answer::Ledger { tip, blocks }),
            Notice::Failed("text".into()),
        ]
    });
    let plan = [vec![PLAN], plan.encode_from(Round(1))].concat();
    let sealed = [
        ConductorFrame::Seal { ip: [127, 0, 0, 1].into(), secret: RunSecret([1; 32]), life: 1 },
        ConductorFrame::Endpoints(vec![Endpoint::DOWN]),
    ];
    vec![stream(COMMANDS, &commands), stream(COMMANDS, &sealed), stream(NOTICES, &notices), plan]
}
