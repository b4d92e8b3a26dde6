//! Printing that survives a closed pipe or a vanished terminal, and keeps users' text as text.

use nix::errno::Errno;
use std::borrow::Cow;
use std::io::{self, IsTerminal, Write};
use std::sync::OnceLock;

/// Prints a line to standard output. Unlike `println!`, it does not panic when nobody reads.
macro_rules! say {
    ($($text:tt)*) => { _ = $crate::terminal::say(&format!($($text)*)) };
}

/// The same, to standard error.
macro_rules! complain {
    ($($text:tt)*) => { _ = $crate::terminal::print(std::io::stderr(), &format!($($text)*)) };
}

/// The command that starts this program, for hints. It is another in a user's own conductor.
pub static PROGRAM: Program = Program(OnceLock::new());

pub struct Program(OnceLock<String>);

impl Program {
    pub fn set(&self, command: String) {
        let _ = self.0.set(command);
    }
}

impl std::fmt::Display for Program {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.0.get().map_or("conductor", String::as_str))
    }
}

/// The first reason why output was lost, other than that its reader had gone.
static LOST_OUTPUT: OnceLock<String> = OnceLock::new();

/// Prints to standard output, and says whether that worked.
pub fn say(text: &str) -> bool {
    print(io::stdout(), text).inspect_err(note_lost_output).is_ok()
}

pub fn note_lost_output(error: &io::Error) {
    // A terminal that has hung up gives EIO.
    if !matches!(error.raw_os_error().map(Errno::from_raw), Some(Errno::EPIPE | Errno::EIO)) {
        LOST_OUTPUT.get_or_init(|| error.to_string());
    }
}

/// Why something that `say` printed was lost, as on a full disk.
pub fn lost_output() -> Option<&'static str> {
    LOST_OUTPUT.get().map(String::as_str)
}

/// Writes `text` and a line end.
pub fn print(mut out: impl Write, text: &str) -> io::Result<()> {
    out.write_all(format!("{}\n", printable(text.trim_end_matches('\n'))).as_bytes())?;
    out.flush()
}

/// Replaces the characters that a terminal would obey, since paths and logs are users' text.
pub fn printable(text: &str) -> Cow<'_, str> {
    let is_command = |c: char| qscale_report::is_layout_control(c) && c != '\n' && c != '\t';
    match text.contains(is_command) {
        true => text.replace(is_command, "\u{fffd}").into(),
        false => text.into(),
    }
}

/// Whether the terminal has said that it obeys no escape codes.
pub fn is_dumb() -> bool {
    std::env::var_os("TERM").is_some_and(|term| term == "dumb")
}

/// Whether the terminal UI can run.
pub fn can_draw() -> bool {
    io::stdin().is_terminal() && io::stdout().is_terminal() && !is_dumb()
}

/// A path as a shell would need it typed.
pub fn quoted(path: &std::path::Path) -> String {
    let text = path.to_string_lossy();
    shlex::try_quote(&text).map_or_else(|_| text.to_string(), Cow::into_owned)
}

#[cfg(test)]
mod tests {
    #[test]
    fn escape_sequences_do_not_reach_the_terminal() {
        let mut out = Vec::new();
        super::print(&mut out, "a\x1b[2J\u{9b}b\u{202e}\r\n\tc\n").unwrap();
        assert_eq!(String::from_utf8(out).unwrap(), "a\u{fffd}[2J\u{fffd}b\u{fffd}\u{fffd}\n\tc\n");
    }
}
