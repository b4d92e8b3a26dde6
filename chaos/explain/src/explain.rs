//! Choosing what to explain, and replaying for it.

use crate::blame::Symptom;
use crate::external::Diary;
use crate::from_report::{failed_check, failing};
use crate::mail::Mail;
use crate::qscale::{BUDGET_BYTES, LEAD_IN, Recorder, Teller};
use crate::run::Evidence;
use crate::sentences::counted;
use crate::setting::Setting;
use crate::stall::{Stall, Stalls};
use crate::{Error, Explanation, NoReplay, Question, Replay, Run, Step, Subject, from_report};
use qscale_chaos::listener::{Listener, Read, Sent};
use qscale_protocol::driver::RoundReport;
use qscale_protocol::{Epoch, NodeId, ReplicaId};
use qscale_report::{Check, RunReport};
use qscale_scenario::Script;

/// The checks that fail when the chain, or a replica, is too slow.
const STALL_CHECKS: [&str; 6] =
    ["liveness", "commit_within", "max_stall", "min_height", "load_committed", "progress"];
/// The first epochs of a stall are kept however long it lasts.
const KEPT_EPOCHS: u64 = 512;

/// A story, and what blaming needs to know of the replay behind it.
pub(crate) struct Finding {
    pub story: Explanation,
    pub symptom: Option<Symptom>,
    /// With the faults that the nemesis drew.
    pub script: Script,
    pub report: RunReport,
}

/// What one replay has gathered.
struct Survey {
    replay: Replay,
    setting: Setting,
    /// `None` on other nodes than QScale's.
    recorder: Option<Recorder>,
    /// `None` on QScale's.
    diary: Option<Diary>,
    mail: Mail,
    stalls: Stalls,
    fork: Option<Explanation>,
}

impl Run {
    /// Replays the run to answer. Where that is not possible, it answers from the report as far as
    /// that goes, and says so in a note.
    pub fn explain(&self, question: Question) -> Result<Explanation, Error> {
        match self.find(question) {
            Err(Error::NoReplay(why)) => self.without_replay(question, why),
            found => found.map(|finding| finding.story),
        }
    }

    pub(crate) fn without_replay(
        &self,
        question: Question,
        why: NoReplay,
    ) -> Result<Explanation, Error> {
        let (mut story, source) = match &self.evidence {
            Evidence::Report(report) => (from_report::answer(report, question), "report"),
            Evidence::Running { health, .. } => {
                (Explanation::new(Subject::Epoch, health.clone(), Vec::new()), "status")
            }
            Evidence::None => return Err(why.into()),
        };
        story.replayed = false;
        story.notes.push(format!("No replay is possible: {why}. This is what its {source} holds."));
        Ok(story)
    }

    pub(crate) fn find(&self, question: Question) -> Result<Finding, Error> {
        if let Question::Epoch(epoch) | Question::Replica { epoch, .. } = question {
            self.check_epoch(epoch)?;
        }
        if let Question::Replica { replica, .. } = question {
            self.check_replica(replica)?;
        }
        let part = self.replayable()?;
        let is_in_part = match question {
            Question::Epoch(epoch) | Question::Replica { epoch, .. } => epoch <= part.epochs(),
            Question::Failure => part.report().is_some_and(|first| first.safety.first.is_some()),
        };
        if self.is_resumed() && !is_in_part {
            return Err(NoReplay::Resumed.into());
        }
        let mut finding = part.find_within(question, BUDGET_BYTES)?;
        if self.is_resumed() {
            let part = counted(part.epochs(), "epoch");
            finding
                .story
                .notes
                .push(format!("The run was resumed. Only its first {part} were replayed."));
        }
        Ok(finding)
    }

    fn find_within(&self, question: Question, budget: usize) -> Result<Finding, NoReplay> {
        let mut survey = Survey::start(self, question, budget)?;
        if let Err(why) = survey.play(question) {
            if !survey.replay.used_stored_signatures() {
                return Err(why);
            }
            survey = Survey::start(&Self { cache: None, ..self.clone() }, question, budget)?;
            survey.play(question)?;
        }
        let report = self.report().cloned().unwrap_or_else(|| survey.replay.judge());
        let script = survey.replay.director().script().clone();
        let (story, symptom) = match (question, failed_check(&report), report.safety.misled_kappa) {
            // No message depends on κ, so this is the same run as those readers saw it.
            (Question::Failure, Some(check), Some(kappa))
                if check.name == "safe_at_kappa" && kappa != u32::from(script.protocol.kappa) =>
            {
                drop(survey);
                let mut deeper = script.clone();
                deeper.protocol.kappa = kappa as u8;
                let mut survey = Survey::start(&self.with_script(deeper), question, budget)?;
                survey.play(question)?;
                let story = survey.fork.unwrap_or_else(|| from_report::answer(&report, question));
                (failing(check, story), Some(Symptom::Check(check.name.clone())))
            }
            (Question::Failure, Some(check), _)
                if survey.diary.is_none() && is_about_one_epoch(&check.name) =>
            {
                let story = survey.first_wrong_epoch(self, check)?;
                (story, Some(Symptom::Check(check.name.clone())))
            }
            (Question::Failure, ..) => survey.failure(&report),
            _ => (
                survey.part(question).unwrap_or_else(|| from_report::answer(&report, question)),
                None,
            ),
        };
        Ok(Finding { story, symptom, script, report })
    }
}

fn is_about_one_epoch(check: &str) -> bool {
    !["safety", "safe_at_kappa"].contains(&check) && !STALL_CHECKS.contains(&check)
}

struct Both<'a>(&'a mut Option<Recorder>, &'a mut Mail, &'a mut Option<Diary>);

impl Listener for Both<'_> {
    fn read(&mut self, message: &Read) {
        self.0.iter_mut().for_each(|recorder| recorder.read(message));
        self.1.read(message);
    }

    fn sent(&mut self, message: &Sent) {
        self.0.iter_mut().for_each(|recorder| recorder.sent(message));
        self.1.sent(message);
        self.2.iter_mut().for_each(|diary| diary.sent(message));
    }

    fn reported(&mut self, node: NodeId, report: &RoundReport) {
        self.0.iter_mut().for_each(|recorder| recorder.reported(node, report));
    }
}

impl Survey {
    fn start(run: &Run, question: Question, budget: usize) -> Result<Self, NoReplay> {
        let replay = Replay::start(run.clone(), true)?;
        let setting = Setting::new(replay.director());
        let mail = match question {
            Question::Replica { epoch, replica } => {
                Mail::new(Epoch(epoch), setting.copies(ReplicaId(replica)))
            }
            _ => Mail::new(Epoch(0), []),
        };
        Ok(Self {
            recorder: run.cluster.is_none().then(|| Recorder::new(setting.clone(), budget)),
            diary: run.script.node.as_ref().map(|_| Diary::new(setting.clone(), question)),
            stalls: Stalls::new(setting.kappa.into(), Epoch(1)),
            replay,
            setting,
            mail,
            fork: None,
        })
    }

    fn play(&mut self, question: Question) -> Result<(), NoReplay> {
        // An epoch's votes are counted in the next.
        let listen_through = match question {
            Question::Epoch(epoch) | Question::Replica { epoch, .. } => Epoch(epoch).next(),
            Question::Failure => Epoch(u64::MAX),
        };
        while self.replay.director().next_round().epoch() <= listen_through {
            let round = self.replay.director().next_round();
            self.recorder.iter_mut().for_each(|recorder| recorder.begin_round(round));
            if !self.replay.step(Some(&mut Both(
                &mut self.recorder,
                &mut self.mail,
                &mut self.diary,
            )))? {
                return Ok(());
            }
            self.setting.follow(self.replay.director());
            let starts = [
                Some(self.stalls.waiting_since()),
                self.stalls.longest.as_ref().map(|it| it.after),
            ];
            let kept = starts.into_iter().flatten().filter(|_| question == Question::Failure);
            let kept: Vec<_> = kept.map(|at| at.minus(LEAD_IN)..=at.plus(KEPT_EPOCHS)).collect();
            if let Some(recorder) = &mut self.recorder {
                recorder.end_round(round, &mut self.replay, &kept);
            }
            if self.replay.director().is_between_epochs() {
                self.end_epoch();
            }
        }
        while self.replay.step(None)? {}
        Ok(())
    }

    fn end_epoch(&mut self) {
        let observer = self.replay.director().observer();
        self.stalls.end_epoch(observer);
        if let Some(diary) = &mut self.diary {
            diary.end_epoch(observer, &self.mail);
        }
        // Told at once, before a long run makes the chronicle forget it.
        if let Some(conflict) = observer.history().first_conflict()
            && conflict.epoch == observer.round().epoch()
            && let Some((teller, recorder)) = self.teller().zip(self.recorder.as_ref())
        {
            self.fork = teller.fork(conflict).map(|it| it.with_broken_rule(recorder.broken_rule()));
        }
    }

    fn teller(&self) -> Option<Teller<'_>> {
        Some(Teller { seen: &self.recorder.as_ref()?.chronicle, setting: &self.setting })
    }

    fn part(&self, question: Question) -> Option<Explanation> {
        if let Some(diary) = &self.diary {
            return diary.answer.clone();
        }
        let (epoch, story) = match question {
            Question::Replica { epoch, replica } => {
                (epoch, self.teller()?.replica(Epoch(epoch), ReplicaId(replica), &self.mail)?)
            }
            Question::Epoch(epoch) => (epoch, self.teller()?.epoch(Epoch(epoch))?),
            Question::Failure => return None,
        };
        let broken = self.recorder.as_ref()?.broken_rule().filter(|step| {
            step.epoch == epoch
                && !matches!(question, Question::Replica { replica, .. } if !step.replicas.contains(&replica))
        });
        Some(story.with_broken_rule(broken))
    }

    fn failure(self, report: &RunReport) -> (Explanation, Option<Symptom>) {
        let (check, violation) = (failed_check(report), report.safety.first.as_ref());
        let name = check.map(|check| check.name.as_str());
        let plainly = || match &self.diary {
            Some(diary) => diary.failure(
                report,
                self.stalls.longest.as_ref(),
                self.replay.director().observer(),
            ),
            None => from_report::answer(report, Question::Failure),
        };
        if let (Some(violation), None | Some("safety" | "safe_at_kappa")) = (violation, name) {
            let symptom = Some(Symptom::Violation(Epoch(violation.epoch)));
            return match (self.fork.clone(), check) {
                (None, _) => (plainly(), symptom),
                (Some(story), Some(check)) if check.name != "safety" => {
                    (failing(check, story), symptom)
                }
                (Some(story), _) => (Explanation { check: name.map(Into::into), ..story }, symptom),
            };
        }
        let stall = self.stall_behind(name);
        let symptom =
            name.map(|name| Symptom::Check(name.into())).or(stall.clone().map(Symptom::Stall));
        let (Some(teller), Some(recorder)) = (self.teller(), &self.recorder) else {
            return (plainly(), symptom);
        };
        let mut story = match &stall {
            Some(stall) => teller.stall(stall),
            None => {
                let summary = "No running correct replica went an epoch without a commit, once the first was due.";
                Explanation::new(Subject::Stall, summary.into(), Vec::new())
            }
        };
        story = match check {
            Some(check) => failing(check, story),
            None => from_report::not_failing(report, story),
        };
        (story.with_broken_rule(recorder.broken_rule()), symptom)
    }

    /// The story of the epoch in which a failure that is neither a fork nor a stall began.
    fn first_wrong_epoch(self, run: &Run, check: &Check) -> Result<Explanation, NoReplay> {
        let Self { replay, setting, recorder, .. } = self;
        let death = replay.death().map(|(node, reason)| {
            Step::new(replay.director().next_round().epoch(), reason).by([setting.id(node)])
        });
        let last = Epoch(replay.director().completed_epochs());
        drop(replay);
        let first = match recorder.as_ref().and_then(Recorder::broken_rule).or(death) {
            // Whatever ended a process from outside is no part of the scenario.
            None if check.name != "replicas" => run.onset(&check.name)?,
            first => first,
        };
        let epoch = first.as_ref().map_or(last, |step| Epoch(step.epoch));
        let teller = recorder.as_ref().map(|it| Teller { seen: &it.chronicle, setting: &setting });
        let steps = teller.and_then(|it| it.epoch(epoch)).map(|it| it.steps).unwrap_or_default();
        let summary = match first {
            Some(_) => String::new(),
            None => format!("Nothing goes wrong in the replay. Epoch {last} was its last."),
        };
        Ok(failing(check, Explanation::new(Subject::Epoch, summary, steps)).with_broken_rule(first))
    }

    /// The stall that a check is about, or else the longest.
    fn stall_behind(&self, check: Option<&str>) -> Option<Stall> {
        let observer = self.replay.director().observer();
        let judged = check.and_then(|check| observer.stall_behind(check));
        let judged = judged.and_then(|(of, during)| self.teller()?.longest_stall(of, during));
        judged.or_else(|| self.stalls.longest.clone())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use qscale_scenario::{Defaults, Overrides};

    #[test]
    fn a_stall_too_long_to_keep_still_has_its_first_cause() {
        let text = r#"
            n = 4
            epochs = 900
            host.crypto = "ideal"
            fault = [{ kind = "crash", who = "2-3", from = 100 }]
        "#;
        let script = Script::parse("", text.as_bytes(), &Overrides::default(), Defaults::default());
        let run = Run::new(script.unwrap());
        let whole = run.find_within(Question::Failure, BUDGET_BYTES).unwrap().story;
        let cramped = run.find_within(Question::Failure, 1 << 20).unwrap().story;
        assert!(whole.summary.contains("`crash 2-3`") && whole.notes.is_empty(), "{whole}");
        assert_eq!(
            cramped.summary.split(" The commonest").next(),
            whole.summary.split(" The commonest").next()
        );
        assert!(cramped.notes[0].contains("too long to keep whole"), "{cramped}");
    }
}
