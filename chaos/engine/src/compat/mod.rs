//! The items of release 0.1.0 that could not grow, on top of today's.
#![allow(deprecated)]

pub mod plan;
mod router;

pub use router::{Router, conduct};

use crate::observer::{Diagnosis, RunEvent};
use crate::{ChangeError, Cluster, Director, Halt, Observer, RunEnd, Simulator};
use plan::{Plan, SharedPlan};
use qscale_odds::{Odds, Setting};
use qscale_protocol::Epoch;
use qscale_report::Report;
use qscale_scenario::{Command, Scenario, Script};

#[deprecated = "renamed to `RunEvent`"]
pub type News = RunEvent;

#[deprecated = "use `RunEnd`"]
#[derive(Clone, Debug, Default)]
pub struct Ending {
    pub halt: Option<Halt>,
    pub late_rounds: u64,
    pub lost_datagrams: u64,
}

/// A director's scenario and plan in the released types, made when they are first asked for.
type Released = (Scenario, SharedPlan);

#[deprecated = "use `Simulator::run`"]
pub fn simulate(scenario: &Scenario) -> Report {
    Report::from(&Simulator::run(&scenario.clone().into()))
}

#[deprecated = "use `odds_of_run`"]
pub fn odds(scenario: &Scenario) -> Result<Odds, qscale_odds::Error> {
    crate::odds_of_run(&scenario.clone().into())
}

#[deprecated = "use `setting_at`"]
pub fn setting(scenario: &Scenario, f: u32) -> Setting {
    crate::setting_at(&scenario.clone().into(), 0, f)
}

impl Director {
    fn released(&self) -> &Released {
        let kept = self.released.get_or_init(|| {
            let scenario = Scenario::part_of(self.script());
            let plan = Plan::new(&scenario).shared();
            Box::new((scenario, plan))
        });
        kept.downcast_ref().expect("nothing else is kept there")
    }

    #[deprecated = "use `script`"]
    pub fn scenario(&self) -> &Scenario {
        &self.released().0
    }

    #[deprecated = "use `schedule`"]
    pub fn plan(&self) -> &SharedPlan {
        &self.released().1
    }

    #[deprecated = "use `command`"]
    pub fn apply(
        &mut self,
        command: Command,
        cluster: &mut dyn Cluster,
    ) -> Result<String, ChangeError> {
        let (done, now) =
            (self.command(command.into(), cluster)?, Scenario::part_of(self.script()));
        if let Some((scenario, plan)) =
            self.released.get_mut().and_then(|it| it.downcast_mut::<Released>())
        {
            *scenario = now;
            plan.borrow_mut().update(scenario);
            cluster.replan();
        }
        Ok(done)
    }

    #[deprecated = "use `conclude`"]
    pub fn finish(&mut self, cluster: &mut dyn Cluster, ending: Ending) -> Report {
        let Ending { halt, late_rounds, lost_datagrams } = ending;
        let end = RunEnd { halt, late_rounds, lost_datagrams, ..RunEnd::default() };
        Report::from(&self.judge(cluster, end))
    }

    #[deprecated = "use `take_over`"]
    pub fn carry_over(&mut self, earlier: &Report) {
        self.take_over(&earlier.into());
    }

    #[deprecated = "renamed to `take_events`"]
    pub fn take_news(&mut self) -> impl Iterator<Item = (Epoch, RunEvent)> {
        self.take_events()
    }
}

impl Observer {
    #[deprecated = "use `health_sentence`"]
    pub fn explain(&self, scenario: &Scenario) -> String {
        self.health_sentence(&Script::from(scenario.clone()))
    }
}

impl Diagnosis {
    #[deprecated = "use `clause`"]
    pub fn describe(&self, scenario: &Scenario) -> String {
        self.clause(&Script::from(scenario.clone()))
    }
}
