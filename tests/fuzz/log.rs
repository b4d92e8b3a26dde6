//! A log into `Replica::restore`, and `submitted.jsonl`.

use super::chain::{CHAIN, Chain};
use super::{step, steps};
use qscale_chaos::recorded::{self, Recorded};
use qscale_node::store::{LOG_FORMAT, LogReader, Owner};
use qscale_protocol::{Height, NodeId, Output, ReplicaId, Round, Transaction};
use std::{cell::RefCell, rc::Rc};

/// An input's first byte says what follows.
const BYTES: u8 = 0;
/// Payloads, which get good checksums, so that edits get past them.
const PAYLOADS: u8 = 1;
const SUBMITTED: u8 = 2;

pub fn run(input: &[u8]) -> bool {
    CHAIN.with(|chain| match input.split_first() {
        Some((&BYTES, log)) => restore(chain, log),
        Some((&PAYLOADS, payloads)) => restore(chain, &framed(chain, payloads)),
        Some((&SUBMITTED, lines)) => Recorded::read(lines)
            .inspect(|recorded| assert!(recorded.intact_bytes <= lines.len() as u64))
            .is_ok(),
        _ => false,
    })
}

fn owner(chain: &Chain) -> Owner {
    Owner { chain_id: chain.genesis.chain_id(), id: ReplicaId(0) }
}

fn framed(chain: &Chain, payloads: &[u8]) -> Vec<u8> {
    let summed = |bytes: &[u8]| [bytes, &crc32fast::hash(bytes).to_le_bytes()].concat();
    let frame =
        |bytes: &[u8]| [summed(&(bytes.len() as u32).to_le_bytes()), summed(bytes)].concat();
    let owner = frame(&borsh::to_vec(&owner(chain)).unwrap());
    let mut log = [b"QSCLOG", &LOG_FORMAT.to_le_bytes()[..], &owner].concat();
    log.extend(steps(payloads).flat_map(|(_, payload)| frame(payload)));
    log
}

fn restore(chain: &Chain, log: &[u8]) -> bool {
    let Ok(mut reader) = LogReader::new(log, owner(chain)) else { return false };
    let objects = Rc::new(RefCell::new(chain.objects.borrow().clone()));
    let mut replica = chain.replica(ReplicaId(0), &objects);
    if !reader.all(|entry| entry.is_ok_and(|entry| replica.restore(&entry).is_ok())) {
        return false;
    }
    assert!(reader.intact_bytes() <= log.len() as u64);
    // Whatever it was restored to, it must be able to play on.
    (0..3).for_each(|_| replica.step(replica.round().next(), &[], &mut Output::default()));
    let (tip, blocks) = replica.ledger(2, Height(1), usize::MAX);
    assert_eq!(blocks.len() as u64, tip.height.0);
    true
}

pub fn seeds() -> Vec<Vec<u8>> {
    let transaction = Transaction::new(b"text".into());
    let lines = recorded::header_line()
        + &recorded::submitted_line(Round(7), NodeId(1), "74657874")
        + &recorded::acknowledged_line(transaction.id(), NodeId(1));
    CHAIN.with(|chain| {
        let payloads: Vec<_> =
            chain.log.iter().flat_map(|entry| step(0, &borsh::to_vec(entry).unwrap())).collect();
        [(BYTES, framed(chain, &payloads)), (PAYLOADS, payloads), (SUBMITTED, lines.into())]
            .map(|(kind, bytes)| [vec![kind], bytes].concat())
            .into()
    })
}
