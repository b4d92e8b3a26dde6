//! Takes the terminal, and gives it back whatever happens.

use std::io::{self, BufWriter, IsTerminal, Stdout};
use std::mem::ManuallyDrop;
use std::panic;
use std::sync::Once;
use std::sync::atomic::{AtomicBool, Ordering};

use crossterm::terminal::{EnterAlternateScreen, LeaveAlternateScreen};
use crossterm::{cursor, execute, terminal};
use ratatui::backend::CrosstermBackend;
use ratatui::{Frame, Terminal};

/// Holds a whole frame, which then reaches the terminal in one piece and does not flicker.
const FRAME_BYTES: usize = 64 * 1024;

static TAKEN: AtomicBool = AtomicBool::new(false);

/// The terminal in raw mode on its alternate screen, until this is dropped or any thread panics.
pub struct Screen {
    // Its destructor calls `eprintln!` if the terminal is gone, and that then panics.
    terminal: ManuallyDrop<Terminal<CrosstermBackend<BufWriter<Stdout>>>>,
}

impl Screen {
    pub fn take() -> io::Result<Self> {
        if !is_present() {
            return Err(io::Error::other("the view needs a terminal on standard output"));
        }
        static HOOK: Once = Once::new();
        HOOK.call_once(|| {
            let report = panic::take_hook();
            panic::set_hook(Box::new(move |info| {
                restore();
                report(info);
            }));
        });
        let backend = CrosstermBackend::new(BufWriter::with_capacity(FRAME_BYTES, io::stdout()));
        let screen = Self { terminal: ManuallyDrop::new(Terminal::new(backend)?) };
        terminal::enable_raw_mode()?;
        TAKEN.store(true, Ordering::SeqCst);
        execute!(io::stdout(), EnterAlternateScreen, terminal::Clear(terminal::ClearType::All))?;
        Ok(screen)
    }

    /// Fails after a panic on another thread, whose message must stay readable.
    pub fn check(&self) -> io::Result<()> {
        if TAKEN.load(Ordering::SeqCst) {
            Ok(())
        } else {
            Err(io::Error::other("the view closed because a thread panicked"))
        }
    }

    pub fn draw(&mut self, render: impl FnOnce(&mut Frame)) -> io::Result<()> {
        self.terminal.draw(render).map(drop)
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        restore();
    }
}

/// A terminal that has hung up fails every `ioctl`, so it no longer counts as one.
pub fn is_present() -> bool {
    io::stdout().is_terminal()
}

fn restore() {
    if TAKEN.swap(false, Ordering::SeqCst) {
        // These fail only if there is no terminal left to restore.
        let _ = terminal::disable_raw_mode();
        let _ = execute!(io::stdout(), LeaveAlternateScreen, cursor::Show);
    }
}
