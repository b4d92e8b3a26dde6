//! One replica process, and its supervisor's end of its control channel.

use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use qscale_node::agent::Event;
use qscale_node::control::{Decoder, NodeFrame};
use qscale_node::{Layout, sys};
use qscale_protocol::NodeId;
use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::Path;
use std::process::{Child, Stdio};
use std::time::{Duration, Instant};

/// What the conductor starts itself with, to be a replica.
pub const REPLICA_ARGUMENTS: [&str; 2] = ["replica", "--supervised"];
/// How long a replica that has hung up gets to exit, so that its own status can be told.
const EXIT_PATIENCE: Duration = Duration::from_millis(500);

pub struct Process {
    child: Child,
    token: Token,
    stream: UnixStream,
    decoder: Decoder,
    /// Commands that the socket has had no room for, and how much of them is written.
    outgoing: Vec<u8>,
    written: usize,
    is_blocked: bool,
}

impl Process {
    /// Call this on the main thread: on Linux a replica is killed when the thread that started it ends.
    pub fn spawn(
        program: Option<&Path>,
        layout: &Layout,
        node: NodeId,
        registry: &Registry,
    ) -> io::Result<Self> {
        let (stream, theirs) = UnixStream::pair()?;
        stream.set_nonblocking(true)?;
        let token = Token(node.index());
        registry.register(&mut SourceFd(&stream.as_raw_fd()), token, Interest::READABLE)?;
        let journal = File::options().create(true).append(true).open(layout.journal(node))?;
        let program = program.map_or_else(sys::own_program, |path| Ok(path.into()))?;
        let child = std::process::Command::new(program)
            .args(REPLICA_ARGUMENTS)
            .current_dir(&layout.root)
            .stdin(OwnedFd::from(theirs))
            .stdout(Stdio::null())
            .stderr(journal)
            // Ctrl-C is for the conductor alone, which then ends the run in order.
            .process_group(0)
            .spawn()?;
        Ok(Self {
            child,
            token,
            stream,
            decoder: Decoder::default(),
            outgoing: vec![],
            written: 0,
            is_blocked: false,
        })
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    /// Adds encoded frames to the next `flush`.
    pub fn queue(&mut self, frames: &[u8]) {
        self.outgoing.extend(frames);
    }

    /// Writes what the socket takes, and asks to be told when it takes more. A dead replica is
    /// noticed by `read`.
    pub fn flush(&mut self, registry: &Registry) {
        while self.written < self.outgoing.len() {
            match self.stream.write(&self.outgoing[self.written..]) {
                Ok(count) => self.written += count,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(_) => break,
            }
        }
        let is_blocked = self.written < self.outgoing.len();
        if !is_blocked {
            self.outgoing.clear();
            self.outgoing.shrink_to(1024);
            self.written = 0;
        }
        // Not always on, or each command that a replica reads would wake the conductor.
        if std::mem::replace(&mut self.is_blocked, is_blocked) != is_blocked {
            let interest = if is_blocked {
                Interest::READABLE | Interest::WRITABLE
            } else {
                Interest::READABLE
            };
            let _ =
                registry.reregister(&mut SourceFd(&self.stream.as_raw_fd()), self.token, interest);
        }
    }

    /// Gives `take` all that waits. An error means that the replica is gone.
    pub fn read(&mut self, has_hung_up: bool, mut take: impl FnMut(NodeFrame)) -> io::Result<()> {
        loop {
            let may_have_more = match self.decoder.fill(&self.stream) {
                Ok((0, _)) => return Err(ErrorKind::UnexpectedEof.into()),
                Ok((_, filled)) => filled || has_hung_up,
                Err(error) if error.kind() == ErrorKind::WouldBlock => false,
                Err(error) if error.kind() == ErrorKind::Interrupted => true,
                Err(error) => return Err(error),
            };
            while let Some(frame) = self.decoder.take()? {
                take(frame);
            }
            if !may_have_more {
                return Ok(());
            }
        }
    }

    pub fn signal(&self, signal: Signal) {
        // The child is not reaped before `self` is dropped, so the id is still its own.
        let _ = kill(Pid::from_raw(self.pid() as i32), signal);
    }

    /// How a replica that has hung up ended, with its last words.
    pub fn obituary(mut self, layout: &Layout, node: NodeId) -> Event {
        let (pid, deadline) = (self.pid(), Instant::now() + EXIT_PATIENCE);
        while matches!(self.child.try_wait(), Ok(None)) && Instant::now() < deadline {
            std::thread::sleep(Duration::from_millis(2));
        }
        let status = self.child.try_wait().ok().flatten();
        let is_terminated = status.and_then(|it| it.signal()) == Some(Signal::SIGTERM as i32);
        let status =
            status.map_or("it closed its control channel".into(), |status| status.to_string());
        let journal = fs::read(layout.journal(node)).unwrap_or_default();
        let journal = String::from_utf8_lossy(&journal);
        let last = journal.lines().rfind(|line| !line.is_empty() && !line.starts_with("note: "));
        let words = last
            .map(|line| format!(" Its last words: {}", line.chars().take(300).collect::<String>()));
        let reason = format!(
            "Replica {node} (pid {pid}) died unasked ({status}).{}",
            words.unwrap_or_default()
        );
        if is_terminated { Event::Terminated(reason) } else { Event::Died(reason) }
    }
}

/// A replica may be killed at any moment, so that is also how it is stopped.
impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
