//! The channel between the conductor and an agent, in both directions.

use super::control::{read, stream};
use qscale_node::agent::{Action, Event, Files, Greeting, Order, Piece, Report, RunPath, Spent};
use qscale_node::control::{NodeFrame, Notice};
use qscale_protocol::NodeId;
use std::path::Component;

/// An input's first byte says what follows.
const ORDERS: u8 = 0;
const REPORTS: u8 = 1;

pub fn run(input: &[u8]) -> bool {
    match input.split_first() {
        Some((&ORDERS, bytes)) => read(bytes, |order| {
            if let Order::Piece(piece) = order {
                stays_inside(&piece);
            }
        }),
        Some((&REPORTS, mut bytes)) => {
            Greeting::read(&mut bytes).is_some()
                && read(bytes, |report| {
                    if let Report::Piece(piece) = report {
                        stays_inside(&piece);
                    }
                })
        }
        _ => false,
    }
}

fn stays_inside(piece: &Piece) {
    let mut parts = piece.path.as_path().components();
    assert!(parts.all(|part| matches!(part, Component::Normal(_))), "{:?}", piece.path);
}

pub fn seeds() -> Vec<Vec<u8>> {
    let (node, path) = (NodeId(1), RunPath::new("chain/1/log").unwrap());
    let piece = Piece { path, is_first: true, bytes: b"text".into() };
    let orders = [
        Order::Piece(piece.clone()),
        Order::Act(node, Action::Start),
        Order::Tell(vec![node], b"text".into()),
        Order::Flush { node, owes_answer: true },
        Order::Fetch(Files::Journal(node)),
        Order::Play(vec![1, 2]),
    ];
    let reports = [
        Report::Opened { ip: [127, 0, 0, 1].into(), folder: "text".into() },
        Report::Replica(node, Event::Said(NodeFrame::Notice(Notice::Played(Box::default())))),
        Report::Replica(node, Event::Died("text".into())),
        Report::Usage(Spent::default()),
        Report::Piece(piece),
        Report::Played { place: 1, result: "{}".into() },
    ];
    let greeting = Greeting { network: "text".into(), program: vec!["version 1".into()] };
    let mut reports = stream(REPORTS, &reports);
    reports.splice(1..1, greeting.to_line().into_bytes());
    vec![stream(ORDERS, &orders), reports]
}
