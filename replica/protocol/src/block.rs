//! Blocks, and the signed things that carry them forward: proposals, votes and certificates.

use crate::crypto::Signature;
use crate::{Epoch, Hash, Hasher, Height, ReplicaId, Transaction};
use borsh::{BorshDeserialize, BorshSerialize};
use std::{ops::Range, sync::Arc};

/// Names a block. The order is the protocol's "highest": height, then epoch, then hash.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, BorshSerialize, BorshDeserialize,
)]
pub struct BlockRef {
    pub height: Height,
    pub epoch: Epoch,
    pub hash: Hash,
}

#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Block {
    pub epoch: Epoch,
    pub height: Height,
    pub parent: Hash,
    pub transactions: Vec<Transaction>,
    /// 0 from a correct leader. It lets an idle leader equivocate.
    pub extra: u64,
}

impl Block {
    /// Hashes the block. The parent's certificate is left out, as any valid one will do.
    pub fn reference(&self, chain_id: Hash) -> BlockRef {
        let mut hasher = Hasher::new("qscale/block");
        hasher.add(&(chain_id, self.epoch, self.height, self.parent));
        hasher.add(&(self.transactions.len() as u32));
        self.transactions.iter().for_each(|transaction| hasher.add(transaction.id()));
        BlockRef { height: self.height, epoch: self.epoch, hash: hasher.with(&self.extra).finish() }
    }
}

/// A block's place in the tree, and the id of the stored proposal that holds the rest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Header {
    pub block: BlockRef,
    pub parent: Hash,
    pub proposal: Hash,
    pub transactions: u32,
}

#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Proposal {
    pub block: Block,
    /// The parent's certificate. Only a child of genesis has none.
    pub certificate: Option<Arc<Certificate>>,
    /// The VRF proof of the leader's first-layer sample.
    pub sample: Signature,
    pub signature: Signature,
}

impl Proposal {
    /// Decodes the proposal that fills `bytes` from `start` on, as Borsh would, but leaves its
    /// transactions where they are. The bytes come back if they are none.
    pub(crate) fn decode_in_place(
        bytes: Vec<u8>,
        start: usize,
        ids: &[Hash],
    ) -> Result<Self, Vec<u8>> {
        let Some((mut proposal, places)) = Self::outline(&bytes, start) else { return Err(bytes) };
        proposal.block.transactions = Transaction::within(bytes, places, ids);
        Ok(proposal)
    }

    /// The proposal without its transactions, and the place of each.
    fn outline(bytes: &[u8], start: usize) -> Option<(Self, Vec<Range<u32>>)> {
        let (end, mut rest) = (u32::try_from(bytes.len()).ok()?, bytes.get(start..)?);
        let (epoch, height, parent, count): (_, _, _, u32) =
            BorshDeserialize::deserialize(&mut rest).ok()?;
        let mut places = Vec::with_capacity((count as usize).min(rest.len() / 4));
        for _ in 0..count {
            let (length, after) = rest.split_first_chunk()?;
            rest = after.get(u32::from_le_bytes(*length) as usize..)?;
            places.push(end - after.len() as u32..end - rest.len() as u32);
        }
        let (extra, certificate, sample, signature) = borsh::from_slice(rest).ok()?;
        let block = Block { epoch, height, parent, transactions: Vec::new(), extra };
        Some((Self { block, certificate, sample, signature }, places))
    }

    /// What the leader signs: everything but the signature.
    pub fn signed_bytes(&self, chain_id: Hash) -> Vec<u8> {
        let content = Hasher::new("qscale/proposal")
            .with(&self.block.reference(chain_id).hash)
            .with(&self.certificate)
            .with(&self.sample);
        [chain_id.0, content.finish().0].concat()
    }

    /// `id` is the id of the payload that this proposal came in.
    pub fn header(&self, chain_id: Hash, id: Hash) -> Header {
        Header {
            block: self.block.reference(chain_id),
            parent: self.block.parent,
            proposal: id,
            transactions: self.block.transactions.len() as u32,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Vote {
    pub block: BlockRef,
    pub voter: ReplicaId,
    pub signature: Signature,
    /// The proof that the voter's coin won. A static committee sends none.
    pub coin: Option<Signature>,
}

#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Certificate {
    pub block: BlockRef,
    pub voters: Voters,
    /// The sum of the voters' signatures.
    pub signature: Signature,
    /// The voters' coin proofs, in the order of their ids.
    pub coins: Vec<Signature>,
}

/// A set of replicas as a bitmap: id i is bit i % 8 of byte i / 8.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Voters(pub Vec<u8>);

impl Voters {
    pub fn new(n: u32, ids: impl IntoIterator<Item = ReplicaId>) -> Self {
        let mut bits = vec![0; n.div_ceil(8) as usize];
        for id in ids.into_iter().filter(|id| id.0 < n) {
            bits[id.index() / 8] |= 1 << (id.0 % 8);
        }
        Self(bits)
    }

    pub fn iter(&self) -> impl Iterator<Item = ReplicaId> + '_ {
        (0..self.0.len() * 8)
            .filter(|bit| self.0[bit / 8] >> (bit % 8) & 1 == 1)
            .map(|bit| ReplicaId(bit as u32))
    }
}
