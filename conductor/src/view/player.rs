//! A past run in the terms of the terminal UI.
//!
//! A replay only goes forward. One thread therefore plays ahead and keeps a snapshot of each round
//! near the one in view, and starts again from the first round when it needs one that it has passed.

use super::inspect::{inspect_block, replica_detail};
use super::snapshot::observed;
use crate::engine::LOGGED_EVENTS;
use crate::folder::Folder;
use qscale_chaos::observer::{RunEvent, Severity};
use qscale_explain::{NoReplay, Replay, Run};
use qscale_protocol::driver::{Answer, Query};
use qscale_protocol::{Epoch, NodeId, Round};
use qscale_tui::{
    BlockDetail, Control, Gone, Process, Recording, ReplicaDetail, Seek, Snapshot, Testnet,
};
use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

/// Some 2,000 epochs at n=500.
const SNAPSHOT_BYTES: usize = 384 << 20;
/// The most that a snapshot takes besides its processes: its blocks, epochs and events.
const BASE_BYTES: usize = 48 << 10;
/// How long a step waits for its snapshot before the view says that it is on its way.
const PATIENCE: Duration = Duration::from_millis(100);

#[derive(Clone, PartialEq)]
enum Subject {
    Replica(u32),
    Block(String),
}

#[derive(Clone)]
enum Detail {
    Replica(ReplicaDetail),
    Block(BlockDetail),
}

/// Of one subject in one round.
struct Inspection {
    of: (Round, Subject),
    found: Option<Result<Detail, String>>,
}

#[derive(Default)]
struct State {
    /// The round in view, and the one that the replay has reached.
    shown: Round,
    reached: Round,
    last: Round,
    kappa: Option<u8>,
    snapshots: BTreeMap<Round, Snapshot>,
    inspection: Option<Inspection>,
    /// While it plays: when the round in view was due.
    playing: Option<Instant>,
    pace: Duration,
    has_ended: bool,
    error: Option<NoReplay>,
}

#[derive(Clone)]
pub struct Player {
    shared: Arc<(Mutex<State>, Condvar)>,
    /// Where the run went wrong.
    failure: Option<Epoch>,
    /// The snapshots that there is room for.
    room: u64,
}

impl Player {
    pub fn new(run: &Run, first: Epoch, failure: Option<Epoch>) -> Self {
        let (shown, last) = (first.first_round(), Epoch(run.epochs()).last_round());
        let state = State { shown, last, pace: run.script().round(), ..State::default() };
        // Each replica may have a twin.
        let nodes = run.script().n as usize * if run.script().byzantine.is_empty() { 1 } else { 2 };
        let room = (SNAPSHOT_BYTES / (BASE_BYTES + nodes * size_of::<Process>())) as u64;
        Self { shared: Arc::new((Mutex::new(state), Condvar::new())), failure, room }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.shared.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn change<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let outcome = change(&mut self.state());
        self.shared.1.notify_all();
        outcome
    }

    fn wait_while(
        &self,
        limit: Duration,
        is_early: impl FnMut(&mut State) -> bool,
    ) -> MutexGuard<'_, State> {
        let waited = self.shared.1.wait_timeout_while(self.state(), limit, is_early);
        waited.unwrap_or_else(PoisonError::into_inner).0
    }

    /// Ends `work`, and says why the replay failed if it did.
    pub fn close(&self) -> Option<NoReplay> {
        self.change(|state| {
            state.has_ended = true;
            state.error.take()
        })
    }

    /// Replays whatever the view needs, until `close`.
    pub fn work(&self, run: &Run, folder: &Folder) {
        let error = self.serve(run, folder).err();
        self.change(|state| (state.has_ended, state.error) = (true, error));
    }

    fn serve(&self, run: &Run, folder: &Folder) -> Result<(), NoReplay> {
        let (mut replay, mut events) = (run.replay()?, VecDeque::<(Epoch, RunEvent)>::new());
        loop {
            let state = self
                .wait_while(Duration::MAX, |it| !it.has_ended && it.wanted(self.room).is_none());
            let Some(wanted) = state.wanted(self.room).filter(|_| !state.has_ended) else {
                return Ok(());
            };
            let (kappa, asked) = (state.kappa, state.open_inspection().cloned());
            drop(state);
            if wanted < replay.round() {
                // The old one goes first, since it may hold processes and their folders.
                drop(replay);
                (replay, events) = (run.replay()?, VecDeque::new());
            }
            if wanted > replay.round() && !replay.step(None)? {
                self.change(|state| {
                    (state.last, state.shown) = (replay.round(), state.shown.min(replay.round()))
                });
            }
            events
                .extend(replay.take_events().filter(|(_, it)| it.severity() != Severity::Routine));
            events.drain(..events.len().saturating_sub(LOGGED_EVENTS));
            let round = replay.round();
            let is_wanted = self.state().has_room_for(round, self.room);
            let snapshot = is_wanted.then(|| observed(replay.director(), events.iter(), kappa));
            let found = asked
                .filter(|of| of.0 == round)
                .map(|of| (inspect(&mut replay, &of.1, folder), of));
            self.change(|state| {
                state.reached = round;
                if let Some(snapshot) = snapshot.filter(|_| state.kappa == kappa) {
                    state.keep(round, snapshot, self.room);
                }
                if let Some((found, of)) =
                    found.filter(|(_, of)| state.open_inspection() == Some(of))
                {
                    state.inspection = Some(Inspection { of, found: Some(found) });
                }
            });
        }
    }

    /// Waits for the replay to reach the round in view, whichever that becomes meanwhile.
    fn detail(&self, subject: Subject) -> Result<Detail, String> {
        loop {
            let of = self.change(|state| {
                let of = (state.shown, subject.clone());
                if state.inspection.as_ref().is_none_or(|known| known.of != of) {
                    state.inspection = Some(Inspection { of: of.clone(), found: None });
                }
                of
            });
            let is_open = |it: &mut State| {
                !it.has_ended && it.shown == of.0 && it.open_inspection().is_some()
            };
            let state = self.wait_while(Duration::MAX, is_open);
            match state.inspection.as_ref().and_then(|known| known.found.clone()) {
                Some(found) => return found,
                None if state.has_ended => return Err(Gone.to_string()),
                None => {}
            }
        }
    }
}

impl State {
    fn open_inspection(&self) -> Option<&(Round, Subject)> {
        self.inspection
            .as_ref()
            .filter(|it| it.found.is_none() && it.of.0 == self.shown)
            .map(|it| &it.of)
    }

    /// The round that the replay should head for: the one in view, or the next that it can keep.
    fn wanted(&self, room: u64) -> Option<Round> {
        let mut ahead = (self.shown.0..=self.last.0).map(Round);
        let missing = ahead.find(|round| !self.snapshots.contains_key(round));
        let inspected = self.open_inspection().map(|(round, _)| *round);
        inspected.or(missing.filter(|round| self.has_room_for(*round, room)))
    }

    /// Those far from the view make room. Earlier rounds cost more to make again, so most are earlier.
    fn has_room_for(&self, round: Round, room: u64) -> bool {
        let near = self.shown.minus(room * 3 / 4 - 1)..=self.shown.plus(room / 4);
        let fits = (self.snapshots.len() as u64) < room || near.contains(&round);
        fits && !self.snapshots.contains_key(&round)
    }

    fn keep(&mut self, round: Round, snapshot: Snapshot, room: u64) {
        self.snapshots.insert(round, snapshot);
        if self.snapshots.len() as u64 > room {
            match self
                .snapshots
                .keys()
                .next_back()
                .is_some_and(|last| *last > self.shown.plus(room / 4))
            {
                true => self.snapshots.pop_last(),
                false => self.snapshots.pop_first(),
            };
        }
    }

    fn show(&mut self, round: Round) {
        self.shown = round.clamp(Round(1), self.last.max(Round(1)));
    }

    /// Moves on by the rounds that have fallen due, as far as they are at hand.
    fn play(&mut self) {
        while let Some(due) =
            self.playing.map(|last| last + self.pace).filter(|due| *due <= Instant::now())
        {
            if !self.snapshots.contains_key(&self.shown.next()) {
                self.playing = (self.shown < self.last).then(Instant::now);
                return;
            }
            (self.shown, self.playing) = (self.shown.next(), Some(due));
        }
    }
}

fn inspect(replay: &mut Replay, subject: &Subject, folder: &Folder) -> Result<Detail, String> {
    let node = match subject {
        Subject::Block(hash) => return inspect_block(replay.director(), hash).map(Detail::Block),
        Subject::Replica(node) => NodeId(*node),
    };
    let inspection = match replay.ask(node, Query::Inspect) {
        Some(Answer::Inspect(inspection)) => Some(inspection),
        _ => None,
    };
    let (journal, now) = (folder.journal(node), replay.round().epoch().0);
    let so_far =
        journal.lines().take_while(|line| Folder::epoch_of(line).is_none_or(|epoch| epoch <= now));
    let detail = replica_detail(replay.director(), node, inspection, &so_far.collect::<Vec<_>>())?;
    Ok(Detail::Replica(ReplicaDetail { address: "none, in a replay".into(), ..detail }))
}

impl Testnet for Player {
    fn snapshot(&mut self, kappa: Option<u8>) -> Result<Snapshot, Gone> {
        self.change(|state| {
            if std::mem::replace(&mut state.kappa, kappa) != kappa {
                state.snapshots.clear();
            }
            state.play();
        });
        let state =
            self.wait_while(PATIENCE, |it| !it.has_ended && !it.snapshots.contains_key(&it.shown));
        if state.has_ended {
            return Err(Gone);
        }
        let nearest =
            state.snapshots.range(..=state.shown).next_back().or(state.snapshots.first_key_value());
        let Some((round, snapshot)) = nearest else { return Ok(Snapshot::default()) };
        let mut snapshot = snapshot.clone();
        (snapshot.paused, snapshot.pace) = (state.playing.is_none(), state.pace);
        snapshot.total_epochs = Some(state.last.epoch().0);
        if *round != state.shown {
            let (reached, goal) = (state.reached.epoch(), state.shown.epoch());
            snapshot.why = format!("Replaying to epoch {goal}, now in epoch {reached}…");
        }
        Ok(snapshot)
    }

    fn inspect_replica(&mut self, node: u32) -> Result<ReplicaDetail, String> {
        let Detail::Replica(detail) = self.detail(Subject::Replica(node))? else {
            return Err(Gone.to_string());
        };
        Ok(detail)
    }

    fn inspect_block(&mut self, hash: &str) -> Result<BlockDetail, String> {
        let Detail::Block(detail) = self.detail(Subject::Block(hash.into()))? else {
            return Err(Gone.to_string());
        };
        Ok(detail)
    }

    fn send(&mut self, control: Control) -> Result<String, String> {
        match control {
            Control::Pause => self.change(|state| state.playing = None),
            Control::Resume => self.change(|state| state.playing = Some(Instant::now())),
            Control::Pace(pace) => self.change(|state| state.pace = pace),
            Control::Step => return self.seek(Seek::Rounds(1)),
            Control::Command(_) => return Err("a replay cannot be changed".into()),
        }
        Ok(String::new())
    }
}

impl Recording for Player {
    fn seek(&mut self, to: Seek) -> Result<String, String> {
        self.change(|state| {
            let last = state.last.epoch().0;
            let round = match to {
                Seek::Rounds(by) => Round(state.shown.0.saturating_add_signed(by)),
                Seek::Epoch(epoch) if (1..=last).contains(&epoch) => Epoch(epoch).first_round(),
                Seek::Epoch(epoch) => {
                    return Err(format!(
                        "there is no epoch {epoch}: the run has epochs 1 to {last}"
                    ));
                }
                _ => self.failure.ok_or("this run neither failed nor stalled")?.last_round(),
            };
            state.playing = None;
            state.show(round);
            Ok(String::new())
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn snapshots_stay_within_their_room_and_near_the_view() {
        let mut state = State { last: Round(1000), ..State::default() };
        for shown in [500, 990, 20, 480].map(Round) {
            state.show(shown);
            // The replay starts again, and passes every round on its way.
            for round in (1..=1000).map(Round) {
                if state.wanted(40).is_some() && state.has_room_for(round, 40) {
                    state.keep(round, Snapshot::default(), 40);
                }
                assert!(state.snapshots.len() <= 40);
            }
            assert_eq!(state.wanted(40), None);
            assert!(
                [shown.minus(15), shown, shown.plus(10)]
                    .iter()
                    .all(|it| state.snapshots.contains_key(it))
            );
        }
    }
}
