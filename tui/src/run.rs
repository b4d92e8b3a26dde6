//! The loop that joins keys, snapshots and the screen.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, SyncSender};
use std::time::{Duration, Instant};
use std::{env, io, thread};

use crossterm::event::{self, Event};

use crate::app::{App, Update};
use crate::terminal::{self, Screen};
use crate::workers::{REFRESH, SeekIn, Workers};
use crate::{Exit, Mode, Recording, Testnet, view};

/// A key is answered sooner than the next refresh, or typing would lag.
const ECHO: Duration = Duration::from_millis(40);
/// The longest wait before the stop flag and the terminal are looked at again.
const POLL: Duration = Duration::from_millis(100);
/// Updates that may wait for a slow terminal; after that the workers wait, and ask for no more.
const MAX_UPDATES: usize = 8;

/// Shows `testnet` on the terminal until the user quits, either of them goes away, or `stop` is set.
///
/// The terminal is restored on return, and before the message of a panic on any thread. Signals are
/// the caller's: it should set `stop` on SIGTERM and SIGHUP. Ctrl-C arrives here as a key.
/// This call blocks while the terminal takes no output, so the testnet must run on other threads.
pub fn run(testnet: impl Testnet, mode: Mode, stop: &AtomicBool) -> io::Result<Exit> {
    open(&testnet, None, App::new(mode), stop)
}

/// As [`run`], with keys to move through a past run in the place of those that break a testnet.
pub fn replay<R: Recording>(recording: R, stop: &AtomicBool) -> io::Result<Exit> {
    open(&recording, Some(R::seek), App { is_replay: true, ..App::new(Mode::Up) }, stop)
}

fn open<T: Testnet>(
    testnet: &T,
    seek: Option<SeekIn<T>>,
    app: App,
    stop: &AtomicBool,
) -> io::Result<Exit> {
    let mut screen = Screen::take()?;
    let reading = Arc::new(AtomicBool::new(true));
    let outcome = show(&mut screen, testnet, seek, app, stop, &reading);
    reading.store(false, Ordering::Relaxed);
    if terminal::is_present() { outcome } else { Ok(Exit::TerminalGone) }
}

fn show<T: Testnet>(
    screen: &mut Screen,
    testnet: &T,
    seek: Option<SeekIn<T>>,
    mut app: App,
    stop: &AtomicBool,
    reading: &Arc<AtomicBool>,
) -> io::Result<Exit> {
    let (sender, updates) = mpsc::sync_channel(MAX_UPDATES);
    let workers = Workers::start(testnet, seek, &sender)?;
    let reading = reading.clone();
    // On a thread of its own, as crossterm blocks in the middle of an unfinished escape sequence.
    thread::Builder::new().name("view-keys".into()).spawn(move || {
        if read_keys(&reading, &sender).is_err() {
            let _ = sender.send(Update::InputClosed);
        }
    })?;

    let colour = env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
    let mut drawn = Instant::now();
    let mut due = Some(drawn + ECHO);
    loop {
        screen.check()?;
        if !terminal::is_present() {
            return Ok(Exit::TerminalGone);
        }
        if stop.load(Ordering::Relaxed) {
            return Ok(Exit::Stopped);
        }
        if due.take_if(|due| *due <= Instant::now()).is_some() {
            drawn = Instant::now();
            screen.draw(|frame| view::draw(frame, &mut app, colour))?;
        }
        let wait = due.map_or(POLL, |due| due.saturating_duration_since(Instant::now()).min(POLL));
        let Ok(update) = updates.recv_timeout(wait) else { continue };
        // In a replay, a snapshot is the answer to a key.
        let by_user = app.is_replay || matches!(update, Update::Key(_) | Update::Resized);
        let next = drawn + if by_user { ECHO } else { REFRESH };
        due = Some(due.map_or(next, |due| due.min(next)));
        if let Some(request) = app.update(update)
            && !workers.ask(request.clone())
        {
            app.refused(request);
        }
        if let Some(exit) = app.exit {
            return Ok(exit);
        }
    }
}

fn read_keys(reading: &AtomicBool, updates: &SyncSender<Update>) -> io::Result<()> {
    while reading.load(Ordering::Relaxed) && terminal::is_present() {
        if !event::poll(POLL)? {
            continue;
        }
        let update = match event::read()? {
            Event::Key(key) if !key.is_release() => Update::Key(key),
            Event::Resize(..) => Update::Resized,
            _ => continue,
        };
        if updates.send(update).is_err() {
            break;
        }
    }
    Ok(())
}
