//! The types of release 0.1.0 that could not grow, and their conversions to and from today's.
#![allow(deprecated)]

mod fault;

pub use fault::{Behaviour, Byzantine, Fault, FaultKind, Phase};

use crate::error::Origin;
use crate::{
    Capacity, Catalog, Defaults, Error, Expectations, Host, LiveCommand, Load, NoCapacity,
    Overrides, Protocol, Safety, Script,
};
use std::path::Path;

#[deprecated = "use `Script`"]
#[derive(Clone, Debug, PartialEq)]
pub struct Scenario {
    pub n: u32,
    pub seed: u64,
    pub epochs: Option<u64>,
    pub gst: Option<u64>,
    pub protocol: Protocol,
    pub host: Host,
    pub load: Option<Load>,
    pub byzantine: Vec<Byzantine>,
    pub faults: Vec<Fault>,
    pub expect: Expect,
}

#[deprecated = "use `Expectations`"]
#[derive(Clone, Debug, PartialEq)]
pub struct Expect {
    pub safety: Safety,
    pub commit_within: Option<u64>,
    pub min_height: Option<u64>,
    pub safe_at_kappa: Option<u8>,
}

#[deprecated = "use `LiveCommand`"]
#[derive(Clone, Debug, PartialEq)]
pub enum Command {
    Fault(Fault),
    Byzantine(Byzantine),
    Heal,
}

#[deprecated = "use `Capacity`"]
#[derive(Debug)]
pub struct Room(Capacity);

#[deprecated = "renamed to `NoCapacity`"]
pub type NoRoom = NoCapacity;

fn too_new(instead: &str) -> Error {
    Origin::Whole.problem(format!("this has a key that only `{instead}` can hold")).into_line()
}

impl Scenario {
    pub fn load(
        path: Option<&Path>,
        overrides: &Overrides,
        defaults: Defaults,
    ) -> Result<Self, Error> {
        Self::exactly(&Script::load(path, overrides, defaults)?)
    }

    pub fn parse(
        name: &str,
        bytes: &[u8],
        overrides: &Overrides,
        defaults: Defaults,
    ) -> Result<Self, Error> {
        Self::exactly(&Script::parse(name, bytes, overrides, defaults)?)
    }

    pub fn to_toml(&self) -> String {
        Script::from(self.clone()).to_toml()
    }

    pub fn warnings(&self) -> Vec<String> {
        Script::from(self.clone()).warnings()
    }

    /// All of a script that this type can hold.
    pub fn part_of(script: &Script) -> Self {
        let Script { n, seed, epochs, gst, protocol, host, load, expect, .. } = script.clone();
        let Expectations { safety, commit_within, min_height, safe_at_kappa, .. } = expect;
        Self {
            n,
            seed,
            epochs,
            gst,
            protocol,
            host,
            load,
            byzantine: script.byzantine.iter().filter_map(Byzantine::of).collect(),
            faults: script.faults.iter().filter_map(Fault::of).collect(),
            expect: Expect { safety, commit_within, min_height, safe_at_kappa },
        }
    }

    fn exactly(script: &Script) -> Result<Self, Error> {
        let scenario = Self::part_of(script);
        (Script::from(scenario.clone()) == *script).then_some(scenario).ok_or(too_new("Script"))
    }
}

impl From<Scenario> for Script {
    fn from(scenario: Scenario) -> Self {
        let Scenario { n, seed, epochs, gst, protocol, host, load, expect, .. } = scenario;
        let Expect { safety, commit_within, min_height, safe_at_kappa } = expect;
        let unstated = Expectations::default();
        Self {
            node: None,
            n,
            seed,
            epochs,
            gst,
            protocol,
            host,
            load,
            byzantine: scenario.byzantine.into_iter().map(Into::into).collect(),
            faults: scenario.faults.into_iter().map(Into::into).collect(),
            nemesis: None,
            earlier_load: Vec::new(),
            expect: Expectations { safety, commit_within, min_height, safe_at_kappa, ..unstated },
            catalog: Catalog::default(),
        }
    }
}

impl Command {
    pub fn parse(words: &[&str], scenario: &Scenario) -> Result<Self, Error> {
        let command = LiveCommand::parse(words, &scenario.clone().into())?;
        let released = match &command {
            LiveCommand::Fault(entry) => Fault::of(entry).map(Self::Fault),
            LiveCommand::Byzantine(entry) => Byzantine::of(entry).map(Self::Byzantine),
            LiveCommand::Heal(_) => Some(Self::Heal),
            LiveCommand::FaultFromNow(_) | LiveCommand::Restart(_) => None,
        };
        released.filter(|it| LiveCommand::from(it.clone()) == command).ok_or(too_new("LiveCommand"))
    }
}

impl From<Command> for LiveCommand {
    fn from(command: Command) -> Self {
        match command {
            Command::Fault(fault) => Self::Fault(fault.into()),
            Command::Byzantine(entry) => Self::Byzantine(entry.into()),
            Command::Heal => Self::Heal(Vec::new()),
        }
    }
}

impl Room {
    pub const NONE: Self = Self(Capacity::NONE);

    pub fn left_by(scenario: &Scenario) -> Result<Self, NoRoom> {
        Capacity::left_by(&scenario.clone().into()).map(Self)
    }

    pub fn take_fault(&mut self, fault: &Fault) -> Result<(), NoRoom> {
        self.0.take_fault(&fault.clone().into())
    }

    pub fn take_byzantine(&mut self, entry: &Byzantine) -> Result<(), NoRoom> {
        self.0.take_byzantine(&entry.clone().into())
    }
}
