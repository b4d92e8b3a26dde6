//! Stories of another team's nodes. Their insides are unknown, so these tell what the faults did to
//! which messages, who led, who restarted, and who committed what.

use crate::from_report::{failed_check, failing};
use crate::mail::Mail;
use crate::sentences::{KIND_CHARS, counted, heights_after, joined, replicas, sentence, span};
use crate::setting::Setting;
use crate::stall::Stall;
use crate::{Explanation, Question, Step, Subject, from_report};
use qscale_chaos::external::excerpt;
use qscale_chaos::listener::{Sent, Touch};
use qscale_chaos::observer::{Conflict, State};
use qscale_chaos::{NodeSet, Observer};
use qscale_protocol::{Epoch, Height, NodeId, ReplicaId};
use qscale_report::RunReport;
use std::collections::BTreeMap;

/// Epochs that are remembered, and the entries of each.
const KEPT_EPOCHS: usize = 2000;
const KEPT_ENTRIES: usize = 100;
/// A story begins this many epochs before what it is about.
const LEAD_IN: u64 = 4;
/// Steps of one sort, and items of one list.
const MAX_LISTED: usize = 8;
/// Changes of leader, beyond which they are only counted.
const MAX_LEADERS: usize = 4;

#[derive(Clone, Default)]
struct Messages {
    count: u64,
    from: NodeSet,
    to: NodeSet,
}

#[derive(Default)]
struct Page {
    /// By the fault that hindered them and how, and by their type.
    messages: BTreeMap<(Option<(usize, Touch)>, String), Messages>,
    /// Who went down or came back.
    changes: Vec<Step>,
    /// The leader that most nodes named, if it is another than before.
    new_leader: Option<NodeId>,
}

pub struct Diary {
    setting: Setting,
    question: Question,
    pages: BTreeMap<Epoch, Page>,
    /// As the last epoch ended.
    nodes: Vec<(State, Height)>,
    leader: Option<NodeId>,
    /// Told as soon as their epoch ends.
    conflict: Vec<Step>,
    pub answer: Option<Explanation>,
}

impl Diary {
    pub fn new(setting: Setting, question: Question) -> Self {
        let (nodes, pages) = (vec![Default::default(); setting.nodes().len()], BTreeMap::new());
        Self { setting, question, pages, nodes, leader: None, conflict: Vec::new(), answer: None }
    }

    pub fn sent(&mut self, sent: &Sent) {
        let page = self.pages.entry(sent.round.epoch()).or_default();
        let worst = sent.touches.iter().copied().min_by_key(|(_, touch)| *touch);
        let key = (worst, excerpt(sent.kind, KIND_CHARS));
        if page.messages.len() < KEPT_ENTRIES || page.messages.contains_key(&key) {
            let messages = page.messages.entry(key).or_default();
            messages.count += 1;
            messages.from.insert(sent.from);
            messages.to.insert(sent.to);
        }
    }

    pub fn end_epoch(&mut self, observer: &Observer, mail: &Mail) {
        let epoch = observer.round().epoch();
        let changes = self.changes(observer);
        let page = self.pages.entry(epoch).or_default();
        page.changes = changes;
        page.new_leader = observer.named_leader().filter(|leader| Some(*leader) != self.leader);
        if self.pages.len() > KEPT_EPOCHS {
            self.pages.pop_first();
        }
        match self.question {
            Question::Epoch(asked) if asked == epoch.0 => self.answer = Some(self.epoch(observer)),
            Question::Replica { epoch: asked, replica } if asked == epoch.0 => {
                self.answer = Some(self.replica(ReplicaId(replica), observer, mail));
            }
            _ => {}
        }
        if let Some(conflict) = observer.history().first_conflict().filter(|it| it.epoch == epoch) {
            self.conflict = self.conflict(conflict, observer);
        }
        self.nodes =
            observer.nodes().iter().map(|view| (view.state, view.committed.height)).collect();
        self.leader = observer.named_leader().or(self.leader);
    }

    fn changes(&self, observer: &Observer) -> Vec<Step> {
        let (epoch, mut steps) = (observer.round().epoch(), Vec::new());
        for (was, is, verb) in [
            (None, State::Crashed, "crashed"),
            (None, State::Paused, "paused"),
            (Some(State::Crashed), State::Running, "restarted"),
            (Some(State::Paused), State::Running, "went on"),
        ] {
            let changed = self.setting.nodes().filter(|node| {
                let before = self.nodes[node.index()].0;
                observer.nodes()[node.index()].state == is
                    && before != is
                    && was.is_none_or(|was| was == before)
            });
            let ids = self.setting.ids(&changed.collect());
            if !ids.is_empty() {
                steps.push(
                    Step::new(epoch, sentence(&format!("{} {verb}", replicas(&ids)))).by(ids),
                );
            }
        }
        steps
    }

    /// One step, since a leader that rotates would else crowd out all the rest.
    fn leaders(&self, first: Epoch, last: Epoch) -> Option<Step> {
        let pages = self.pages.range(first..=last.max(first));
        let changes = pages.filter_map(|(epoch, page)| Some((*epoch, page.new_leader?)));
        let changes: Vec<_> = changes.collect();
        let (&(start, _), &(end, latest)) = changes.first().zip(changes.last())?;
        if changes.len() > MAX_LEADERS {
            let (count, when) = (changes.len(), span(start, end));
            let text = format!(
                "In {when} the leader that most nodes named changed {count} times, last to replica {latest}."
            );
            return Some(Step::new(start, text).by([latest.0]));
        }
        let each = changes.iter().map(|(epoch, id)| format!("replica {id} from epoch {epoch}"));
        let text =
            format!("The leader that most nodes named was {}.", joined(&each.collect::<Vec<_>>()));
        Some(Step::new(start, text).by(changes.iter().map(|(_, id)| id.0)))
    }

    /// The latest changes in these epochs, and what each fault did to messages in them.
    fn background(&self, first: Epoch, last: Epoch) -> Vec<Step> {
        let pages = || self.pages.range(first..=last.max(first));
        let mut by_fault = BTreeMap::<_, (Epoch, Epoch, BTreeMap<&str, Messages>)>::new();
        for (epoch, page) in pages() {
            for ((touch, kind), messages) in &page.messages {
                let Some(touch) = touch else { continue };
                let (_, end, kinds) =
                    by_fault.entry(*touch).or_insert((*epoch, *epoch, BTreeMap::new()));
                *end = *epoch;
                kinds.entry(kind).or_default().add(messages);
            }
        }
        let faults = by_fault.into_iter().map(|((fault, touch), (first, last, kinds))| {
            let verb = if touch == Touch::ReceiverDown { "lost" } else { touch.name() };
            let text = format!(
                "In {}, {} {verb} {}.",
                span(first, last),
                self.setting.fault(fault),
                self.list(&kinds)
            );
            Step::new(first, text)
        });
        let latest = |mut steps: Vec<Step>| {
            steps.sort_by_key(|step| step.epoch);
            steps.split_off(steps.len().saturating_sub(MAX_LISTED))
        };
        let changes = pages().flat_map(|(_, page)| page.changes.clone());
        let leaders = Vec::from_iter(self.leaders(first, last));
        [leaders, latest(changes.collect()), latest(faults.collect())].concat()
    }

    /// Such as ``2 `vote` from 0 to 1-2``. An end that is every replica is left out.
    fn list(&self, kinds: &BTreeMap<&str, Messages>) -> String {
        let end = |word, nodes| match self.setting.ids(nodes) {
            ids if ids.len() == self.setting.params.n as usize => String::new(),
            ids => format!(" {word} {}", excerpt(&qscale_chaos::ranges(ids), 40)),
        };
        let each = kinds.iter().take(MAX_LISTED).map(|(kind, it)| {
            format!("{} `{kind}`{}{}", it.count, end("from", &it.from), end("to", &it.to))
        });
        let more = (kinds.len() > MAX_LISTED).then(|| "some of other types".into());
        joined(&each.chain(more).collect::<Vec<_>>())
    }

    fn traffic(&self, first: Epoch, last: Epoch) -> Step {
        let mut kinds = BTreeMap::<&str, Messages>::new();
        for ((_, kind), messages) in
            self.pages.range(first..=last).flat_map(|(_, page)| &page.messages)
        {
            kinds.entry(kind).or_default().add(messages);
        }
        let sent = if kinds.is_empty() { "nothing".into() } else { self.list(&kinds) };
        Step::new(last, format!("In {}, the nodes sent {sent}.", span(first, last)))
    }

    /// What was sent as a stall ended. After a deadlock, that is the last that was sent at all.
    fn last_traffic(&self, stall: &Stall) -> Vec<Step> {
        let first = stall.last.minus(LEAD_IN).max(stall.first());
        match self.pages.range(..=stall.last).rfind(|(_, page)| !page.messages.is_empty()) {
            Some((&latest, _)) if latest < first => {
                let silence = format!("Nothing was sent in {}.", span(latest.next(), stall.last));
                vec![self.traffic(latest, latest), Step::new(latest.next(), silence)]
            }
            _ => vec![self.traffic(first, stall.last)],
        }
    }

    fn standing(&self, node: NodeId, observer: &Observer) -> Step {
        let (view, state) =
            (&observer.nodes()[node.index()], observer.external().and_then(|log| log.state(node)));
        let down = if view.state == State::Running { "" } else { "was down, and " };
        let state =
            state.map(|state| format!(" Its state: {}.", state.words())).unwrap_or_default();
        let text = format!(
            "Replica {} {down}had committed up to height {}.{state}",
            self.setting.node(node),
            view.committed.height
        );
        Step::new(observer.round().epoch(), text).by([view.id.0])
    }

    fn epoch(&self, observer: &Observer) -> Explanation {
        let (epoch, heights) = (observer.round().epoch(), observer.heights(None));
        let mut steps = self.background(epoch, epoch);
        steps.push(self.traffic(epoch, epoch));
        let values = observer.external().into_iter().flat_map(|log| log.values());
        for value in values.filter(|value| value.header.block.epoch == epoch).take(MAX_LISTED) {
            let (ids, block) = (self.setting.ids(&value.committers), value.header.block);
            let text = format!(
                "{} committed \"{}\" at height {}",
                replicas(&ids),
                value.shown,
                block.height
            );
            steps.push(Step::new(epoch, sentence(&text)).by(ids).on([block.hash]));
        }
        let summary = heights_after(epoch.0, heights.committed_min.0, heights.committed_max.0);
        Explanation::new(Subject::Epoch, summary, steps)
    }

    fn replica(&self, id: ReplicaId, observer: &Observer, mail: &Mail) -> Explanation {
        let (epoch, before) = (observer.round().epoch(), self.nodes[id.index()].1);
        let each = |node| {
            mail.steps(&self.setting, node).into_iter().chain([self.standing(node, observer)])
        };
        let added = observer.nodes()[id.index()].committed.height.since(before);
        let added = if added == 0 { "nothing new".into() } else { counted(added, "new height") };
        let summary = format!("In epoch {epoch}, replica {id} committed {added}.");
        Explanation::new(
            Subject::Replica,
            summary,
            self.setting.copies(id).flat_map(each).collect(),
        )
    }

    fn conflict(&self, conflict: &Conflict, observer: &Observer) -> Vec<Step> {
        let values = observer.external().into_iter().flat_map(|log| log.values());
        let mut rivals: Vec<_> =
            values.filter(|it| it.header.block.height == conflict.height).collect();
        rivals.sort_by_key(|value| value.first.1);
        let start = rivals.first().map_or(conflict.epoch, |value| value.header.block.epoch);
        let mut steps = self.background(start.minus(LEAD_IN), conflict.epoch);
        steps.extend(rivals.into_iter().take(MAX_LISTED).map(|value| {
            let (node, round, state) = &value.first;
            let state =
                state.as_ref().map(|words| format!(" Its state: {words}.")).unwrap_or_default();
            let text = format!(
                "In round {round}, replica {node} committed \"{}\" at height {}.{state}",
                value.shown, conflict.height
            );
            Step::new(round.epoch(), text).by([node.0]).on([value.header.block.hash])
        }));
        steps
    }

    /// Why the run failed, or else stalled longest. `observer` has seen all of it.
    pub fn failure(
        &self,
        report: &RunReport,
        stall: Option<&Stall>,
        observer: &Observer,
    ) -> Explanation {
        let (plain, last) =
            (from_report::answer(report, Question::Failure), observer.round().epoch());
        let check = failed_check(report);
        if plain.subject == Subject::Violation && !self.conflict.is_empty() {
            let steps =
                Explanation::new(Subject::Violation, String::new(), self.conflict.clone()).steps;
            return Explanation {
                steps,
                epoch: report.safety.first.as_ref().map(|first| first.epoch),
                ..plain
            };
        }
        if let Some(check) =
            check.filter(|check| ["replicas", "validity"].contains(&check.name.as_str()))
        {
            let invalid = observer.external().and_then(|log| log.first_invalid_epoch());
            let epoch = invalid.filter(|_| check.name == "validity").unwrap_or(last);
            let steps = self.background(epoch.minus(LEAD_IN), epoch);
            let story = Explanation::new(Subject::Epoch, String::new(), steps);
            return failing(
                check,
                Explanation { epoch: Some(epoch.0.min(report.epochs)), ..story },
            );
        }
        let Some(stall) = stall else { return plain };
        let mut steps = self.background(stall.after.minus(LEAD_IN), stall.last);
        steps.extend(self.last_traffic(stall));
        let victims = stall.victims.iter().filter(|_| !stall.is_over).take(MAX_LISTED);
        steps.extend(victims.map(|node| self.standing(node, observer)));
        let height =
            |epoch: Epoch| report.timeline.get(epoch.0 as usize - 1).map(|it| it.committed_max);
        let left_behind =
            (height(stall.first()) < height(stall.last)).then(|| self.setting.ids(&stall.victims));
        let story = Explanation::new(Subject::Stall, stall.sentence(left_behind.as_ref()), steps);
        let story = Explanation { epoch: Some(stall.first().0), ..story };
        match check {
            Some(check) => failing(check, story),
            None => from_report::not_failing(report, story),
        }
    }
}

impl Messages {
    fn add(&mut self, more: &Self) {
        self.count += more.count;
        self.from.extend(more.from.iter());
        self.to.extend(more.to.iter());
    }
}
