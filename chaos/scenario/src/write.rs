//! A scenario as the TOML that reads back to it.

use crate::fault::Settings;
use crate::units::{show_duration, show_size};
use crate::{
    ByzantineEntry, Change, Expectations, FORMAT, FaultEntry, Host, Keyword, Length, Load, Nemesis,
    Protocol, Script,
};

impl Script {
    /// The scenario with every default filled in. Reading it gives an equal scenario, except that
    /// a run without an end has no `epochs` key and so takes the default of whoever reads it.
    pub fn to_toml(&self) -> String {
        let top = Settings::default().bare("format", FORMAT).bare("n", self.n);
        let top = top.bare("seed", self.seed).optional("epochs", self.epochs);
        let mut text = top
            .optional("gst", self.gst)
            .optional_text("application", self.catalog.app().name())
            .to_string();
        if let Some(node) = &self.node {
            text += &section("[node]", |keys| keys.text("tolerates", node.tolerates));
            text += &host_of_nodes(&self.host);
        } else {
            text += &protocol(&self.protocol);
            text.extend(self.protocol.changes.iter().map(change));
            text += &host(&self.host);
        }

        if let Some(present) = &self.load {
            text += &load("[load]", present);
            text.extend(self.earlier_load.iter().map(|it| load("[[load.earlier]]", it)));
        }

        text.extend(self.byzantine.iter().map(byzantine));
        text.extend(self.faults.iter().map(fault));
        text.extend(self.nemesis.iter().map(nemesis));
        text + &expect(&self.expect, self.node.is_none())
    }
}

fn section(header: &str, fill: impl FnOnce(Settings) -> Settings) -> String {
    format!("\n{header}\n{}", fill(Settings::default()))
}

fn protocol(protocol: &Protocol) -> String {
    section("[protocol]", |keys| {
        keys.text("model", protocol.model)
            .bare("q", protocol.q)
            .bare("kappa", protocol.kappa)
            .share("p_sample", protocol.p_sample)
            .share("p_vote", protocol.p_vote)
            .share("p_prop", protocol.p_prop)
            .text("leaders", protocol.leaders)
            .bare("tenure", protocol.tenure)
            .bare("forward_votes", protocol.forward_votes)
            .text("commit_rule", protocol.commit_rule)
            .optional("committee", protocol.committee)
            .text("max_block", show_size(protocol.max_block.into()))
    })
}

fn change(change: &Change) -> String {
    section("[[protocol.change]]", |keys| {
        keys.bare("from", change.from)
            .bare("q", change.q)
            .share("p_sample", change.p_sample)
            .share("p_vote", change.p_vote)
            .share("p_prop", change.p_prop)
    })
}

fn host(host: &Host) -> String {
    section("[host]", |keys| {
        keys.text("clock", host.clock)
            .optional_text("round", host.round.map(show_duration))
            .text("crypto", host.crypto)
            .bare("share", host.share)
            .bare("fsync", host.fsync)
            .text("socket_buffer", show_size(host.socket_buffer.into()))
            .text("max_disk", show_size(host.max_disk))
            .text("stall_timeout", show_duration(host.stall_timeout))
    })
}

fn host_of_nodes(host: &Host) -> String {
    section("[host]", |keys| {
        keys.optional_text("round", host.round.map(show_duration))
            .text("max_disk", show_size(host.max_disk))
            .text("stall_timeout", show_duration(host.stall_timeout))
    })
}

fn load(header: &str, load: &Load) -> String {
    section(header, |keys| {
        keys.bare("per_epoch", load.per_epoch)
            .bare("size", load.size)
            .bare("from", load.from)
            .optional("until", load.until)
            .optional_text("replay", load.replay.as_ref().map(|path| path.display()))
    })
}

pub(crate) fn byzantine(entry: &ByzantineEntry) -> String {
    section("[[byzantine]]", |keys| {
        let keys = keys.text("who", &entry.who).text("does", entry.does);
        keys.optional("rate", entry.rate).bare("from", entry.from)
    })
}

pub(crate) fn fault(fault: &FaultEntry) -> String {
    let length = |keys: Settings, key, length| match length {
        Some(Length::Epochs(epochs)) => keys.bare(key, epochs),
        Some(Length::Time(time)) => keys.text(key, show_duration(time)),
        None => keys,
    };
    section("[[fault]]", |keys| {
        let keys = keys.optional_text("name", fault.name.as_ref());
        let keys = keys.text("kind", fault.action.kind()).and(fault.action.settings());
        let keys = if fault.only.is_empty() { keys } else { keys.list("only", &fault.only) };
        let keys = keys.bare("from", fault.from);
        let keys =
            keys.optional_text("phase", fault.action.is_process().then_some(fault.phase.name()));
        length(length(keys, "for", fault.lasts), "every", fault.every)
            .optional("until", fault.until)
    })
}

fn nemesis(nemesis: &Nemesis) -> String {
    section("[nemesis]", |keys| {
        let keys = if nemesis.kinds.is_empty() { keys } else { keys.list("kinds", &nemesis.kinds) };
        keys.bare("from", nemesis.from).optional("until", nemesis.until)
    })
}

fn expect(expect: &Expectations, has_odds: bool) -> String {
    section("[expect]", |keys| {
        keys.text("safety", expect.safety)
            .optional_text("liveness", has_odds.then_some(expect.liveness))
            .optional("commit_within", expect.commit_within)
            .optional("max_stall", expect.max_stall)
            .optional("min_height", expect.min_height)
            .optional("load_committed", expect.load_committed.map(|share| format!("{share:?}")))
            .optional("safe_at_kappa", expect.safe_at_kappa)
    })
}
