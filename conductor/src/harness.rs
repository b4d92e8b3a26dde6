//! Joins a replica process to the plan of faults and to the program's application.

use crate::input::catalog;
use qscale_chaos::{Network, Schedule, SharedSchedule, strategy};
use qscale_node::Harness;
use qscale_protocol::driver::{Direct, Links, Strategy};
use qscale_protocol::{App, NodeId, Round};
use std::{io, process::ExitCode, time::Duration};

/// The whole life of a replica that a conductor started.
pub fn run_replica() -> ExitCode {
    let harness =
        |node| Box::new(Faults { node, planned: None, direct: Direct, is_byzantine: false }) as _;
    match qscale_node::supervised(harness) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            complain!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

struct Faults {
    node: NodeId,
    /// The conductor sends the plan before the first round.
    planned: Option<(SharedSchedule, Network)>,
    direct: Direct,
    is_byzantine: bool,
}

impl Harness for Faults {
    fn application(&self) -> App {
        catalog().app().clone()
    }

    fn replan(&mut self, bytes: &[u8]) -> io::Result<()> {
        let plan = Schedule::decode(bytes, catalog())?;
        match &self.planned {
            Some((shared, _)) => *shared.borrow_mut() = plan,
            None => {
                let shared = plan.shared();
                self.planned = Some((shared.clone(), Network::new(shared)));
            }
        }
        Ok(())
    }

    fn links(&mut self) -> &mut dyn Links {
        match &mut self.planned {
            Some((_, router)) => router,
            None => &mut self.direct,
        }
    }

    fn new_strategy(&mut self, round: Round) -> Option<Box<dyn Strategy>> {
        let (plan, _) = self.planned.as_ref().filter(|_| !self.is_byzantine)?;
        strategy(plan, self.node, round.epoch()).inspect(|_| self.is_byzantine = true)
    }

    fn skew(&self, round: Round) -> i64 {
        self.planned.as_ref().map_or(0, |(plan, _)| plan.borrow().skew(self.node, round))
    }

    fn set_elapsed(&mut self, elapsed: Duration) {
        if let Some((_, router)) = &mut self.planned {
            router.elapsed = elapsed;
        }
    }
}
