//! The types that Malachite is generic over.
//!
//! Signatures are empty. The conductor lets no node forge its `src`, and a twin runs this same code,
//! so nobody here lies about what another has signed.

use serde::{Deserialize, Serialize};
use std::convert::Infallible;
use std::fmt;
use std::hash::{DefaultHasher, Hash, Hasher};
use types::{NilOrVal, Round, SignedExtension, VoteType};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Testnet;

/// A height, a validator's address or a block's id.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Number(pub u64);

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Block {
    pub label: String,
    pub txs: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Proposal {
    pub height: Number,
    pub round: Round,
    pub block: Block,
    pub pol_round: Round,
    pub proposer: Number,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Vote {
    pub height: Number,
    pub round: Round,
    pub step: VoteType,
    pub block: NilOrVal<Number>,
    pub voter: Number,
}

/// Each has one vote.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Validators(pub Vec<Number>);

impl types::Context for Testnet {
    type Address = Number;
    type Height = Number;
    type ProposalPart = Block;
    type Proposal = Proposal;
    type Validator = Number;
    type ValidatorSet = Validators;
    type Value = Block;
    type Vote = Vote;
    type Extension = ();
    type SigningScheme = Self;

    fn select_proposer<'a>(&self, all: &'a Validators, height: Number, round: Round) -> &'a Number {
        &all.0[(height.0 as usize + round.as_i64() as usize) % all.0.len()]
    }

    fn new_proposal(
        &self,
        height: Number,
        round: Round,
        block: Block,
        pol_round: Round,
        proposer: Number,
    ) -> Proposal {
        Proposal { height, round, block, pol_round, proposer }
    }

    fn new_prevote(
        &self,
        height: Number,
        round: Round,
        block: NilOrVal<Number>,
        voter: Number,
    ) -> Vote {
        Vote { height, round, step: VoteType::Prevote, block, voter }
    }

    fn new_precommit(
        &self,
        height: Number,
        round: Round,
        block: NilOrVal<Number>,
        voter: Number,
    ) -> Vote {
        Vote { height, round, step: VoteType::Precommit, block, voter }
    }
}

impl types::SigningScheme for Testnet {
    type DecodingError = Infallible;
    type Signature = ();
    type PublicKey = ();
    type PrivateKey = ();

    fn decode_signature(_: &[u8]) -> Result<(), Infallible> {
        Ok(())
    }
    fn encode_signature((): &()) -> Vec<u8> {
        Vec::new()
    }
}

impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl types::Address for Number {}

impl types::Height for Number {
    const ZERO: Self = Self(0);
    const INITIAL: Self = Self(1);

    fn increment_by(&self, n: u64) -> Self {
        Self(self.0 + n)
    }
    fn decrement_by(&self, n: u64) -> Option<Self> {
        self.0.checked_sub(n).map(Self)
    }
    fn as_u64(&self) -> u64 {
        self.0
    }
}

impl types::Validator<Testnet> for Number {
    fn address(&self) -> &Number {
        self
    }
    fn public_key(&self) -> &() {
        &()
    }
    fn voting_power(&self) -> u64 {
        1
    }
}

impl types::ValidatorSet<Testnet> for Validators {
    fn count(&self) -> usize {
        self.0.len()
    }
    fn total_voting_power(&self) -> u64 {
        self.0.len() as u64
    }
    fn get_by_address(&self, address: &Number) -> Option<&Number> {
        self.0.get(address.0 as usize)
    }
    fn get_by_index(&self, index: usize) -> Option<&Number> {
        self.0.get(index)
    }
}

impl types::Value for Block {
    type Id = Number;

    fn id(&self) -> Number {
        let mut hasher = DefaultHasher::new();
        self.hash(&mut hasher);
        Number(hasher.finish())
    }
}

/// A block travels whole, in its proposal.
impl types::ProposalPart<Testnet> for Block {
    fn is_first(&self) -> bool {
        true
    }
    fn is_last(&self) -> bool {
        true
    }
}

impl types::Proposal<Testnet> for Proposal {
    fn height(&self) -> Number {
        self.height
    }
    fn round(&self) -> Round {
        self.round
    }
    fn value(&self) -> &Block {
        &self.block
    }
    fn take_value(self) -> Block {
        self.block
    }
    fn pol_round(&self) -> Round {
        self.pol_round
    }
    fn validator_address(&self) -> &Number {
        &self.proposer
    }
}

impl types::Vote<Testnet> for Vote {
    fn height(&self) -> Number {
        self.height
    }
    fn round(&self) -> Round {
        self.round
    }
    fn value(&self) -> &NilOrVal<Number> {
        &self.block
    }
    fn take_value(self) -> NilOrVal<Number> {
        self.block
    }
    fn vote_type(&self) -> VoteType {
        self.step
    }
    fn validator_address(&self) -> &Number {
        &self.voter
    }
    fn extension(&self) -> Option<&SignedExtension<Testnet>> {
        None
    }
    fn take_extension(&mut self) -> Option<SignedExtension<Testnet>> {
        None
    }
    fn extend(self, _: SignedExtension<Testnet>) -> Self {
        self
    }
}
