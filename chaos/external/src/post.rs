//! The nodes' messages on their way, under the faults in force.

use crate::limits;
use crate::output::{IDLE_BYTES, Output};
use qscale_chaos::external::{NodeOutput, excerpt};
use qscale_chaos::listener::{Listener, Read, Sent};
use qscale_chaos::{Network, SharedSchedule};
use qscale_protocol::driver::{Links, RoundReport};
use qscale_protocol::{NodeId, Rejection, Round};
use std::collections::{BTreeMap, HashMap};
use std::rc::Rc;

/// What a held message costs beyond its line.
const HELD_OVERHEAD: usize = 128;

/// Whoever hears of each message in this round.
pub type Ear<'a, 'b> = &'a mut Option<&'b mut dyn Listener>;

/// What a listener is told of a message when it is read.
struct Label {
    /// Counts the messages of a run, in the order in which they were sent.
    id: u64,
    sent: Round,
    from: NodeId,
    kind: Box<str>,
}

struct Held {
    label: Label,
    late: u32,
    copies: usize,
    line: Box<[u8]>,
}

impl Held {
    fn cost(&self) -> usize {
        self.label.kind.len() + self.line.len() + HELD_OVERHEAD
    }
}

#[derive(Default)]
struct Mailbox {
    /// The lines that were sent in the last round and that no fault made late, and for a listener
    /// their labels.
    timely: Vec<u8>,
    labels: Vec<Label>,
    /// By the round in which each is due unless a fault ends first, and its id.
    held: BTreeMap<(Round, u64), Held>,
    /// The network's count of ended faults when it was last opened.
    heals: u64,
}

pub struct Post {
    schedule: SharedSchedule,
    network: Network,
    round: Round,
    mailboxes: Vec<Mailbox>,
    held_bytes: usize,
    count: u64,
    kinds: HashMap<Box<str>, Rc<str>>,
}

impl Post {
    pub fn new(schedule: SharedSchedule) -> Self {
        let mailboxes = schedule.borrow().nodes().map(|_| Mailbox::default()).collect();
        let (network, kinds) = (Network::new(schedule.clone()), HashMap::new());
        Self { network, schedule, round: Round(0), mailboxes, held_bytes: 0, count: 0, kinds }
    }

    pub fn enter(&mut self, round: Round) {
        self.round = round;
        self.network.enter(round);
    }

    /// A crash loses what waits for the node.
    pub fn forget(&mut self, node: NodeId) {
        let lost = std::mem::take(&mut self.mailboxes[node.index()]).held;
        self.held_bytes -= lost.values().map(Held::cost).sum::<usize>();
        self.network.forget(node);
    }

    /// Appends the lines that are due: the late ones and then the timely, each in the order sent.
    pub fn deliver(&mut self, to: NodeId, input: &mut Vec<u8>, ear: Ear) {
        let (mailbox, heals) = (&mut self.mailboxes[to.index()], self.network.heals());
        let has_healed = std::mem::replace(&mut mailbox.heals, heals) != heals;
        let last = (if has_healed { Round(u64::MAX) } else { self.round }, u64::MAX);
        let due = mailbox.held.extract_if(..=last, |_, Held { label, late, .. }| {
            !self.network.keeps((label.from, to), &label.kind, label.sent, *late)
        });
        let mut due: Vec<_> = due.map(|(_, held)| held).collect();
        due.sort_unstable_by_key(|held| held.label.id);
        for held in &due {
            self.held_bytes -= held.cost();
            (0..held.copies).for_each(|_| input.extend_from_slice(&held.line));
        }
        input.append(&mut mailbox.timely);
        mailbox.timely.shrink_to(IDLE_BYTES);
        if let Some(listener) = ear {
            let late = due.iter().flat_map(|held| std::iter::repeat_n(&held.label, held.copies));
            for label in late.chain(&mailbox.labels) {
                let mut read = Read::default();
                (read.round, read.sent, read.from, read.to) =
                    (self.round, label.sent, label.from, to);
                (read.id, read.kind) = (label.id, &label.kind);
                listener.read(&read);
            }
        }
        mailbox.labels.clear();
    }

    /// Sends what a node wrote, and adds to the two accounts of its round.
    pub fn send(
        &mut self,
        from: NodeId,
        output: &Output,
        is_silent: bool,
        (said, report): (&mut NodeOutput, &mut RoundReport),
        ear: Ear,
    ) {
        let schedule = self.schedule.clone();
        let schedule = schedule.borrow();
        let own = schedule.replica_of(from);
        for (place, (id, kind, line)) in output.messages().enumerate() {
            if id != own && is_silent {
                report.misdeeds += 1;
                continue;
            } else if id != own {
                self.count_traffic(kind, line.len(), said);
            }
            for to in schedule.copies(id) {
                self.count += 1;
                let mut sent = Sent::default();
                (sent.round, sent.from, sent.to, sent.id) = (self.round, from, to, self.count);
                (sent.kind, sent.bytes) = (kind, line.len());
                match to == from {
                    // What a node sends to itself crosses no link.
                    true => self.mailboxes[to.index()].timely.extend_from_slice(line),
                    false => self.cross(sent, line, place, report, ear),
                }
            }
        }
    }

    fn cross(&mut self, sent: Sent, line: &[u8], place: usize, report: &mut RoundReport, ear: Ear) {
        let (mut sent, late) = self.network.carry(sent, place, &mut report.affected);
        let (mailbox, copies) = (&mut self.mailboxes[sent.to.index()], sent.copies as usize);
        let label =
            || Label { id: sent.id, sent: sent.round, from: sent.from, kind: sent.kind.into() };
        if late == 0 {
            (0..copies).for_each(|_| mailbox.timely.extend_from_slice(line));
            mailbox.labels.extend((0..if ear.is_some() { copies } else { 0 }).map(|_| label()));
        } else {
            let held = Held { label: label(), late, copies, line: line.into() };
            if self.held_bytes + held.cost() <= limits::HELD_BYTES {
                self.held_bytes += held.cost();
                mailbox.held.insert((sent.round.next().plus(late.into()), sent.id), held);
            } else {
                sent.copies = 0;
                let before = report.rejected.pop().map_or(0, |(_, count)| count);
                report.rejected.push((Rejection::BufferFull, before + 1));
            }
        }
        if let Some(listener) = ear {
            listener.sent(&sent);
        }
    }

    fn count_traffic(&mut self, kind: &str, bytes: usize, said: &mut NodeOutput) {
        // Most messages are of the same type as the last.
        let name = match said.traffic.last() {
            Some((name, ..)) if **name == *kind => name.clone(),
            _ => self.name(kind),
        };
        match said.traffic.iter_mut().rfind(|(known, ..)| Rc::ptr_eq(known, &name)) {
            Some((_, messages, total)) => {
                (*messages, *total) = (*messages + 1, *total + bytes as u64)
            }
            None => said.traffic.push((name, 1, bytes as u64)),
        }
    }

    /// The name under which a type of message is counted.
    fn name(&mut self, kind: &str) -> Rc<str> {
        if let Some(name) = self.kinds.get(kind) {
            return name.clone();
        }
        let has_room = self.kinds.len() < limits::KINDS && kind.len() <= limits::KIND_BYTES;
        let kind = if has_room { kind } else { "other" };
        let name = || excerpt(kind, limits::KIND_BYTES).into();
        self.kinds.entry(kind.into()).or_insert_with(name).clone()
    }
}
