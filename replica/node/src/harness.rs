//! The narrow way in for faults and the application. A node knows nothing else about them.

use qscale_protocol::driver::{Direct, Links, Strategy};
use qscale_protocol::{App, Round};
use std::{io, time::Duration};

pub trait Harness {
    /// The application that the node runs.
    fn application(&self) -> App {
        App::default()
    }

    /// Takes a new plan of faults from the conductor, in the harness's own encoding.
    fn replan(&mut self, plan: &[u8]) -> io::Result<()>;

    fn links(&mut self) -> &mut dyn Links;

    /// A Byzantine behaviour that takes over by this round. Each is handed out once.
    fn new_strategy(&mut self, round: Round) -> Option<Box<dyn Strategy>> {
        #[allow(deprecated)]
        self.new_conduct(round)
    }

    #[deprecated = "renamed to `new_strategy`"]
    fn new_conduct(&mut self, _round: Round) -> Option<Box<dyn Strategy>> {
        None
    }

    /// How far this node's wall clock is ahead in this round, in nanoseconds.
    fn skew(&self, _round: Round) -> i64 {
        0
    }

    /// On the wall clock, how far into its round the node is as it plays.
    fn set_elapsed(&mut self, _elapsed: Duration) {}
}

/// A deployed replica has no faults to act out.
impl Harness for Direct {
    fn replan(&mut self, _: &[u8]) -> io::Result<()> {
        Ok(())
    }

    fn links(&mut self) -> &mut dyn Links {
        self
    }
}
