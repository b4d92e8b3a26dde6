//! Schedules for another team's nodes. Nothing is known of their leaders or their commit rule, so
//! these aim through the `leader` selector, and at the types of message that a calm run showed.

use super::network::PLAIN;
use super::{Generator, Kind, MAX_FAULTY_EPOCHS, SHORT_EPOCHS};
use qscale_protocol::Epoch;
use qscale_scenario::behaviour::{SILENT, TWIN};
use qscale_scenario::fault::{Action, Crash, Delay, Duplicate, Loss, Partition, Pause, Shape};
use qscale_scenario::{FaultEntry, Keyword, Load, Script, Selector, Term, limits};

use std::time::Duration;

/// What a hunt expects of a scenario that states no goal.
const COMMIT_WITHIN: u64 = 30;

const NETWORK_KINDS: [Kind; 11] = [
    Generator::noise,
    Generator::noise,
    Generator::noise,
    Generator::random_splits,
    Generator::random_splits,
    Generator::random_splits,
    Generator::shapes,
    Generator::isolate_leaders,
    Generator::isolate_leaders,
    Generator::slow_links,
    Generator::unreliable_links,
];

/// Adds what every run of a hunt of such nodes needs.
pub fn prepare(base: &mut Script) {
    let expect = &mut base.expect;
    if [expect.commit_within, expect.max_stall, expect.min_height] == [None; 3] {
        expect.commit_within = Some(COMMIT_WITHIN);
    }
    // Many protocols commit only what they are given, and transactions make rival values differ.
    let load =
        Load { per_epoch: 1, size: limits::MIN_TX_BYTES, from: 1, until: None, replay: None };
    base.load.get_or_insert(load);
}

/// The scenario with the faults that its seed draws. At most `f` nodes are down or faulty at once.
pub fn generate(base: Script, f: u32, types: &[String]) -> Script {
    let mut generator = Generator::new(base, f);
    let Script { epochs, gst, expect, .. } = &generator.script;
    let (epochs, limit) = (epochs.unwrap_or_default(), expect.commit_within.max(expect.max_stall));
    let quiet = limit.unwrap_or(0).min(epochs / 2);
    generator.calm = (epochs - quiet).clamp(1, MAX_FAULTY_EPOCHS).min(gst.unwrap_or(u64::MAX));
    // Some seeds are short, which makes for a short story if they fail.
    generator.calm = generator.calm.div_ceil(generator.pick(&[1, 1, 2, 4]));

    let wiped = generator.make_faulty();
    let has_network_faults = !generator.one_in(10);
    for _ in 0..if has_network_faults { generator.pick(&[1, 1, 2, 3]) } else { 0 } {
        generator.pick(&NETWORK_KINDS)(&mut generator);
    }
    if !types.is_empty() && generator.one_in(2) {
        generator.hinder_types(types);
    }
    let mut room = generator.room_to_stop();
    for _ in 0..generator.pick(if has_network_faults { &[0, 1, 1, 2] } else { &[1, 1, 2, 2] }) {
        generator.stop_few(&mut room);
    }
    generator.wipe(&wiped);
    generator.leave_some_down(&room);
    generator.other_kinds();
    with_time_to_recover(generator.script, generator.calm)
}

/// Makes the run long enough for its goals to be judged.
pub fn with_time_to_recover(mut script: Script, calm: u64) -> Script {
    let changes = script.faults.iter().map(|fault| fault.end(&script).unwrap_or(fault.from));
    let changes = changes.chain(script.byzantine.iter().map(|entry| entry.from)).chain(script.gst);
    let last = changes.max().unwrap_or(1);
    let limit = script.expect.commit_within.max(script.expect.max_stall);
    script.epochs = script.epochs.map(|epochs| {
        let to_grow = script.expect.min_height.map_or(0, |_| calm + epochs);
        epochs.max(limit.map_or(0, |limit| last + limit)).max(to_grow).min(limits::MAX_EPOCH)
    });
    script
}

impl Generator {
    /// Makes spare nodes twins or silent, or returns them to be wiped. The rest may only be stopped.
    fn make_faulty(&mut self) -> Vec<u32> {
        let count = self.spare.len();
        let count = if self.one_in(4) { self.within(0..=count as u64) as usize } else { count };
        match self.draws.below(8) {
            _ if self.script.tolerates_only_crashes() => {}
            0..=3 => self.corrupt(count, TWIN),
            4 => self.corrupt(count, SILENT),
            5 => return self.spare.drain(..count).collect(),
            _ => {}
        }
        Vec::new()
    }

    /// One partition after another, brief or long enough for a side to elect and commit.
    fn random_splits(&mut self) {
        let (longest, manner) = (self.pick(&[1, 3, 6, 12, 24]), self.manner());
        let mut epoch = self.within(1..=8);
        while epoch < self.calm {
            let (epochs, side) = (self.within(1..=longest), self.side(epoch, 0));
            self.split(side, if longest > 6 { PLAIN } else { manner }, epoch, epochs);
            epoch += epochs + self.pick(&[0, 0, 1, 4]);
        }
    }

    fn shapes(&mut self) {
        let (shape, n) = (self.pick(Shape::ALL), self.script.n);
        for epoch in self.some_epochs(&[5, 15]) {
            let epochs = self.within(1..=12);
            if n >= shape.fewest_replicas() {
                self.add(Partition::shaped(shape, n), epoch, epochs);
            }
        }
    }

    /// The leader, or if the nodes name none anybody, is cut off with what only it knows.
    fn isolate_leaders(&mut self) {
        let (hold, one_way) = (self.one_in(4), self.one_in(4));
        for epoch in self.some_epochs(&[10, 20, 35]) {
            let (groups, epochs) =
                (vec![self.someone(), Term::Rest.into()], self.within(SHORT_EPOCHS));
            if self.script.n > 1 {
                self.add(Partition::new(groups).hold(hold).one_way(one_way), epoch, epochs);
            }
        }
    }

    /// Every link loses or delays a little, all the time, which tries many orders of events.
    fn noise(&mut self) {
        let (who, to) = (Selector::from(Term::All), Selector::from(Term::All));
        let action: Action = match self.one_in(3) {
            true => {
                Delay { who, to, by: Duration::ZERO..=self.script.round() * self.pick(&[2, 3, 6]) }
                    .into()
            }
            false => Loss { who, to, rate: self.pick(&[0.1, 0.2, 0.35]) }.into(),
        };
        self.add(action, 1, self.calm);
    }

    fn slow_links(&mut self) {
        for epoch in self.some_epochs(&[5, 15, 30]) {
            let (delay, epochs) = (self.delay(), self.within(1..=10));
            self.add(delay, epoch, epochs);
        }
    }

    fn unreliable_links(&mut self) {
        for epoch in self.some_epochs(&[5, 15, 30]) {
            let (who, to, rate) = (self.end(), self.end(), self.pick(&[0.1, 0.3, 0.6, 1.0]));
            let action: Action = match self.one_in(4) {
                true => Duplicate { who, to, rate }.into(),
                false => Loss { who, to, rate }.into(),
            };
            let epochs = self.within(1..=10);
            self.add(action, epoch, epochs);
        }
    }

    /// Loses or delays one type of message, so that a step of the protocol is left half done.
    fn hinder_types(&mut self, types: &[String]) {
        let favourite = self.one_in(2).then(|| self.pick(types));
        for epoch in self.some_epochs(&[10, 25]) {
            let (who, to, rate) = (self.end(), self.end(), self.pick(&[0.5, 1.0, 1.0]));
            let action: Action =
                if self.one_in(3) { self.delay().into() } else { Loss { who, to, rate }.into() };
            let until = (epoch + self.within(1..=10)).min(self.calm);
            let mut fault = FaultEntry::new(action, epoch, Some(until));
            fault.only.push(favourite.clone().unwrap_or_else(|| self.pick(types)));
            self.add_entry(fault);
        }
    }

    /// For each epoch up to the calm, how many more nodes may be down.
    fn room_to_stop(&self) -> Vec<usize> {
        let stopped = |epoch: u64| {
            let active: Vec<_> = self.schedule.active(Epoch(epoch).last_round()).collect();
            let is_unknown = |fault: &FaultEntry| {
                let selectors = fault.action.effect().selectors();
                fault.action.is_process()
                    && selectors.iter().any(|who| who.terms.contains(&Term::Leader))
            };
            let leaders =
                active.iter().filter(|it| is_unknown(&self.script.faults[it.number])).count();
            leaders
                + self
                    .schedule
                    .nodes()
                    .filter(|node| active.iter().any(|it| it.stops(*node)))
                    .count()
        };
        let room = |epoch| self.spare.len().saturating_sub(stopped(epoch));
        (0..=self.calm).map(|epoch| room(epoch.max(1))).collect()
    }

    /// Crashes and pauses any nodes, a few at a time. Most are back at once, with only their disks.
    fn stop_few(&mut self, room: &mut [usize]) {
        let (is_aimed, longest) = (self.one_in(3), self.pick(&[1, 1, 3, 10]));
        for from in self.some_epochs(&[8, 20, 45]) {
            let until = (from + self.within(1..=longest)).min(self.calm);
            let span = &mut room[from as usize..until as usize];
            let Some(most @ 1..) = span.iter().copied().min() else { continue };
            let count = if is_aimed { 1 } else { self.within(1..=most as u64) as usize };
            let some = Selector::from_ids(self.shuffled().into_iter().take(count));
            let who = some.filter(|_| !is_aimed).unwrap_or_else(|| self.someone());
            let action: Action = match self.one_in(5) {
                true => Pause { who }.into(),
                false => Crash { who, wipe: false }.into(),
            };
            span.iter_mut().for_each(|room| *room -= count);
            self.add(action, from, until - from);
        }
    }

    fn wipe(&mut self, ids: &[u32]) {
        let Some(who) = Selector::from_ids(ids.iter().copied()) else { return };
        for epoch in self.some_epochs(&[5, 20]) {
            self.add(Crash { who: who.clone(), wipe: true }, epoch, 1);
        }
    }

    /// Now and then some stay down for good, and the rest must go on without them.
    fn leave_some_down(&mut self, room: &[usize]) {
        let Script { expect, faults, .. } = &self.script;
        // Other goals, and the scenario's own later faults, were not chosen with this in mind.
        let has_goals =
            expect.max_stall.or(expect.min_height).is_some() || expect.load_committed.is_some();
        let is_fair = !has_goals
            && faults.iter().all(|fault| fault.until.is_some_and(|until| until <= self.calm));
        let ids = self.spare.iter().copied().take(room[self.calm as usize]);
        if let Some(who) = Selector::from_ids(ids).filter(|_| is_fair)
            && self.one_in(4)
        {
            let fault = FaultEntry::new(Crash { who, wipe: false }, self.calm, None);
            self.script.faults.extend(self.capacity.take_fault(&fault).is_ok().then_some(fault));
        }
    }

    fn delay(&mut self) -> Delay {
        let (round, most) = (self.script.round(), self.pick(&[1, 2, 4, 12, 30]));
        Delay { who: self.end(), to: self.end(), by: round * self.pick(&[0, most])..=round * most }
    }

    fn someone(&mut self) -> Selector {
        let id = Selector::from_ids(self.shuffled().into_iter().take(1));
        id.filter(|_| self.one_in(3)).unwrap_or(Term::Leader.into())
    }

    /// The senders or the receivers of a link fault.
    fn end(&mut self) -> Selector {
        match self.draws.below(4) {
            0 => self.someone(),
            1 => Selector::from_ids(self.some_replicas()).unwrap_or(Term::All.into()),
            _ => Term::All.into(),
        }
    }
}
