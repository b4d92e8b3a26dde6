//! Messages and bytes, by kind and by sender.

use qscale_protocol::driver::RoundReport;
use qscale_protocol::{Kind, NodeId};
use qscale_report::{KindTraffic, Traffic};

#[derive(Clone, Copy, Default)]
struct Sum {
    messages: u64,
    bytes: u64,
}

impl Sum {
    fn add(&mut self, messages: u64, bytes: u64) {
        self.messages += messages;
        self.bytes += bytes;
    }
}

pub struct Totals {
    by_kind: [Sum; Kind::COUNT],
    by_sender: Vec<Sum>,
    /// What each epoch's leader sent in that epoch.
    leaders: Sum,
}

impl Totals {
    pub fn new(nodes: usize) -> Self {
        Self {
            by_kind: Default::default(),
            by_sender: vec![Sum::default(); nodes],
            leaders: Sum::default(),
        }
    }

    /// Returns the report's messages and bytes.
    pub fn add(&mut self, node: NodeId, report: &RoundReport, leader: NodeId) -> (u64, u64) {
        let mut total = Sum::default();
        let sent =
            report.traffic.iter().enumerate().filter(|(_, sent)| **sent != Default::default());
        let sent = sent.map(|(kind, sent)| (node, kind, sent.messages, sent.bytes));
        let taken = report.bodies.iter().map(|body| (body.from, body.kind as usize, 0, body.bytes));
        for (sender, kind, messages, bytes) in sent.chain(taken) {
            let of_leader = (sender == leader).then_some(&mut self.leaders);
            let sums = [
                Some(&mut total),
                self.by_kind.get_mut(kind),
                self.by_sender.get_mut(sender.index()),
                of_leader,
            ];
            sums.into_iter().flatten().for_each(|sum| sum.add(messages.into(), bytes.into()));
        }
        (total.messages, total.bytes)
    }

    pub fn by_kind(&self) -> impl Iterator<Item = (&'static str, u64, u64)> {
        Kind::NAMES.into_iter().zip(self.by_kind).map(|(name, sum)| (name, sum.messages, sum.bytes))
    }

    pub fn per_epoch(&self, epochs: usize) -> Traffic {
        let mean = |total: u64| total as f64 / epochs.max(1) as f64;
        let most = |of: fn(&Sum) -> u64| mean(self.by_sender.iter().map(of).max().unwrap_or(0));
        let kinds = self.by_kind().filter(|(_, messages, bytes)| messages + bytes > 0);
        Traffic {
            messages_per_epoch: mean(self.by_kind.iter().map(|sum| sum.messages).sum()),
            bytes_per_epoch: mean(self.by_kind.iter().map(|sum| sum.bytes).sum()),
            leader_messages_per_epoch: mean(self.leaders.messages),
            leader_bytes_per_epoch: mean(self.leaders.bytes),
            busiest_messages_per_epoch: most(|sum| sum.messages),
            busiest_bytes_per_epoch: most(|sum| sum.bytes),
            by_kind: kinds
                .map(|(name, messages, bytes)| {
                    (
                        name.into(),
                        KindTraffic {
                            messages_per_epoch: mean(messages),
                            bytes_per_epoch: mean(bytes),
                        },
                    )
                })
                .collect(),
        }
    }
}
