//! A command's, or the terminal UI's, end of the control socket.

use super::{Reply, Request, socket_path};
use crate::folder::Folder;
use crate::terminal::{PROGRAM, quoted};
use qscale_tui::{BlockDetail, Control, Gone, ReplicaDetail, Snapshot, Testnet};
use serde::de::DeserializeOwned;
use std::io::{self, BufRead, BufReader, ErrorKind, Write};
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

/// How long a run that has just locked its folder may take to open its socket.
const CONNECT_PATIENCE: Duration = Duration::from_secs(5);

#[derive(Debug, thiserror::Error)]
pub enum ClientError {
    #[error(
        "no testnet is running in {}; start one with `{PROGRAM} up`{}{}",
        .0.shown().display(),
        resume_hint(.0),
        .0.ending()
    )]
    NotRunning(Folder),
    #[error("the testnet has ended")]
    Ended,
    #[error("the conductor did not answer in time")]
    TimedOut,
    #[error("{0}")]
    Refused(String),
    #[error("cannot use the testnet's control socket: {0}")]
    Io(io::Error),
}

impl ClientError {
    pub fn is_ended(&self) -> bool {
        matches!(self, Self::NotRunning(_) | Self::Ended)
    }
}

fn resume_hint(folder: &Folder) -> String {
    let command = format!("{PROGRAM} up --resume --dir {}", quoted(folder.shown()));
    if folder.is_resumable() { format!(", or go on with this one: {command}") } else { "".into() }
}

pub struct Client {
    folder: Folder,
    /// Opened by the first request.
    stream: Option<BufReader<UnixStream>>,
}

/// A clone has a connection of its own, so that one blocked request holds up no other.
impl Clone for Client {
    fn clone(&self) -> Self {
        Self::new(self.folder.clone())
    }
}

impl Client {
    pub fn new(folder: Folder) -> Self {
        Self { folder, stream: None }
    }

    /// Sends a request and waits for its answer, for `limit` at most.
    pub fn request<T: DeserializeOwned>(
        &mut self,
        request: &Request,
        limit: Option<Duration>,
    ) -> Result<T, ClientError> {
        let mut stream =
            self.stream.take().map_or_else(|| self.connect().map(BufReader::new), Ok)?;
        let mut line =
            serde_json::to_string(request).map_err(|error| ClientError::Io(error.into()))? + "\n";
        let exchanged = (|| {
            // A limit of zero would mean none.
            stream
                .get_ref()
                .set_read_timeout(limit.map(|limit| limit.max(Duration::from_millis(50))))?;
            stream.get_mut().write_all(line.as_bytes())?;
            line.clear();
            stream.read_line(&mut line)
        })();
        match exchanged.map_err(|error| error.kind()) {
            Ok(_) if line.ends_with('\n') => self.stream = Some(stream),
            Err(ErrorKind::WouldBlock | ErrorKind::TimedOut) => return Err(ClientError::TimedOut),
            _ => return Err(ClientError::Ended),
        }
        match serde_json::from_str(&line).map_err(|error| ClientError::Io(error.into()))? {
            Reply::Done(value) => Ok(value),
            Reply::Refused(why) => Err(ClientError::Refused(why)),
            Reply::Ended => Err(ClientError::Ended),
        }
    }

    fn connect(&self) -> Result<UnixStream, ClientError> {
        let deadline = Instant::now() + CONNECT_PATIENCE;
        loop {
            match socket_path(&self.folder).and_then(UnixStream::connect) {
                Ok(stream) => return Ok(stream),
                Err(_) if !self.folder.is_up() => {
                    return Err(ClientError::NotRunning(self.folder.clone()));
                }
                Err(error)
                    if error.kind() == ErrorKind::PermissionDenied || Instant::now() > deadline =>
                {
                    return Err(ClientError::Io(error));
                }
                Err(_) => std::thread::sleep(Duration::from_millis(20)),
            }
        }
    }
}

impl Testnet for Client {
    fn snapshot(&mut self, kappa: Option<u8>) -> Result<Snapshot, Gone> {
        self.request(&Request::Snapshot { kappa }, None).map_err(|_| Gone)
    }

    fn inspect_replica(&mut self, node: u32) -> Result<ReplicaDetail, String> {
        self.request(&Request::InspectReplica(node), None).map_err(|error| error.to_string())
    }

    fn inspect_block(&mut self, hash: &str) -> Result<BlockDetail, String> {
        self.request(&Request::InspectBlock(hash.into()), None).map_err(|error| error.to_string())
    }

    fn send(&mut self, control: Control) -> Result<String, String> {
        self.request(&Request::Control(control), None).map_err(|error| error.to_string())
    }
}
