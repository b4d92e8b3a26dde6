//! What one replica read, refused and was kept from reading in one epoch.

use crate::Step;
use crate::sentences::{KIND_CHARS, counted, joined, replicas};
use crate::setting::Setting;
use qscale_chaos::NodeSet;
use qscale_chaos::external::excerpt;
use qscale_chaos::listener::{Listener, Read, Sent, Touch};
use qscale_protocol::{Epoch, NodeId};
use std::collections::BTreeMap;

/// Of kinds, reasons and faults, each.
const MAX_LISTED: usize = 8;

#[derive(Default)]
struct Mailbox {
    senders: NodeSet,
    read: BTreeMap<String, u64>,
    refused: BTreeMap<&'static str, u64>,
    /// By fault.
    kept_away: BTreeMap<usize, u64>,
}

pub struct Mail {
    epoch: Epoch,
    boxes: BTreeMap<NodeId, Mailbox>,
}

impl Mail {
    pub fn new(epoch: Epoch, nodes: impl IntoIterator<Item = NodeId>) -> Self {
        Self { epoch, boxes: nodes.into_iter().map(|node| (node, Mailbox::default())).collect() }
    }

    pub fn steps(&self, setting: &Setting, node: NodeId) -> Vec<Step> {
        let Some(mail) = self.boxes.get(&node) else { return Vec::new() };
        let list = |parts: &mut dyn Iterator<Item = String>| {
            joined(&parts.take(MAX_LISTED).collect::<Vec<_>>())
        };
        let mut texts = Vec::new();
        if !mail.read.is_empty() {
            texts.push(format!(
                "It read {} from {}: {}.",
                counted(mail.read.values().sum::<u64>(), "message"),
                replicas(&setting.ids(&mail.senders)),
                list(&mut mail.read.iter().map(|(kind, count)| format!("{count} `{kind}`"))),
            ));
        }
        if !mail.refused.is_empty() {
            let mut reasons = mail.refused.iter().map(|(why, count)| format!("{count} as `{why}`"));
            texts.push(format!("It refused {}.", list(&mut reasons)));
        }
        if !mail.kept_away.is_empty() {
            let mut faults = mail.kept_away.iter().map(|(fault, count)| {
                format!("{} by {}", counted(*count, "message"), setting.fault(*fault))
            });
            texts.push(format!("Lost or delayed on the way to it: {}.", list(&mut faults)));
        }
        texts.into_iter().map(|text| Step::new(self.epoch, text)).collect()
    }
}

impl Listener for Mail {
    fn sent(&mut self, message: &Sent) {
        if message.round.epoch() == self.epoch
            && let Some(mail) = self.boxes.get_mut(&message.to)
        {
            let hinders = |touch| !matches!(touch, Touch::Duplicated | Touch::Corrupted);
            for (fault, _) in message.touches.iter().filter(|(_, touch)| hinders(*touch)) {
                *mail.kept_away.entry(*fault).or_default() += 1;
            }
        }
    }

    fn read(&mut self, message: &Read) {
        if message.round.epoch() == self.epoch
            && let Some(mail) = self.boxes.get_mut(&message.to)
        {
            mail.senders.insert(message.from);
            *mail.read.entry(excerpt(message.kind, KIND_CHARS)).or_default() += 1;
            if let Some(reason) = message.refusal {
                *mail.refused.entry(reason).or_default() += 1;
            }
        }
    }
}
