//! Finding the longest time that a running correct replica went without a commit.

use crate::sentences::{counted, replicas, sentence, span};
use qscale_chaos::{NodeSet, Observer};
use qscale_protocol::{Epoch, Height, NodeId};

#[derive(Clone, Debug)]
pub struct Stall {
    /// The epoch of the last commit before it, and its own last epoch.
    pub after: Epoch,
    pub last: Epoch,
    /// Those that waited for all of it, or nearly.
    pub victims: NodeSet,
    pub is_over: bool,
}

impl Stall {
    pub fn first(&self) -> Epoch {
        self.after.next()
    }

    pub fn length(&self) -> u64 {
        self.last.since(self.after)
    }

    /// Of the whole chain, or of some replicas that were left behind.
    pub fn sentence(&self, left_behind: Option<&Vec<u32>>) -> String {
        sentence(&format!(
            "{} committed nothing for {} ({}){}{}",
            left_behind.map_or("the chain".into(), |ids| replicas(ids)),
            counted(self.length(), "epoch"),
            span(self.first(), self.last),
            if self.is_over { "" } else { ", up to the last one played" },
            if left_behind.is_some() { ", while others went on" } else { "" },
        ))
    }
}

pub struct Stalls {
    /// By node: its height, and the last epoch in which that grew or the node did not count.
    waits: Vec<(Height, Epoch)>,
    /// The epochs that the first commit takes with no fault.
    start_up: u64,
    /// Earlier epochs do not count.
    from: Epoch,
    pub longest: Option<Stall>,
}

impl Stalls {
    pub fn new(start_up: u64, from: Epoch) -> Self {
        Self { waits: Vec::new(), start_up, from, longest: None }
    }

    /// The last commit of whoever has waited longest.
    pub fn waiting_since(&self) -> Epoch {
        self.waits.iter().map(|(_, since)| *since).min().unwrap_or_default()
    }

    pub fn end_epoch(&mut self, observer: &Observer) {
        let epoch = observer.round().epoch();
        self.waits.resize(observer.nodes().len(), Default::default());
        for ((node, view), (height, since)) in
            (0..).map(NodeId).zip(observer.nodes()).zip(&mut self.waits)
        {
            let has_grown = std::mem::replace(height, view.committed.height) < *height;
            if has_grown || epoch < self.from || !observer.is_running_and_correct(node) {
                *since = epoch;
            }
        }
        let after = self.waiting_since();
        let weight = |after: Epoch, last: Epoch| match after {
            Epoch(0) => last.minus(self.start_up).0,
            _ => last.since(after),
        };
        if let Some(longest) = &mut self.longest {
            longest.is_over = true;
        }
        if weight(after, epoch) > self.longest.as_ref().map_or(0, |it| weight(it.after, it.last)) {
            let nearly = after.plus(epoch.since(after) / 4);
            let waited =
                (0..).map(NodeId).zip(&self.waits).filter(|(_, (_, since))| *since <= nearly);
            let victims = waited.map(|(node, _)| node).collect();
            self.longest = Some(Stall { after, last: epoch, victims, is_over: false });
        }
    }
}
