//! Runs `conductor` in a folder of its own, and leaves nothing behind.

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use tempfile::TempDir;

pub const CONDUCTOR: &str = env!("CARGO_BIN_EXE_conductor");
/// Only ends a test that would otherwise hang; nothing is timed against it.
const PATIENCE: Duration = Duration::from_secs(120);

/// A working directory. Dropping it stops every testnet that runs under it.
pub struct Sandbox(TempDir);

#[derive(Debug)]
pub struct Outcome {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Outcome {
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        Self {
            code: output.status.code(),
            stdout: text(&output.stdout),
            stderr: text(&output.stderr),
        }
    }

    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "\n{}\n{}", self.stdout, self.stderr);
        self
    }

    /// Asserts that one of its outputs has this text.
    #[track_caller]
    pub fn says(self, text: &str) -> Self {
        let said = format!("{}\n{}", self.stdout, self.stderr);
        assert!(said.contains(text), "no {text:?} in:\n{said}");
        self
    }
}

impl Sandbox {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), content).unwrap();
    }

    /// `conductor` with these arguments, split as a shell would.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(CONDUCTOR);
        command.args(shlex::split(arguments).unwrap()).current_dir(&self.0).stdin(Stdio::null());
        command
    }

    pub fn conductor(&self, arguments: &str) -> Outcome {
        Outcome::of(&mut self.command(arguments))
    }

    /// Runs a command that must succeed and print JSON.
    #[track_caller]
    pub fn json(&self, arguments: &str) -> Value {
        serde_json::from_str(&self.conductor(arguments).exits(0).stdout).unwrap()
    }

    /// The `report.json` of a run folder, such as `.testnet/latest`.
    #[track_caller]
    pub fn report(&self, dir: &str) -> Value {
        serde_json::from_slice(&std::fs::read(self.path(dir).join("report.json")).unwrap()).unwrap()
    }

    /// Starts a quick testnet in the background, and returns its status.
    #[track_caller]
    pub fn up(&self, arguments: &str) -> Value {
        self.conductor(&format!("up --detach --set host.round=10ms {arguments}")).exits(0);
        let words = shlex::split(arguments).unwrap();
        let dir = words.iter().skip_while(|word| *word != "--dir").nth(1);
        let dir = dir.map(|dir| format!("--dir {}", shlex::try_quote(dir).unwrap()));
        self.json(&format!("status --json {}", dir.unwrap_or_default()))
    }
}

impl Drop for Sandbox {
    fn drop(&mut self) {
        let parents = [self.path(""), self.path(".testnet")].map(std::fs::read_dir);
        for run in parents.into_iter().flatten().flatten().flatten().map(|entry| entry.path()) {
            if run.join("tmp/pid").exists() {
                let _ = self.command("down --dir").arg(run).output();
            }
        }
    }
}

/// Polls until the condition gives a value.
#[track_caller]
pub fn eventually<T>(what: &str, mut condition: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        if let Some(value) = condition() {
            return value;
        }
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// Signals a process that a test's own conductor reported.
pub fn signal(pid: &Value, signal: Signal) {
    kill(Pid::from_raw(pid.as_i64().unwrap() as i32), signal).unwrap();
}
