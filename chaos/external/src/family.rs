//! A node's process and all that it starts. Dropping it ends them.

use nix::sys::signal::{Signal, kill, killpg};
use nix::unistd::Pid;
use std::io;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, ExitStatus};

pub struct Family {
    /// The keeper, or without one the node itself.
    pub child: Child,
    has_keeper: bool,
    /// The node, which leads a process group.
    pub pid: u32,
}

impl Family {
    /// On Linux the family is killed when the thread that calls this ends.
    pub fn start(mut command: Command) -> io::Result<Self> {
        // Ctrl-C is for the conductor alone, which then ends the run in order.
        command.process_group(0);
        #[cfg(target_os = "linux")]
        if std::env::var_os("QSCALE_PORTABLE").is_none() && crate::keeper::install(&mut command) {
            let child = command.spawn()?;
            let pid = crate::keeper::node_of(child.id()).unwrap_or(child.id());
            return Ok(Self { child, has_keeper: true, pid });
        }
        let child = command.spawn()?;
        Ok(Self { pid: child.id(), child, has_keeper: false })
    }

    /// How the node ended, if it has.
    pub fn status(&mut self) -> Option<ExitStatus> {
        self.child.try_wait().ok().flatten()
    }

    /// Signals the node's process group.
    pub fn signal(&mut self, signal: Signal) {
        if self.status().is_none() {
            let _ = killpg(Pid::from_raw(self.pid as i32), signal);
        }
    }

    /// Has them all killed with SIGKILL, and does not wait for that.
    pub fn kill(&mut self) {
        if !self.has_keeper {
            let _ = killpg(Pid::from_raw(self.pid as i32), Signal::SIGKILL);
            let _ = self.child.kill();
        } else if self.status().is_none() {
            let keeper = Pid::from_raw(self.child.id() as i32);
            let _ = kill(keeper, Signal::SIGTERM).and(kill(keeper, Signal::SIGCONT));
        }
    }
}

impl Drop for Family {
    fn drop(&mut self) {
        self.kill();
        let _ = self.child.wait();
    }
}
