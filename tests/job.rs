//! A conductor in the background of a test, and the means to see that nothing outlives it.

use crate::harness::{CONDUCTOR, Outcome, Sandbox, eventually};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;
use std::io::Read;
use std::process::{Child, Command, Stdio};
use std::thread::JoinHandle;

/// The flags of a testnet that costs next to nothing.
pub const SMALL: &str = "--n 7 --set host.crypto=ideal --set host.round=10ms";

pub struct Job {
    child: Child,
    outputs: Option<[JoinHandle<String>; 2]>,
}

/// A shell that runs `script`, in which `$0` is the conductor.
///
/// Descriptor 9 is a copy of standard error that every process of the run inherits, so that pipe
/// stays open for as long as any of them lives.
pub fn shell(sandbox: &Sandbox, script: &str) -> Command {
    let mut command = Command::new("bash");
    command.args(["-c", &format!("exec 9>&2; {script}"), CONDUCTOR]).current_dir(sandbox.path(""));
    command
}

impl Job {
    pub fn start(sandbox: &Sandbox, arguments: &str) -> Self {
        Self::of(&mut shell(sandbox, &format!("exec \"$0\" {arguments}")))
    }

    /// Starts `up`, and returns with its status once it has committed a block.
    #[track_caller]
    pub fn up(sandbox: &Sandbox, arguments: &str) -> (Self, Value) {
        let mut job = Self::start(sandbox, &format!("up {arguments}"));
        let status = eventually("a commit", || match job.child.try_wait().unwrap() {
            Some(_) => Some(None),
            None => status(sandbox).filter(has_committed).map(Some),
        });
        match status {
            Some(status) => (job, status),
            None => panic!("it ended before a commit: {:#?}", job.leaves_nothing()),
        }
    }

    pub fn of(command: &mut Command) -> Self {
        fn collect(mut pipe: impl Read + Send + 'static) -> JoinHandle<String> {
            std::thread::spawn(move || {
                let mut bytes = Vec::new();
                pipe.read_to_end(&mut bytes).unwrap();
                String::from_utf8_lossy(&bytes).into_owned()
            })
        }
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = command.spawn().unwrap();
        let outputs =
            [collect(child.stdout.take().unwrap()), collect(child.stderr.take().unwrap())];
        Self { child, outputs: Some(outputs) }
    }

    pub fn pid(&self) -> Pid {
        Pid::from_raw(self.child.id() as i32)
    }

    pub fn signal(&self, signal: Signal) {
        kill(self.pid(), signal).unwrap();
    }

    /// Waits until the conductor and every process that it started have ended.
    #[track_caller]
    pub fn leaves_nothing(mut self) -> Outcome {
        let status = eventually("the conductor to end", || self.child.try_wait().unwrap());
        let outputs = self.outputs.take().unwrap();
        eventually("its replicas to end", || {
            outputs.iter().all(JoinHandle::is_finished).then_some(())
        });
        let [stdout, stderr] = outputs.map(|output| output.join().unwrap());
        Outcome { code: status.code(), stdout, stderr }
    }
}

impl Drop for Job {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// Waits for a testnet that is being started to commit a block, and returns its status.
#[track_caller]
pub fn first_commit(sandbox: &Sandbox) -> Value {
    status_when(sandbox, "a commit", has_committed)
}

fn has_committed(status: &Value) -> bool {
    status["committed_min"] != 0
}

fn status(sandbox: &Sandbox) -> Option<Value> {
    serde_json::from_str(&sandbox.conductor("status --json").stdout).ok()
}

#[track_caller]
pub fn status_when(sandbox: &Sandbox, what: &str, is_wanted: impl Fn(&Value) -> bool) -> Value {
    eventually(what, || status(sandbox).filter(&is_wanted))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    Running,
    Stopped,
    Gone,
}

/// What the operating system says of a process.
pub fn state(pid: &Value) -> State {
    let pid = pid.as_u64().unwrap().to_string();
    let letters = if cfg!(target_os = "linux") {
        let stat = std::fs::read_to_string(format!("/proc/{pid}/stat")).unwrap_or_default();
        stat.rsplit(") ").next().unwrap().to_owned()
    } else {
        Outcome::of(Command::new("ps").args(["-o", "stat=", "-p", &pid])).stdout
    };
    match letters.trim().chars().next() {
        None | Some('Z' | 'X') => State::Gone,
        Some('T') => State::Stopped,
        Some(_) => State::Running,
    }
}

/// The process id of each replica in a status.
pub fn pids(status: &Value) -> Vec<Value> {
    status["replicas"].as_array().unwrap().iter().map(|replica| replica["pid"].clone()).collect()
}
