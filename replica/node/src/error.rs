//! Why a replica cannot go on.

use qscale_protocol::{AppPanic, RestoreError};
use std::io;
use std::path::{Path, PathBuf};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot {action} {}: {cause}", path.display())]
    File { action: &'static str, path: PathBuf, cause: io::Error },
    #[error("{}: {cause}{}", path.display(), remedy(cause))]
    Log { path: PathBuf, cause: LogError },
    #[error("{} is damaged: its content does not have the hash that names it", .0.display())]
    Damaged(PathBuf),
    #[error("{}: {cause}", path.display())]
    Restore { path: PathBuf, cause: RestoreError },
    #[error("cannot use a UDP socket on {address}: {cause}")]
    Socket { address: std::net::SocketAddrV4, cause: io::Error },
    #[error("the control channel failed: {0}")]
    Control(io::Error),
}

impl Error {
    /// For `map_err`: names the file and what was being done to it.
    pub(crate) fn file(action: &'static str, path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::File { action, path: path.to_owned(), cause }
    }

    /// For `map_err`: names the log of the chain that the application failed on.
    pub(crate) fn application(log: &Path) -> impl FnOnce(AppPanic) -> Self {
        move |panic| Self::file("go on with", log)(io::Error::other(panic))
    }
}

fn remedy(cause: &LogError) -> &'static str {
    match cause {
        LogError::Damaged { .. } => {
            "; without that file the replica starts afresh, and counts as faulty"
        }
        _ => "",
    }
}

/// The version of the log that this crate reads and writes.
pub const LOG_FORMAT: u16 = 1;

#[derive(Debug, thiserror::Error)]
pub enum LogError {
    #[error("this is not a replica's log")]
    NotALog,
    #[error("the log has format {0}, and this version reads format {LOG_FORMAT}")]
    Format(u16),
    #[error("the log belongs to another replica or another chain")]
    Foreign,
    #[error("another process is using this log")]
    InUse,
    #[error("the log is damaged at byte {offset}: {what}")]
    Damaged { offset: u64, what: &'static str },
    #[error("{0}")]
    Io(#[from] io::Error),
}
