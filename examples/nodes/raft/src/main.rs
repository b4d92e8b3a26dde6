//! TiKV's `raft` crate as a node. An entry's index is its height.
//!
//! `--forget-log` and `--forget-vote` each plant a flaw in what a restart reads back.

use anyhow::{Result, bail};
use protobuf::Message as _;
use raft::prelude::{ConfState, Config, Entry, HardState, Message, RawNode};
use raft::{StateRole, storage::MemStorage};
use rand::{Rng, SeedableRng, rngs::StdRng};
use serde::{Deserialize, Serialize};
use serde_json::json;
use std::collections::BTreeSet;
use wire::{Init, Journal, Node, Out};

const ELECTION_TICKS: usize = 8;
const HEARTBEAT_TICKS: usize = 2;
/// The leader adds an entry this often, so that the log grows with no load too.
const IDLE_TICKS: u64 = 3;
/// A proposal can be lost, so a transaction is proposed again until it is applied.
const RETRY_TICKS: u64 = 20;

#[derive(Clone, Copy, PartialEq)]
enum Flaw {
    ForgetLog,
    ForgetVote,
}

#[derive(Serialize, Deserialize)]
enum Record {
    /// It replaces the entries from its index on.
    Entry {
        index: u64,
        term: u64,
        data: String,
    },
    State {
        term: u64,
        vote: u64,
        commit: u64,
    },
}

/// Raft's own encoding, under a name that `only` can match.
#[derive(Serialize, Deserialize)]
struct Body {
    r#type: String,
    protobuf: String,
}

struct Raft {
    raw: RawNode<MemStorage>,
    journal: Journal,
    random: StdRng,
    election_timeout: usize,
    /// Each transaction that is not applied yet, with the round in which to propose it.
    pending: Vec<(u64, String)>,
    applied: BTreeSet<String>,
}

impl Raft {
    fn start(init: Init, flaw: Option<Flaw>) -> Result<Self> {
        // Raft keeps id 0 for "nobody".
        let voters = ConfState::from((1..=init.n, []));
        let storage = MemStorage::new_with_conf_state(voters);
        let (mut journal, mut records) = Journal::open(&init.dir.join("raft.jsonl"))?;
        if flaw == Some(Flaw::ForgetLog) {
            journal.clear()?;
            records.clear();
        }
        for record in records {
            match record {
                Record::Entry { index, term, data } => {
                    let entry = Entry { index, term, data: data.into(), ..Entry::default() };
                    storage.wl().append(&[entry])?;
                }
                Record::State { term, vote, commit } => {
                    let vote = if flaw == Some(Flaw::ForgetVote) { 0 } else { vote };
                    let state = HardState { term, vote, commit, ..HardState::default() };
                    storage.wl().set_hardstate(state);
                }
            }
        }
        let config = Config {
            election_tick: ELECTION_TICKS,
            heartbeat_tick: HEARTBEAT_TICKS,
            max_size_per_msg: 1 << 20,
            pre_vote: true,
            check_quorum: true,
            ..Config::new(init.id + 1)
        };
        Ok(Self {
            raw: RawNode::new(&config, storage, &slog::Logger::root(slog::Discard, slog::o!()))?,
            journal,
            random: StdRng::seed_from_u64(init.seed.rotate_left(20) ^ init.id),
            election_timeout: ELECTION_TICKS,
            pending: Vec::new(),
            applied: BTreeSet::new(),
        })
    }

    /// Stores, sends and applies all that Raft has ready. Nothing leaves before the tick is answered.
    fn flush(&mut self, out: &mut Out) -> Result<()> {
        while self.raw.has_ready() {
            let mut ready = self.raw.ready();
            for Entry { index, term, data, .. } in ready.entries() {
                let data = String::from_utf8(data.to_vec())?;
                self.journal.append(&Record::Entry { index: *index, term: *term, data })?;
            }
            self.raw.store().wl().append(ready.entries())?;
            if let Some(state @ &HardState { term, vote, commit, .. }) = ready.hs() {
                self.journal.append(&Record::State { term, vote, commit })?;
                self.raw.store().wl().set_hardstate(state.clone());
            }
            send(ready.take_messages(), out)?;
            send(ready.take_persisted_messages(), out)?;
            self.apply(ready.take_committed_entries(), out)?;
            let mut rest = self.raw.advance(ready);
            send(rest.take_messages(), out)?;
            self.apply(rest.take_committed_entries(), out)?;
            self.raw.advance_apply();
        }
        Ok(())
    }

    fn apply(&mut self, entries: Vec<Entry>, out: &mut Out) -> Result<()> {
        for entry in entries {
            let data = str::from_utf8(&entry.data)?;
            let tx = data.strip_prefix("tx ").filter(|tx| self.applied.insert(tx.to_string()));
            let (value, txs) = (format!("term {} {data}", entry.term), Vec::from_iter(tx));
            let height = entry.index;
            out.report(json!({"type": "commit", "height": height, "value": value, "txs": txs}))?;
        }
        Ok(())
    }
}

fn send(messages: Vec<Message>, out: &mut Out) -> Result<()> {
    for message in messages {
        let protobuf = hex::encode(message.write_to_bytes()?);
        out.send(message.to - 1, &Body { r#type: format!("{:?}", message.msg_type), protobuf })?;
    }
    Ok(())
}

impl Node for Raft {
    type Message = Body;

    fn receive(&mut self, _from: u64, body: Body, _out: &mut Out) -> Result<()> {
        match self.raw.step(Message::parse_from_bytes(&hex::decode(body.protobuf)?)?) {
            Ok(()) | Err(raft::Error::ProposalDropped) => Ok(()),
            Err(error) => Err(error.into()),
        }
    }

    fn submit(&mut self, tx: String) -> Result<()> {
        self.pending.push((0, tx));
        Ok(())
    }

    fn tick(&mut self, round: u64, out: &mut Out) -> Result<()> {
        // The crate draws its timeouts from the operating system. These come from the seed.
        if self.raw.raft.election_elapsed == 0 {
            self.election_timeout = self.random.gen_range(ELECTION_TICKS..2 * ELECTION_TICKS);
        }
        self.raw.raft.set_randomized_election_timeout(self.election_timeout);
        self.raw.tick();

        self.pending.retain(|(_, tx)| !self.applied.contains(tx));
        for (due, tx) in self.pending.iter_mut().filter(|(due, _)| *due <= round) {
            if self.raw.propose(Vec::new(), format!("tx {tx}").into()).is_ok() {
                *due = round + RETRY_TICKS;
            }
        }
        if self.raw.raft.state == StateRole::Leader && round.is_multiple_of(IDLE_TICKS) {
            let data = format!("from n{} in round {round}", self.raw.raft.id - 1);
            self.raw.propose(Vec::new(), data.into())?;
        }
        self.flush(out)?;

        let raft = &self.raw.raft;
        let leader = raft.leader_id.checked_sub(1).map(|id| format!("n{id}"));
        let role = format!("{:?}", raft.state);
        out.report(json!({"type": "state", "leader": leader, "term": raft.term, "role": role}))
    }
}

fn main() -> Result<()> {
    let flaw = match std::env::args().nth(1).as_deref() {
        None => None,
        Some("--forget-log") => Some(Flaw::ForgetLog),
        Some("--forget-vote") => Some(Flaw::ForgetVote),
        Some(other) => bail!("{other} is neither --forget-log nor --forget-vote"),
    };
    wire::serve(|init, _| Raft::start(init, flaw))
}
