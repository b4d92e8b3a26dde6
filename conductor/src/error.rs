//! Why a call of the library did not do what was asked.

use qscale_protocol::Refusal;
use std::fmt;

/// Why a call failed. Each variant has a sentence that says it all.
#[derive(thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Bad input, or a host that cannot do it. The testnet is as it was.
    #[error("{0}")]
    Invalid(String),
    /// A wait ran out of [patience](crate::Builder::patience). The testnet can go on.
    #[error("{0}")]
    Stalled(String),
    /// A replica did not take the transaction. The testnet can go on.
    #[error("{0}")]
    Refused(Refusal),
    /// A replica died, or the run has reached its last epoch or `host.max_disk`. All that is left
    /// is to `finish`.
    #[error("{0}")]
    Ended(String),
}

/// The sentence again, since that is what a test prints when it returns an error.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Error {
    pub(crate) fn invalid(cause: impl Into<anyhow::Error>) -> Self {
        Self::Invalid(format!("{:#}", cause.into()))
    }
}
