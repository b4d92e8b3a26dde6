//! Follows each message from its sender until its fate is known.

use super::{Fate, Filter, TracedMessage};
use crate::Replay;
use crate::sentences::KIND_CHARS;
use crate::setting::Setting;
use qscale_chaos::Director;
use qscale_chaos::external::excerpt;
use qscale_chaos::listener::{Listener, Read, Sent, Touch};
use qscale_chaos::observer::State;
use qscale_protocol::{Hash, Message, NodeId, Payload, Round};
use std::collections::{BTreeMap, BTreeSet};

/// Messages that wait to be written behind an older one whose fate is open: some 60 MB.
const MAX_WAITING: usize = 200_000;

/// A message on its way: the receiver, the round sent, the sender, its content and its number.
type Flight = (NodeId, Round, NodeId, u64, u64);

pub struct Tracker<'a> {
    filter: &'a Filter,
    setting: Setting,
    chain_id: Option<Hash>,
    /// The last payload whose block was named, since each is sent many times in a row.
    named: Option<(Hash, Option<String>)>,
    count: u64,
    /// By number, which is the order of sending.
    open: BTreeMap<u64, TracedMessage>,
    settled: BTreeMap<u64, TracedMessage>,
    flights: BTreeSet<Flight>,
    /// By node, how many traced messages it has sent and read in this round.
    places: Vec<(u32, u32)>,
}

impl<'a> Tracker<'a> {
    pub fn new(replay: &Replay, filter: &'a Filter) -> Self {
        let setting = Setting::new(replay.director());
        Self {
            filter,
            places: vec![(0, 0); setting.nodes().len()],
            setting,
            chain_id: replay.chain_id(),
            named: None,
            count: 0,
            open: BTreeMap::new(),
            settled: BTreeMap::new(),
            flights: BTreeSet::new(),
        }
    }

    pub fn listens_in(&self, round: Round) -> bool {
        self.filter.epochs.as_ref().is_none_or(|epochs| round.epoch().0 >= *epochs.start())
    }

    pub fn is_idle(&self) -> bool {
        self.open.is_empty()
    }

    /// A crash loses all that its victim had not read.
    pub fn end_round(&mut self, director: &Director) {
        self.places.fill((0, 0));
        let observer = director.observer();
        let crashed =
            (0..).map(NodeId).zip(observer.nodes()).filter(|(_, it)| it.state == State::Crashed);
        for (node, _) in crashed {
            let first = |node: NodeId| (node, Round(0), NodeId(0), 0, 0);
            let lost: Vec<_> =
                self.flights.extract_if(first(node)..first(NodeId(node.0 + 1)), |_| true).collect();
            for (.., number) in lost {
                let crash = self.setting.stopping(node, observer.round());
                self.settle(number, |message| {
                    // A delay that held it back counted it, so that fault stays the one named.
                    message.fault = message.fault.or(crash);
                    (message.fate, message.reason) = (Fate::Dropped, Some("receiver_crashed"));
                });
            }
        }
    }

    /// Those that no open message precedes, and any that there is no room for.
    pub fn take_settled(&mut self) -> impl Iterator<Item = TracedMessage> {
        let first_open = self.open.first_key_value().map_or(u64::MAX, |(number, _)| *number);
        std::iter::from_fn(move || {
            let is_full = self.settled.len() > MAX_WAITING;
            self.settled
                .first_entry()
                .filter(|it| is_full || *it.key() < first_open)
                .map(|it| it.remove())
        })
    }

    pub fn finish(mut self) -> impl Iterator<Item = TracedMessage> {
        self.settled.append(&mut self.open);
        self.settled.into_values()
    }

    fn settle(&mut self, number: u64, change: impl FnOnce(&mut TracedMessage)) {
        if let Some(mut message) = self.open.remove(&number) {
            change(&mut message);
            self.settled.insert(number, message);
        }
    }

    fn block_of(&mut self, payload: &Payload) -> Option<String> {
        let chain_id = self.chain_id?;
        if self.named.as_ref().is_none_or(|(id, _)| id != payload.id()) {
            let block = payload.message().and_then(|message| match message {
                Message::Proposal(proposal) => Some(proposal.block.reference(chain_id)),
                Message::Vote(vote) => Some(vote.block),
                Message::Certificate(certificate) | Message::Conflict([certificate, _]) => {
                    Some(certificate.block)
                }
                Message::Fetch(fetch) => Some(fetch.want),
                Message::Blocks(page) => page.last().map(|last| last.block.reference(chain_id)),
                Message::Transactions(_) => None,
            });
            self.named = Some((*payload.id(), block.map(|block| block.hash.to_string())));
        }
        self.named.as_ref()?.1.clone()
    }
}

impl Listener for Tracker<'_> {
    fn sent(&mut self, sent: &Sent) {
        let (Filter { epochs, replica, kinds }, epoch) = (self.filter, sent.round.epoch().0);
        let (from, to) = (self.setting.id(sent.from), self.setting.id(sent.to));
        let is_wanted = epochs.as_ref().is_none_or(|epochs| epochs.contains(&epoch))
            && replica.is_none_or(|id| id == from || id == to)
            && (kinds.is_empty() || kinds.iter().any(|kind| kind == sent.kind));
        if !is_wanted {
            return;
        }
        let worst = sent.touches.iter().min_by_key(|(_, touch)| *touch);
        let several =
            sent.touches.iter().map(|(fault, _)| *fault).filter(|_| sent.touches.len() > 1);
        let is_too_much =
            sent.copies == 0 && !matches!(worst, Some((_, Touch::Lost | Touch::ReceiverDown)));
        let message = TracedMessage {
            round: sent.round.0,
            epoch,
            from,
            to,
            from_twin: from != sent.from.0,
            to_twin: to != sent.to.0,
            kind: excerpt(sent.kind, KIND_CHARS),
            block: sent.payload.and_then(|payload| self.block_of(payload)),
            bytes: sent.bytes,
            fate: if sent.copies == 0 { Fate::Dropped } else { Fate::Pending },
            read_in: None,
            fault: worst.map(|(fault, _)| *fault),
            faults: several.collect(),
            reason: if is_too_much { Some("over_limit") } else { worst.map(|(_, it)| it.name()) },
            places: (self.places[sent.from.index()].0, 0),
        };
        self.places[sent.from.index()].0 += 1;
        self.count += 1;
        if sent.copies == 0 {
            self.settled.insert(self.count, message);
        } else {
            self.open.insert(self.count, message);
            self.flights.insert((sent.to, sent.round, sent.from, sent.id, self.count));
        }
    }

    /// The second copy of a duplicate finds its message settled already.
    fn read(&mut self, read: &Read) {
        let flight = |number| (read.to, read.sent, read.from, read.id, number);
        let Some(&found) = self.flights.range(flight(0)..=flight(u64::MAX)).next() else { return };
        self.flights.remove(&found);
        let place = self.places[read.to.index()].1;
        self.places[read.to.index()].1 += 1;
        self.settle(found.4, |message| {
            message.fate = if read.refusal.is_some() { Fate::Rejected } else { Fate::Delivered };
            (message.read_in, message.places.1) = (Some(read.round.0), place);
            message.reason = read.refusal.or(message.reason);
        });
    }
}
