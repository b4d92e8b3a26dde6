//! Scenarios from a few words, and a simulator that a test can watch and tamper with.

use qscale_chaos::{Cluster, Director, Halt, RunEnd, Simulator, Submissions, Transition};
use qscale_protocol::driver::{Answer, NodeStatus, Query, RoundReport};
use qscale_protocol::{NodeId, Round};
use qscale_report::{RunReport, Verdict};
use qscale_scenario::{Crypto, Defaults, LiveCommand, Overrides, Script};

pub fn parse(toml: &str, overrides: &Overrides) -> Script {
    let defaults = Defaults { crypto: Crypto::Ideal, ..Defaults::default() };
    Script::parse("test", toml.as_bytes(), overrides, defaults).unwrap_or_else(|e| panic!("{e}"))
}

/// Reads `SETTINGS; ENTRY; ENTRY…`. Settings are as for `--set`. An entry is a kind of fault, or
/// `byzantine`, and its keys: `n=4 epochs=9; crash who=1 from=2; byzantine who=0 does=silent`.
pub fn scenario(text: &str) -> Script {
    let mut parts = text.split(';').map(str::split_whitespace);
    let mut set: Vec<String> = parts.next().unwrap().map(Into::into).collect();
    let (mut faults, mut roles) = (0.., 0..);
    for mut words in parts {
        let entry = match words.next().unwrap() {
            "byzantine" => format!("byzantine.{}", roles.next().unwrap()),
            kind => {
                let entry = format!("fault.{}", faults.next().unwrap());
                set.push(format!("{entry}.kind={kind}"));
                entry
            }
        };
        set.extend(words.map(|word| format!("{entry}.{word}")));
    }
    parse("", &Overrides { set, ..Overrides::default() })
}

pub fn run(text: &str) -> RunReport {
    Simulator::run(&scenario(text))
}

#[track_caller]
pub fn pass(text: &str) -> RunReport {
    let report = run(text);
    assert_eq!(report.verdict, Verdict::Pass, "{text}: {:#?}", report.reasons);
    report
}

/// The highest commit at the end of an epoch.
pub fn committed(report: &RunReport, epoch: usize) -> u64 {
    report.timeline[epoch - 1].committed_max
}

#[track_caller]
pub fn assert_within<T>(value: T, range: std::ops::RangeInclusive<T>)
where
    T: PartialOrd + std::fmt::Debug,
{
    assert!(range.contains(&value), "{value:?} is outside {range:?}");
}

type ReportHook = Box<dyn FnMut(NodeId, &mut RoundReport)>;

/// A simulator that records what passes through it, and lets a test change that.
pub struct Tapped {
    pub simulator: Simulator,
    pub transitions: Vec<(u64, u32, Transition)>,
    pub restarts: Vec<(NodeId, NodeStatus)>,
    pub reports: Vec<(NodeId, RoundReport)>,
    pub on_report: ReportHook,
    pub on_answer: Box<dyn FnMut(&mut Answer)>,
}

impl Cluster for Tapped {
    fn change(
        &mut self,
        round: Round,
        transitions: &[(NodeId, Transition)],
    ) -> Result<Vec<(NodeId, NodeStatus)>, Halt> {
        self.transitions.extend(transitions.iter().map(|(node, step)| (round.0, node.0, *step)));
        let statuses = self.simulator.change(round, transitions)?;
        self.restarts.extend(&statuses);
        Ok(statuses)
    }

    fn play(
        &mut self,
        round: Round,
        submissions: Submissions,
        observe: &mut dyn FnMut(NodeId, &RoundReport),
    ) -> Result<(), Halt> {
        self.simulator.play(round, submissions, &mut |node, report| {
            let mut report = report.clone();
            (self.on_report)(node, &mut report);
            observe(node, &report);
            self.reports.push((node, report));
        })
    }

    fn cut_power(&mut self, node: NodeId, draws: &mut qscale_protocol::Draws) -> Result<(), Halt> {
        self.simulator.cut_power(node, draws)
    }

    fn ask(&mut self, node: NodeId, query: Query) -> Result<Answer, Halt> {
        let mut answer = self.simulator.ask(node, query)?;
        (self.on_answer)(&mut answer);
        Ok(answer)
    }
}

/// A run that a test plays step by step.
pub struct Testnet {
    pub director: Director,
    pub cluster: Tapped,
}

impl Testnet {
    pub fn new(text: &str) -> Self {
        Self::of(scenario(text))
    }

    pub fn of(scenario: Script) -> Self {
        let director = Director::new(scenario);
        let cluster = Tapped {
            simulator: Simulator::new(&director),
            transitions: Vec::new(),
            restarts: Vec::new(),
            reports: Vec::new(),
            on_report: Box::new(|_, _| {}),
            on_answer: Box::new(|_| {}),
        };
        Self { director, cluster }
    }

    pub fn step(&mut self) {
        self.director.step(&mut self.cluster).unwrap();
    }

    pub fn play_through(&mut self, epoch: u64) -> &mut Self {
        while self.director.completed_epochs() < epoch {
            self.step();
        }
        self
    }

    /// Restarts every replica under a new director. The simulator must have kept their logs.
    pub fn resume(&mut self) {
        let (script, round) = (self.director.script().clone(), self.director.next_round());
        let restart = |node| [(NodeId(node), Transition::Kill), (NodeId(node), Transition::Start)];
        let statuses = self.cluster.change(round, &Vec::from_iter((0..script.n).flat_map(restart)));
        self.director = Director::new(script);
        self.director.resume(&mut self.cluster, statuses.unwrap(), Default::default()).unwrap();
    }

    /// Gives a live command, and returns the answer or the error.
    pub fn command(&mut self, text: &str) -> String {
        let words: Vec<_> = text.split_whitespace().collect();
        let command = LiveCommand::parse(&words, self.director.script()).unwrap();
        self.director.command(command, &mut self.cluster).unwrap_or_else(|error| error.to_string())
    }

    pub fn explain(&self) -> String {
        self.director.observer().health_sentence(self.director.script())
    }

    pub fn stop(&mut self, ending: RunEnd) -> RunReport {
        self.director.conclude(&mut self.cluster, ending)
    }

    pub fn finish(&mut self) -> RunReport {
        self.play_through(self.director.script().epochs.unwrap()).stop(RunEnd::default())
    }
}
