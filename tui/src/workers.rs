//! The threads that wait for the testnet, so that keys and drawing never do.
//!
//! None is joined, as a call may block for long. Each ends once its channels have closed.

use std::io;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender, SyncSender};
use std::thread;
use std::time::Duration;

use crate::app::{Detail, Request, Target, Update};
use crate::{Control, Seek, Testnet};

/// How often the testnet is looked at, and the screen redrawn.
pub const REFRESH: Duration = Duration::from_millis(250);
/// An open inspector costs a replica some work, so it is refreshed less often.
const INSPECT_EVERY: Duration = Duration::from_secs(1);
/// Controls that may wait their turn: more than anyone types, fewer than a stuck key sends.
const MAX_WAITING: usize = 16;

pub type SeekIn<T> = fn(&mut T, Seek) -> Result<String, String>;

/// What changes the next snapshot, which is then taken at once.
enum Look {
    Kappa(u8),
    Seek(Seek),
}

pub struct Workers {
    look: Sender<Look>,
    target: Sender<Option<Target>>,
    // A fault waits for the next epoch, so "resume" must not queue behind it.
    clock: SyncSender<Control>,
    commands: SyncSender<Control>,
}

impl Workers {
    pub fn start<T: Testnet>(
        testnet: &T,
        seek: Option<SeekIn<T>>,
        updates: &SyncSender<Update>,
    ) -> io::Result<Self> {
        let (look, looks) = mpsc::channel();
        let (target, targets) = mpsc::channel();
        let (clock, clock_queue) = mpsc::sync_channel(MAX_WAITING);
        let (commands, command_queue) = mpsc::sync_channel(MAX_WAITING);
        let watch = move |testnet, looks: &_, updates: &_| watch(testnet, seek, looks, updates);
        spawn("view-watch", watch, testnet, looks, updates)?;
        spawn("view-inspect", inspect, testnet, targets, updates)?;
        spawn("view-clock", control, testnet, clock_queue, updates)?;
        spawn("view-command", control, testnet, command_queue, updates)?;
        Ok(Self { look, target, clock, commands })
    }

    /// Returns whether the request was taken.
    pub fn ask(&self, request: Request) -> bool {
        match request {
            Request::Kappa(kappa) => self.look.send(Look::Kappa(kappa)).is_ok(),
            Request::Seek(to) => self.look.send(Look::Seek(to)).is_ok(),
            Request::Inspect(target) => self.target.send(target).is_ok(),
            Request::Send(command @ Control::Command(_)) => self.commands.try_send(command).is_ok(),
            Request::Send(control) => self.clock.try_send(control).is_ok(),
        }
    }
}

fn spawn<T: Testnet, M: Send + 'static>(
    name: &str,
    work: impl FnOnce(T, &Receiver<M>, &SyncSender<Update>) + Send + 'static,
    testnet: &T,
    inbox: Receiver<M>,
    updates: &SyncSender<Update>,
) -> io::Result<()> {
    let (testnet, updates) = (testnet.clone(), updates.clone());
    thread::Builder::new().name(name.into()).spawn(move || work(testnet, &inbox, &updates))?;
    Ok(())
}

fn watch<T: Testnet>(
    mut testnet: T,
    seek: Option<SeekIn<T>>,
    looks: &Receiver<Look>,
    updates: &SyncSender<Update>,
) {
    let mut kappa = None;
    while let Ok(snapshot) = testnet.snapshot(kappa) {
        if updates.send(Update::Snapshot(Box::new(snapshot))).is_err() {
            return;
        }
        let first = match looks.recv_timeout(REFRESH) {
            Ok(first) => first,
            Err(RecvTimeoutError::Timeout) => continue,
            Err(RecvTimeoutError::Disconnected) => return,
        };
        for look in [first].into_iter().chain(looks.try_iter()) {
            match (look, seek) {
                (Look::Kappa(chosen), _) => kappa = Some(chosen),
                (Look::Seek(to), Some(seek)) => {
                    let _ = updates.send(Update::Answer(Control::Step, seek(&mut testnet, to)));
                }
                (Look::Seek(_), None) => {}
            }
        }
    }
    let _ = updates.send(Update::Ended);
}

fn inspect(
    mut testnet: impl Testnet,
    targets: &Receiver<Option<Target>>,
    updates: &SyncSender<Update>,
) {
    let mut current = None;
    loop {
        match targets.recv_timeout(INSPECT_EVERY) {
            Ok(first) => current = targets.try_iter().last().unwrap_or(first),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return,
        }
        let Some(target) = &current else { continue };
        let detail = match target {
            Target::Replica(node) => testnet.inspect_replica(*node).map(Detail::Replica),
            Target::Block(hash) => testnet.inspect_block(hash).map(Detail::Block),
        };
        if updates.send(Update::Detail(target.clone(), Box::new(detail))).is_err() {
            return;
        }
    }
}

fn control(mut testnet: impl Testnet, queue: &Receiver<Control>, updates: &SyncSender<Update>) {
    for control in queue {
        let answer = testnet.send(control.clone());
        if updates.send(Update::Answer(control, answer)).is_err() {
            return;
        }
    }
}
