//! What answers clients, and how a testnet's engine does.

use super::error::Error;
use crate::engine::{AskError, Engine, Handle, Status, Unavailable};
use qscale_protocol::driver::{Answer, Query};
use qscale_protocol::{Placement, Transaction};
use std::sync::Arc;

/// A testnet or one standalone replica, as another thread sees it. Where `replica` is `None`, it
/// chooses one, and the answer says which.
pub trait Backend: Clone + Send + Sync + 'static {
    /// The state after the last round.
    fn status(&self) -> Arc<Status>;

    fn status_when(
        &self,
        is_wanted: impl FnMut(&Status) -> bool + Send,
    ) -> impl Future<Output = Result<Arc<Status>, Unavailable>> + Send;

    /// Ends once a replica has stored the transaction.
    fn store(
        &self,
        replica: Option<u32>,
        transaction: Transaction,
    ) -> impl Future<Output = Result<u32, Error>> + Send;

    fn ask(
        &self,
        replica: Option<u32>,
        kappa: u8,
        query: Query,
    ) -> impl Future<Output = Result<(u32, Answer), Error>> + Send;

    /// A sentence for a client whose request has timed out.
    fn why_slow(&self) -> String;
}

/// Runs work on megabytes where it holds up neither the rounds nor other clients.
pub async fn aside<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Unavailable> {
    tokio::task::spawn_blocking(work).await.map_err(|_| Unavailable::Busy)
}

impl Backend for Handle {
    fn status(&self) -> Arc<Status> {
        Handle::status(self)
    }

    async fn status_when(
        &self,
        is_wanted: impl FnMut(&Status) -> bool + Send,
    ) -> Result<Arc<Status>, Unavailable> {
        Handle::status_when(self, is_wanted).await
    }

    async fn store(&self, replica: Option<u32>, transaction: Transaction) -> Result<u32, Error> {
        let shown = transaction.clone();
        let hex = aside(move || Arc::<str>::from(hex::encode(shown.bytes()))).await?;
        loop {
            let (sent, hex) = (transaction.clone(), hex.clone());
            match self.defer(move |engine, reply| engine.submit(replica, sent, &hex, reply)).await?
            {
                // A fault struck the replica that was chosen for the client, so choose again.
                Err(AskError::NotRunning(..)) if replica.is_none() => {}
                taker => return Ok(taker?.0),
            }
        }
    }

    async fn ask(
        &self,
        replica: Option<u32>,
        kappa: u8,
        query: Query,
    ) -> Result<(u32, Answer), Error> {
        let ask = move |engine: &mut Engine| {
            let replica = engine.choose(replica, Some(kappa))?.0;
            let mut answer = engine.ask(Some(replica), query.clone())?;
            if let (Query::Locate { ids, .. }, Answer::Locate(places)) = (&query, &mut answer) {
                // Another replica may have acknowledged what this one has yet to hear of.
                let transactions = engine.director().observer().transactions();
                for (id, place) in ids.iter().zip(places) {
                    if *place == Placement::Unknown && transactions.is_known(id) {
                        *place = Placement::Pending;
                    }
                }
            }
            Ok((replica, answer))
        };
        self.call(ask).await?
    }

    fn why_slow(&self) -> String {
        let status = Handle::status(self);
        let why = if !self.overdue().is_empty() {
            &status.why
        } else if status.paused {
            "The testnet is paused."
        } else {
            "The testnet is busy, or the replica is playing no rounds."
        };
        why.into()
    }
}
