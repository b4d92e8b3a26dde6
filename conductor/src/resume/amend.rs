//! What `--set` may do to a run that has played some epochs. A change takes effect from the next
//! epoch, and the scenario goes on describing the earlier ones as they were. The checker needs that:
//! it recalls from the scenario who was faulty and what was submitted.

use crate::terminal::PROGRAM;
use anyhow::{Context, Result, bail, ensure};
use qscale_chaos::Schedule;
use qscale_protocol::Epoch;
use qscale_scenario::fault::PowerCut;
use qscale_scenario::{Defaults, FaultEntry, Length, Load, Overrides, Script};

/// Makes `wanted` agree with `stored` about the epochs before `next`, and returns a note for each
/// change that had to be put off.
pub fn amend(stored: &Script, wanted: &mut Script, next: u64) -> Result<Vec<String>> {
    let mut amendment = Amendment { stored, wanted, next, notes: Vec::new() };
    amendment.gst()?;
    amendment.load()?;
    amendment.byzantine()?;
    amendment.faults()?;
    let Amendment { wanted, notes, .. } = amendment;
    let has_struck =
        |fault: &FaultEntry| fault.from < next && fault.action.get::<PowerCut>().is_some();
    ensure!(
        wanted.host.fsync == stored.host.fsync || !stored.faults.iter().any(has_struck),
        "`host.fsync` decided what an earlier power cut lost, and cannot be changed"
    );
    // The folder names its recorded transactions itself.
    let mut written = wanted.clone();
    written.load.iter_mut().for_each(|load| load.replay = None);
    let text = written.to_toml();
    let (overrides, defaults) = (Overrides::default(), Defaults::default());
    let reopened = wanted.catalog.parse("the scenario", text.as_bytes(), &overrides, defaults);
    reopened.context("the run could not store these changes")?;
    Ok(notes)
}

struct Amendment<'a> {
    stored: &'a Script,
    wanted: &'a mut Script,
    next: u64,
    notes: Vec<String>,
}

impl Amendment<'_> {
    fn put_off(&mut self, what: impl std::fmt::Display) {
        self.notes
            .push(format!("{what} takes effect in epoch {}, the next to be played", self.next));
    }

    fn gst(&mut self) -> Result<()> {
        let has_passed = |gst: &u64| *gst < self.next;
        if let Some(gst) = self.stored.gst.filter(has_passed) {
            ensure!(self.wanted.gst == Some(gst), "`gst` came in epoch {gst}, and cannot be moved");
        } else if self.wanted.gst.is_some_and(|gst| has_passed(&gst)) {
            self.wanted.gst = Some(self.next);
            self.put_off("`gst`");
        }
        Ok(())
    }

    fn load(&mut self) -> Result<()> {
        let (stored, next) = (self.stored, self.next);
        let replay = |script: &Script| script.load.as_ref().and_then(|load| load.replay.clone());
        ensure!(
            replay(stored) == replay(self.wanted)
                && stored.earlier_load == self.wanted.earlier_load,
            "`load.replay` and `load.earlier` record what was submitted, and cannot be changed"
        );
        let played = |load: &Load| {
            let until = Some(load.until.map_or(next, |until| until.min(next)));
            let played = Load { until, replay: None, ..load.clone() };
            (load.per_epoch > 0 && load.from < next).then_some(played)
        };
        let is_over = |load: &Load| load.until.is_some_and(|until| until <= next);
        let before = stored.load.as_ref().and_then(played);
        let Some(load) = self.wanted.load.as_mut().filter(|load| played(load) != before) else {
            return Ok(());
        };
        if is_over(load) && load.per_epoch > 0 {
            ensure!(
                stored.load.as_ref().is_some_and(|load| load.per_epoch > 0 && !is_over(load)),
                "that load would be over before epoch {next}, the next; set a later `load.until`"
            );
            load.per_epoch = 0;
        }
        (load.from, load.until) = (load.from.max(next), load.until.filter(|until| *until > next));
        self.wanted.earlier_load.extend(before);
        self.put_off("the change to the load");
        Ok(())
    }

    fn byzantine(&mut self) -> Result<()> {
        let (stored, next) = (self.stored, self.next);
        for number in 0..stored.byzantine.len().max(self.wanted.byzantine.len()) {
            let begun = stored.byzantine.get(number).filter(|entry| entry.from < next);
            match (begun, self.wanted.byzantine.get_mut(number)) {
                (Some(old), new) => ensure!(
                    new.as_deref() == Some(old),
                    "`{old}` began in epoch {}, and cannot be changed or undone; `byzantine.{}` \
                     adds other replicas",
                    old.from,
                    stored.byzantine.len()
                ),
                (None, Some(new)) if new.from < next => {
                    ensure!(!new.is_twin(), "twins cannot be added to a run that has begun");
                    new.from = next;
                    let what = format!("`{new}`");
                    self.put_off(what);
                }
                (None, _) => {}
            }
        }
        let roles = |script: &Script| {
            let schedule = Schedule::new(script);
            schedule.nodes().map(|node| schedule.role_of(node, Epoch(next - 1))).collect::<Vec<_>>()
        };
        ensure!(
            roles(stored) == roles(self.wanted),
            "that names a replica which a share has made Byzantine already; `{PROGRAM} fault \
             byzantine` on the resumed testnet leaves those out"
        );
        Ok(())
    }

    /// A fault keeps its place in the list, since that seeds its draws.
    fn faults(&mut self) -> Result<()> {
        let (stored, next) = (self.stored, self.next);
        let wanted = std::mem::take(&mut self.wanted.faults);
        let (mut placed, mut added) = (Vec::new(), Vec::new());
        for number in 0..stored.faults.len().max(wanted.len()) {
            let new = wanted.get(number);
            let Some(old) = stored.faults.get(number).filter(|old| old.from < next) else {
                placed.extend(new.map(|new| self.starting_next(new.clone())).transpose()?);
                continue;
            };
            ensure!(placed.len() == number, "no fault before `{old}`, which has begun, can go");
            let is_over = |end: Option<u64>| end.is_some_and(|end| end < next);
            let (old_end, new_end) = (old.end(stored), new.and_then(|new| new.end(self.wanted)));
            let mut kept = in_epochs(old, stored, self.wanted);
            match new {
                Some(new) if new == old => {}
                Some(new) if !is_over(old_end) && !is_over(new_end) && ends_differ(old, new) => {
                    (kept.until, kept.name) = (new.until, new.name.clone());
                    kept.lasts = if new.every.is_some() { kept.lasts } else { new.lasts };
                }
                _ => {
                    let goes_on = old_end.is_none_or(|end| end > next);
                    if goes_on {
                        kept.heal(next);
                        self.put_off(format_args!("the end of `{old}`"));
                    }
                    match new {
                        Some(new) if new_end.is_none_or(|end| end > next) => {
                            added.push(self.rest_of(new.clone(), new_end)?);
                        }
                        Some(_) if !goes_on => bail!("`{old}` is over, and cannot be changed"),
                        _ => {}
                    }
                }
            }
            placed.push(kept);
        }
        self.wanted.faults = placed.into_iter().chain(added).collect();
        Ok(())
    }

    /// The part of a changed fault that is still to come.
    fn rest_of(&mut self, mut fault: FaultEntry, end: Option<u64>) -> Result<FaultEntry> {
        if let Some(end) = end.filter(|_| fault.from < self.next) {
            fault.heal(end);
        }
        self.starting_next(fault)
    }

    fn starting_next(&mut self, mut fault: FaultEntry) -> Result<FaultEntry> {
        let next = self.next;
        if fault.from < next {
            ensure!(
                fault.until.is_none_or(|until| until > next),
                "`{fault}` would be over before epoch {next}, the next; give it a later `until`"
            );
            fault.from = next;
            self.put_off(format_args!("`{fault}`"));
        }
        Ok(fault)
    }
}

/// Whether two entries differ in nothing but their names and their ends.
fn ends_differ(old: &FaultEntry, new: &FaultEntry) -> bool {
    let mut new = new.clone();
    (new.until, new.name) = (old.until, old.name.clone());
    new.lasts = if old.every.is_some() { new.lasts } else { old.lasts };
    new == *old
}

/// Fixes a fault's times as the epochs that they were, if a round now has another length.
fn in_epochs(fault: &FaultEntry, stored: &Script, wanted: &Script) -> FaultEntry {
    let mut fault = fault.clone();
    if stored.round() != wanted.round() {
        for length in [&mut fault.lasts, &mut fault.every].into_iter().flatten() {
            *length = Length::Epochs(length.epochs(stored.round()));
        }
    }
    fault
}

#[cfg(test)]
mod tests {
    use super::*;

    const STORED: &str = r#"
        n = 10
        load = { per_epoch = 5 }
        byzantine = [{ who = "20%", does = "silent", from = 3 }]
        fault = [
            { kind = "crash", who = "1", from = 2, for = "900ms" },
            { kind = "drop", rate = 0.1, from = 5, until = 30 },
            { kind = "pause", who = "2", from = 40 },
        ]
    "#;

    fn script(text: &str, set: &str) -> Script {
        let set = set.split_whitespace().map(Into::into).collect();
        let overrides = Overrides { set, ..Overrides::default() };
        Script::parse("test", text.as_bytes(), &overrides, Defaults::default()).unwrap()
    }

    fn amended(text: &str, set: &str, next: u64) -> Result<Script> {
        let mut wanted = script(text, set);
        amend(&script(text, ""), &mut wanted, next).map(|_| wanted)
    }

    fn periods(set: &str) -> Vec<(u64, Option<u64>)> {
        let script = amended(STORED, set, 21).unwrap();
        script.faults.iter().map(|fault| (fault.from, fault.end(&script))).collect()
    }

    #[test]
    fn a_changed_fault_keeps_its_past() {
        let (crash, pause) = ((2, Some(5)), (40, None));
        assert_eq!(periods("host.round=10ms"), [crash, (5, Some(30)), pause]);
        assert_eq!(periods("fault.1.until=25"), [crash, (5, Some(25)), pause]);
        assert_eq!(periods("fault.1.until=10"), [crash, (5, Some(21)), pause]);
        assert_eq!(periods("fault.1.rate=0.5"), [crash, (5, Some(21)), pause, (21, Some(30))]);
        assert_eq!(periods("fault.0.for=30"), [crash, (5, Some(30)), pause, (21, Some(32))]);
        assert_eq!(periods("fault.2.from=1"), [crash, (5, Some(30)), (21, None)]);
        assert_eq!(periods("fault=[]"), [crash, (5, Some(21))]);
        assert_eq!(periods("gst=10"), [crash, (5, Some(21)), pause]);
        assert_eq!(periods("fault.3.kind=crash fault.3.who=4 fault.3.for=2")[3], (21, Some(23)));
    }

    #[test]
    fn each_load_keeps_its_epochs() {
        let first = amended(STORED, "load.per_epoch=2", 21).unwrap();
        let second = amended(&first.to_toml(), "load.from=1 load.size=99", 31).unwrap();
        let third = amended(&second.to_toml(), "load.until=35", 41).unwrap();
        let load = |epoch| third.load_in(epoch).map(|load| (load.per_epoch, load.size));
        let loads = [(5, 250), (2, 250), (2, 250), (2, 99), (2, 99), (0, 99)];
        assert_eq!([20, 21, 30, 31, 40, 41].map(load), loads.map(Some));
        assert_eq!(amended(STORED, "load.until=30", 21).unwrap().earlier_load, []);
    }

    #[test]
    fn what_is_over_or_cannot_be_undone_is_refused() {
        let stored = Schedule::new(&script(STORED, ""));
        let drawn = stored.nodes().find(|node| stored.role_of(*node, Epoch(3)).is_some()).unwrap();
        for (set, cause) in [
            ("fault.0.who=3", "is over"),
            ("fault.3.kind=crash fault.3.who=4 fault.3.until=21", "a later `until`"),
            ("byzantine=[]", "cannot be changed or undone"),
            ("byzantine.0.from=30", "cannot be changed or undone"),
            ("byzantine.1.who=10% byzantine.1.does=twin", "twins cannot"),
            (&format!("byzantine.1.who={} byzantine.1.does=flood", drawn.0), "a share has made"),
            ("load.replay=other.jsonl", "cannot be changed"),
        ] {
            let refusal = amended(STORED, set, 21).unwrap_err().to_string();
            assert!(refusal.contains(cause), "{set}: {refusal}");
        }
        let cut = "fault = [{ kind = 'power-cut', who = 1, from = 30 }]";
        assert_eq!(
            [30, 31].map(|next| amended(cut, "host.fsync=true", next).is_ok()),
            [true, false]
        );
        assert!(amended("gst = 5", "gst=30", 21).is_err());
        assert!(amended("load = { per_epoch = 1, until = 5 }", "load.per_epoch=2", 21).is_err());
        let joined = amended(STORED, "byzantine.1.who=10% byzantine.1.does=flood", 21).unwrap();
        assert_eq!(joined.byzantine[1].from, 21);
    }
}
