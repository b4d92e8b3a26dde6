//! The ledger as JSON. Bytes are in hex.

use qscale_protocol::LedgerBlock;
use serde::{Deserialize, Serialize};

#[derive(Debug, Serialize, Deserialize)]
pub struct Page {
    pub chain_id: String,
    /// The replica that answered.
    pub replica: u32,
    pub kappa: u8,
    /// The tip of its ledger.
    pub height: u64,
    pub blocks: Vec<Block>,
    /// The `from` of the next page, unless this one reaches the tip.
    pub next: Option<u64>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Block {
    pub height: u64,
    pub epoch: u64,
    pub hash: String,
    pub parent: String,
    pub txs: Vec<String>,
    /// The rest of what the hash covers. It comes with the certificate.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub extra: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub certificate: Option<Certificate>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Certificate {
    /// Ascending.
    pub voters: Vec<u32>,
    pub signature: String,
    /// One for each voter, or none under a static committee.
    pub coins: Vec<String>,
}

impl Block {
    /// `None` if what the replica sent holds no proposal.
    pub(super) fn new(stored: &LedgerBlock, with_certificate: bool) -> Option<Self> {
        let (block, certificate) = (&stored.proposal.proposal()?.block, &stored.certificate);
        Some(Self {
            height: block.height.0,
            epoch: block.epoch.0,
            hash: stored.block.hash.to_string(),
            parent: block.parent.to_string(),
            txs: block.transactions.iter().map(|tx| hex::encode(tx.bytes())).collect(),
            extra: with_certificate.then_some(block.extra),
            certificate: with_certificate.then(|| Certificate {
                voters: certificate.voters.iter().map(|voter| voter.0).collect(),
                signature: hex::encode(certificate.signature.0),
                coins: certificate.coins.iter().map(|coin| hex::encode(coin.0)).collect(),
            }),
        })
    }
}
