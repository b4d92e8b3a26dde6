//! One node's process, and the conductor's ends of its three pipes. None of them ever blocks.

use crate::NodeCommand;
use crate::family::Family;
use crate::output::{Awaited, IDLE_BYTES, Output};
use mio::unix::pipe::{Receiver, Sender};
use mio::{Interest, Registry, Token};
use qscale_node::Journal;
use qscale_protocol::NodeId;
use std::io::{self, ErrorKind, Read, Write};
use std::path::PathBuf;
use std::process::Stdio;

/// The end of its log that a reason quotes.
const LAST_BYTES: usize = 16 << 10;

#[derive(Clone, Copy)]
pub enum Pipe {
    Input,
    Output,
    Log,
}

impl Pipe {
    fn token(self, node: NodeId) -> Token {
        Token(3 * node.index() + self as usize)
    }

    pub fn of(Token(token): Token) -> (usize, Self) {
        (token / 3, [Self::Input, Self::Output, Self::Log][token % 3])
    }
}

pub struct Process {
    pub family: Family,
    node: NodeId,
    stdin: Sender,
    stdout: Receiver,
    stderr: Receiver,
    /// The lines that it is to be given, and how much of them it has been.
    pub input: Vec<u8>,
    written: usize,
    is_blocked: bool,
    pub output: Output,
    pub awaited: Option<Awaited>,
    last_msg_id: u64,
    /// Whether a pipe may hold more. Each is announced only when that changes.
    pub has_output: bool,
    pub has_log: bool,
    /// Whether nobody can write to its standard output any more.
    pub has_hung_up: bool,
    journal: Journal,
    log_end: Vec<u8>,
}

impl Process {
    pub fn start(
        command: &NodeCommand,
        node: NodeId,
        log: PathBuf,
        registry: &Registry,
    ) -> io::Result<Self> {
        let journal = Journal::open(log)?;
        let mut command = command.prepare();
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut family = Family::start(command)?;
        let child = &mut family.child;
        let stdin = Sender::from(child.stdin.take().ok_or(ErrorKind::BrokenPipe)?);
        let mut stdout = Receiver::from(child.stdout.take().ok_or(ErrorKind::BrokenPipe)?);
        let mut stderr = Receiver::from(child.stderr.take().ok_or(ErrorKind::BrokenPipe)?);
        stdin.set_nonblocking(true)?;
        for (pipe, end) in [(Pipe::Output, &mut stdout), (Pipe::Log, &mut stderr)] {
            end.set_nonblocking(true)?;
            registry.register(end, pipe.token(node), Interest::READABLE)?;
        }
        Ok(Self {
            family,
            node,
            stdin,
            stdout,
            stderr,
            input: Vec::new(),
            written: 0,
            is_blocked: false,
            output: Output::default(),
            awaited: None,
            last_msg_id: 0,
            has_output: false,
            has_log: false,
            has_hung_up: false,
            journal,
            log_end: Vec::new(),
        })
    }

    /// The `msg_id` of a new request, to which it then owes this reply.
    pub fn await_reply(&mut self, reply: &'static str) -> u64 {
        self.last_msg_id += 1;
        self.awaited = Some((reply, self.last_msg_id));
        self.last_msg_id
    }

    /// Whether it has yet to take all its input, or to reply.
    pub fn is_busy(&self) -> bool {
        self.awaited.is_some() || self.is_blocked
    }

    /// Writes what the pipe takes, and asks to be told when it takes more.
    pub fn write(&mut self, registry: &Registry) {
        while self.written < self.input.len() {
            match self.stdin.write(&self.input[self.written..]) {
                Ok(count) => self.written += count,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                // Its output tells whether it has ended.
                Err(_) => self.written = self.input.len(),
            }
        }
        let is_blocked = self.written < self.input.len();
        if !is_blocked {
            self.input.clear();
            self.input.shrink_to(IDLE_BYTES);
            self.written = 0;
        }
        // Not always on, or each read of the node's would wake the conductor.
        let _ = match (std::mem::replace(&mut self.is_blocked, is_blocked), is_blocked) {
            (false, true) => {
                registry.register(&mut self.stdin, Pipe::Input.token(self.node), Interest::WRITABLE)
            }
            (true, false) => registry.deregister(&mut self.stdin),
            _ => Ok(()),
        };
    }

    /// Reads its output once. Returns how many bytes came, or `None` at the end.
    pub fn read(&mut self, buffer: &mut [u8]) -> Option<usize> {
        let count = read_once(&self.stdout, buffer)?;
        self.has_output = count == buffer.len() || self.has_hung_up;
        self.output.extend(&buffer[..count]);
        Some(count)
    }

    /// Reads its log once.
    pub fn read_log(&mut self, buffer: &mut [u8]) {
        let count = read_once(&self.stderr, buffer).unwrap_or(0);
        self.has_log = count == buffer.len();
        self.journal.write(&String::from_utf8_lossy(&buffer[..count]));
        self.log_end.extend(&buffer[count.saturating_sub(LAST_BYTES)..count]);
        self.log_end.drain(..self.log_end.len().saturating_sub(LAST_BYTES));
    }

    /// The last lines of its log, on one line.
    pub fn last_words(&self) -> Option<String> {
        crate::last_words::of(&String::from_utf8_lossy(&self.log_end))
    }
}

/// How many bytes were there, or `None` if no more can come.
fn read_once(mut pipe: &Receiver, buffer: &mut [u8]) -> Option<usize> {
    loop {
        match pipe.read(buffer) {
            Ok(count @ 1..) => return Some(count),
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Some(0),
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            _ => return None,
        }
    }
}
