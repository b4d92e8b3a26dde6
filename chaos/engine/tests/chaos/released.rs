//! A program written against release 0.1.0.
#![allow(deprecated)]

use qscale_chaos::{Director, Ending, Network, Plan, Router, Schedule, Simulator, simulate};
use qscale_protocol::station::{Dispatch, Links};
use qscale_protocol::{NodeId, Parcel, ReplicaId, Round};
use qscale_scenario::{Command, Defaults, Overrides, Scenario};

fn every_fault() -> Scenario {
    let text = include_bytes!("../../../../tests/every_fault.toml");
    let overrides = Overrides { set: vec!["host.crypto=ideal".into()], ..Overrides::default() };
    Scenario::parse("", text, &overrides, Defaults::default()).unwrap()
}

#[test]
fn its_live_commands_replay() {
    let mut director = Director::new(every_fault());
    let (mut simulator, plan) = (Simulator::new(&director), director.plan().clone());
    let command = Command::parse(&["pause", "who=1", "until=4"], director.scenario()).unwrap();
    director.apply(command, &mut simulator).unwrap();
    assert_eq!(plan.borrow().faults.len(), every_fault().faults.len() + 1);
    while !director.is_finished() {
        director.step(&mut simulator).unwrap();
    }
    let report = director.finish(&mut simulator, Ending::default());
    assert_eq!(report.digest, simulate(director.scenario()).digest);
}

#[test]
fn its_router_judges_as_the_network_does() {
    let scenario = every_fault();
    let plan = Plan::decode(&borsh::to_vec(&Plan::new(&scenario)).unwrap()).unwrap();
    let mut router = Router::new(plan.shared());
    let mut network = Network::new(Schedule::new(&scenario.clone().into()).shared());
    let mut touched = 0;
    for round in (1..=3 * scenario.epochs.unwrap()).map(Round) {
        let [old, new] = [&mut router as &mut dyn Links, &mut network].map(|links| {
            let (mut dispatches, mut affected) = (Vec::new(), Vec::new());
            links.enter(round);
            for from in (0..scenario.n).map(NodeId) {
                let everyone =
                    (0..scenario.n).map(|to| (ReplicaId(to), Parcel::decode(&[255; 99])));
                links.route(from, &mut everyone.collect(), &mut dispatches, &mut affected);
            }
            let fate = |Dispatch { to, late, parcel }| (to, late, *Parcel::id(&parcel));
            (dispatches.into_iter().map(fate).collect::<Vec<_>>(), affected)
        });
        assert_eq!(old, new, "round {round}");
        touched += old.1.len();
    }
    assert!(touched > 0);
}
