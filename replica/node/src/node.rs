//! A driver joined to a socket and a disk: one round of a real replica, on either clock.

use crate::control::Played;
use crate::store::Store;
use crate::transport::{Timing, Transport};
use crate::{Error, Harness, SharedTable};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use qscale_protocol::driver::{Driver, Ready};
use qscale_protocol::{Entry, Envelope, Executor, Round, Transaction};
use std::os::fd::{AsFd, BorrowedFd};
use std::rc::Rc;
use std::time::Duration;

/// How often a node returns the memory that a catch-up or a long partition made it take.
const TRIM_ROUNDS: u64 = 96;

pub struct Node {
    pub driver: Driver,
    pub executor: Executor,
    pub transport: Transport,
    pub harness: Box<dyn Harness>,
    /// Transactions for the next round.
    pub submissions: Vec<Transaction>,
    store: Store,
    table: Option<Rc<SharedTable>>,
    inbox: Vec<Envelope>,
    ready: Ready,
}

impl Node {
    pub fn new(
        driver: Driver,
        executor: Executor,
        transport: Transport,
        store: Store,
        harness: Box<dyn Harness>,
        table: Option<Rc<SharedTable>>,
    ) -> Self {
        let (submissions, inbox, ready) = Default::default();
        Self { driver, executor, transport, harness, submissions, store, table, inbox, ready }
    }

    pub fn read_socket(&mut self, timing: Timing) {
        self.transport.read(timing, self.store.objects());
    }

    /// Plays a round on what has arrived: step, then store, and only then apply and send.
    pub fn play(&mut self, round: Round, played: &mut Played) -> Result<(), Error> {
        if let Some(strategy) = self.harness.new_strategy(round) {
            self.driver.set_strategy(strategy);
            if let Some(table) = &self.table {
                table.stop_writing();
            }
        }
        let (links, ready) = (self.harness.links(), &mut self.ready);
        links.enter(round);
        self.transport.take_inbox(round, links, &mut self.inbox);
        let submissions = std::mem::take(&mut self.submissions);
        self.driver.play(round, &mut self.inbox, &submissions, links, ready);

        let entry = Entry { round, records: std::mem::take(&mut ready.records) };
        played.health = Default::default();
        played.health.disk_bytes = self.store.commit(&entry)?;
        ready.records = entry.records;
        self.store.apply(&mut self.executor, self.driver.replica())?;

        self.transport.send(&mut ready.dispatches, &mut ready.report);
        std::mem::swap(&mut played.report, &mut ready.report);
        played.receivers.clear();
        played.receivers.extend(self.transport.receivers());
        played.health.repaired_datagrams = self.transport.take_repaired();
        self.store.maintain(&self.executor)?;
        if round.0.is_multiple_of(TRIM_ROUNDS) {
            crate::sys::release_free_memory();
        }
        Ok(())
    }

    /// Fails if answering a query met a damaged store.
    pub fn check_store(&self) -> Result<(), Error> {
        self.store.objects().check()
    }

    /// Sleeps until a datagram comes, `control` is readable or the time is up, and says whether
    /// `control` is readable.
    pub fn wait(&mut self, control: Option<BorrowedFd>, limit: Option<Duration>) -> bool {
        let socket = self.transport.socket().udp().as_fd();
        let mut watched =
            [socket, control.unwrap_or(socket)].map(|fd| PollFd::new(fd, PollFlags::POLLIN));
        // Rounded up, or the last millisecond would be a busy loop.
        let milliseconds = limit.map(|limit| limit.as_micros().div_ceil(1000).min(60_000) as u16);
        let watched = &mut watched[..1 + usize::from(control.is_some())];
        poll(watched, PollTimeout::from(milliseconds)).is_ok()
            && watched.get(1).is_some_and(|control| control.any() != Some(false))
    }
}
