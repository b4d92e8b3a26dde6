//! The control socket of a running testnet: one JSON request a line, and one JSON answer to each.

mod client;
mod server;

pub use client::{Client, ClientError};
pub use server::serve;

use crate::folder::Folder;
use crate::ledger::{PageQuery, Reader};
use serde::{Deserialize, Serialize};
use std::io;
use std::path::PathBuf;

const SOCKET: &str = "control.sock";
/// Written beside the socket, for a `down` that the conductor does not answer.
pub const PID: &str = "pid";
/// The room for a path in `sun_path` on macOS, which has the least.
const MAX_SOCKET_PATH: usize = 103;

#[derive(Debug, Serialize, Deserialize)]
pub enum Request {
    /// Answered at once, even while the testnet starts.
    Ping,
    Status,
    /// The words of `fault`, `heal` or `restart`.
    Command(Vec<String>),
    Faults,
    Wait(Goal),
    Down,
    Snapshot {
        kappa: Option<u8>,
    },
    InspectReplica(u32),
    InspectBlock(String),
    Control(qscale_tui::Control),
    Submit {
        replica: Option<u32>,
        #[serde(with = "hex")]
        bytes: Vec<u8>,
    },
    Locate {
        id: String,
        reader: Reader,
    },
    Ledger(PageQuery),
    /// Bring this replica's log, or everyone's, from its host into the folder.
    FetchJournals(Option<u32>),
    /// The same for the chain data.
    FetchChain,
}

/// Every part that is given must hold.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Goal {
    pub epoch: Option<u64>,
    pub height: Option<u64>,
    /// Blocks past the highest that any replica has committed when the wait begins.
    pub commits: Option<u64>,
}

#[derive(Debug, Serialize, Deserialize)]
enum Reply<T> {
    Done(T),
    Refused(String),
    Ended,
}

/// A path to the socket that `bind` and `connect` accept.
///
/// When the real one is too long, this moves the process into the socket's folder for good. Every
/// other path in use is absolute by then.
pub fn socket_path(folder: &Folder) -> io::Result<PathBuf> {
    let path = folder.scratch().join(SOCKET);
    if path.as_os_str().len() <= MAX_SOCKET_PATH {
        return Ok(path);
    }
    std::env::set_current_dir(folder.scratch()).map(|()| SOCKET.into())
}
