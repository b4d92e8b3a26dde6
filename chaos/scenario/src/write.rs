//! A scenario as the TOML that reads back to it.

use std::fmt::Display;

use crate::units::{show_duration, show_size, show_span};
use crate::{
    Behaviour, Byzantine, Expect, FORMAT, Fault, FaultKind, Host, Load, Protocol, Scenario,
    Selector,
};

impl Scenario {
    /// The scenario with every default filled in. Reading it gives an equal scenario, except that
    /// a run without an end has no `epochs` key and so takes the default of whoever reads it.
    pub fn to_toml(&self) -> String {
        let mut out = Writer::default();
        out.bare("format", FORMAT);
        out.bare("n", self.n);
        out.bare("seed", self.seed);
        out.optional("epochs", self.epochs);
        out.optional("gst", self.gst);
        out.protocol(&self.protocol);
        out.host(&self.host);
        self.load.iter().for_each(|load| out.load(load));
        self.byzantine.iter().for_each(|entry| out.byzantine(entry));
        self.faults.iter().for_each(|fault| out.fault(fault));
        out.expect(&self.expect);
        out.text
    }
}

#[derive(Default)]
pub(crate) struct Writer {
    pub(crate) text: String,
}

impl Writer {
    fn protocol(&mut self, protocol: &Protocol) {
        self.header("[protocol]");
        self.quoted("model", protocol.model);
        self.bare("q", protocol.q);
        self.bare("kappa", protocol.kappa);
        self.share("p_sample", protocol.p_sample);
        self.share("p_vote", protocol.p_vote);
        self.share("p_prop", protocol.p_prop);
        self.quoted("leaders", protocol.leaders);
        self.bare("tenure", protocol.tenure);
        self.bare("forward_votes", protocol.forward_votes);
        self.quoted("commit_rule", protocol.commit_rule);
        self.optional("committee", protocol.committee);
        self.quoted("max_block", show_size(protocol.max_block.into()));
        for change in &protocol.changes {
            self.header("[[protocol.change]]");
            self.bare("from", change.from);
            self.bare("q", change.q);
            self.share("p_sample", change.p_sample);
            self.share("p_vote", change.p_vote);
            self.share("p_prop", change.p_prop);
        }
    }

    fn host(&mut self, host: &Host) {
        self.header("[host]");
        self.quoted("clock", host.clock);
        self.optional("round", host.round.map(|round| string(show_duration(round))));
        self.quoted("crypto", host.crypto);
        self.bare("share", host.share);
        self.bare("fsync", host.fsync);
        self.quoted("socket_buffer", show_size(host.socket_buffer.into()));
        self.quoted("max_disk", show_size(host.max_disk));
        self.quoted("stall_timeout", show_duration(host.stall_timeout));
    }

    fn load(&mut self, load: &Load) {
        self.header("[load]");
        self.bare("per_epoch", load.per_epoch);
        self.bare("size", load.size);
        self.bare("from", load.from);
        self.optional("until", load.until);
        self.optional("replay", load.replay.as_ref().map(|path| string(path.display())));
    }

    pub(crate) fn byzantine(&mut self, entry: &Byzantine) {
        self.header("[[byzantine]]");
        self.quoted("who", &entry.who);
        self.quoted("does", entry.does);
        if let Behaviour::Flood { rate } = entry.does {
            self.bare("rate", rate);
        }
        self.bare("from", entry.from);
    }

    pub(crate) fn fault(&mut self, fault: &Fault) {
        self.header("[[fault]]");
        self.quoted("kind", fault.kind.name());
        match &fault.kind {
            FaultKind::Partition { groups, hold, one_way } => {
                self.bare("groups", list(groups.iter().map(string)));
                self.bare("hold", hold);
                self.bare("one_way", one_way);
            }
            FaultKind::Delay { who, to, by } => {
                self.links(who, to);
                self.quoted("by", show_span(by));
            }
            FaultKind::Drop { who, to, rate }
            | FaultKind::Duplicate { who, to, rate }
            | FaultKind::Corrupt { who, to, rate } => {
                self.links(who, to);
                self.share("rate", *rate);
            }
            FaultKind::Bandwidth { who, to, limit } => {
                self.links(who, to);
                self.quoted("limit", show_size(*limit));
            }
            FaultKind::Zones { groups, latency } => {
                self.bare("groups", list(groups.iter().map(string)));
                let rows = latency
                    .iter()
                    .map(|row| list(row.iter().map(|&cell| string(show_duration(cell)))));
                self.bare("latency", list(rows));
            }
            FaultKind::Crash { who, wipe } => {
                self.quoted("who", who);
                self.bare("wipe", wipe);
            }
            FaultKind::Pause { who } => self.quoted("who", who),
            FaultKind::Skew { who, by } => {
                self.quoted("who", who);
                self.quoted("by", by);
            }
        }
        self.bare("from", fault.from);
        if fault.kind.is_process() {
            self.quoted("phase", fault.phase);
        }
        self.optional("until", fault.until);
    }

    fn expect(&mut self, expect: &Expect) {
        self.header("[expect]");
        self.quoted("safety", expect.safety);
        self.optional("commit_within", expect.commit_within);
        self.optional("min_height", expect.min_height);
        self.optional("safe_at_kappa", expect.safe_at_kappa);
    }

    fn links(&mut self, who: &Selector, to: &Selector) {
        self.quoted("who", who);
        self.quoted("to", to);
    }

    fn header(&mut self, header: &str) {
        self.text += &format!("\n{header}\n");
    }

    fn bare(&mut self, key: &str, value: impl Display) {
        self.text += &format!("{key} = {value}\n");
    }

    fn optional(&mut self, key: &str, value: Option<impl Display>) {
        if let Some(value) = value {
            self.bare(key, value);
        }
    }

    fn quoted(&mut self, key: &str, value: impl Display) {
        self.bare(key, string(value));
    }

    /// `Debug` gives the fewest digits that read back to the same bits.
    fn share(&mut self, key: &str, value: f64) {
        self.bare(key, format_args!("{value:?}"));
    }
}

fn string(value: impl Display) -> String {
    toml::Value::String(value.to_string()).to_string()
}

fn list(items: impl Iterator<Item = String>) -> String {
    format!("[{}]", items.collect::<Vec<_>>().join(", "))
}
