//! Takes the terminal, and gives it back whatever happens.

use std::io::{self, BufWriter, IsTerminal, Stdout};
use std::mem::ManuallyDrop;
use std::panic;
use std::sync::Once;
use std::sync::atomic::{AtomicBool, Ordering};

use crossterm::terminal::{EnterAlternateScreen, LeaveAlternateScreen};
use crossterm::{cursor, execute, terminal};
use ratatui::backend::CrosstermBackend;
use ratatui::layout::{Rect, Size};
use ratatui::{Frame, Terminal, TerminalOptions, Viewport};

/// Holds a whole frame, which then reaches the terminal in one piece and does not flicker.
const FRAME_BYTES: usize = 64 * 1024;
/// More cells than an 8K screen shows. A terminal may claim 65,535 each way, which would take
/// hundreds of gigabytes to buffer.
const MAX_SIZE: Size = Size::new(1300, 400);

static TAKEN: AtomicBool = AtomicBool::new(false);

/// The terminal in raw mode on its alternate screen, until this is dropped or any thread panics.
pub struct Screen {
    // Its destructor calls `eprintln!` if the terminal is gone, and that then panics.
    terminal: ManuallyDrop<Terminal<CrosstermBackend<BufWriter<Stdout>>>>,
    /// What the terminal claimed at the last frame.
    size: Size,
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
        // Any other viewport follows the terminal's size without a limit.
        let options = TerminalOptions { viewport: Viewport::Fixed(Rect::ZERO) };
        let terminal = ManuallyDrop::new(Terminal::with_options(backend, options)?);
        let screen = Self { terminal, size: Size::ZERO };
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
        let size = self.terminal.size()?;
        if size != self.size {
            self.terminal.resize(drawn_area(size))?;
            self.size = size;
        }
        self.terminal.draw(render).map(drop)
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        restore();
    }
}

fn drawn_area(size: Size) -> Rect {
    Rect::new(0, 0, size.width.min(MAX_SIZE.width), size.height.min(MAX_SIZE.height))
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_corner_of_a_vast_terminal_is_drawn() {
        assert_eq!(drawn_area(Size::new(80, 24)), Rect::new(0, 0, 80, 24));
        assert_eq!(drawn_area(Size::new(u16::MAX, u16::MAX)), Rect::new(0, 0, 1300, 400));
    }
}
