//! `genesis.json`: a chain's parameters and public keys, which is all that a verifier needs.

mod network;

pub use network::{Network, parse_round};

use crate::text_file;
use anyhow::{Context, Result, bail, ensure};
use qscale_protocol::crypto::{Credential, KeyTable, PublicKey, Scheme, SecretKey, Signature};
use qscale_protocol::{CommitRule, Epoch, Genesis, Leaders, Params, Probability, ReplicaId, Rules};
use serde::{Deserialize, Serialize};
use std::collections::HashMap;
use std::path::Path;

const FORMAT: u32 = 1;
/// The largest n takes a quarter of this.
const MAX_BYTES: u64 = 16 << 20;

#[derive(Serialize, Deserialize)]
pub struct GenesisFile {
    format: u32,
    /// Of the program that wrote it. Release 0.1.0 stored none, and the chain id does not cover it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    version: Option<String>,
    /// Follows from the rest, and is checked against it.
    pub chain_id: String,
    #[serde(with = "SchemeName")]
    crypto: Scheme,
    seed: u64,
    /// Ascending; the first is from epoch 1.
    rules: Vec<RulesFrom>,
    #[serde(with = "LeadersName")]
    leaders: Leaders,
    tenure: u64,
    #[serde(with = "CommitRuleName")]
    commit_rule: CommitRule,
    forward_votes: bool,
    committee: Option<u32>,
    max_block: u32,
    /// By id.
    pub replicas: Vec<Member>,
    /// Only for replicas that run without a conductor. The chain id does not cover it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub network: Option<Network>,
}

/// Reads a `genesis.json`, and checks its parameters, every key and its chain id.
pub fn read_genesis(path: impl AsRef<Path>) -> Result<Genesis, crate::Error> {
    GenesisFile::read(path.as_ref()).map(|(_, genesis)| genesis).map_err(crate::Error::invalid)
}

fn ensure_distinct(values: impl Iterator<Item: Eq + std::hash::Hash>, what: &str) -> Result<()> {
    let mut owners = HashMap::new();
    for (id, value) in values.enumerate() {
        if let Some(first) = owners.insert(value, id) {
            bail!("replicas {first} and {id} have the same {what}");
        }
    }
    Ok(())
}

/// Probabilities are thresholds out of 2³².
#[derive(Serialize, Deserialize)]
struct RulesFrom {
    from: u64,
    q: u32,
    p_sample: u64,
    p_vote: u64,
    p_prop: u64,
}

#[derive(Serialize, Deserialize)]
pub struct Member {
    #[serde(with = "hex")]
    pub public_key: [u8; 96],
    #[serde(with = "hex")]
    proof_of_possession: [u8; 48],
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Scheme", rename_all = "kebab-case")]
enum SchemeName {
    Bls,
    Ideal,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Leaders", rename_all = "kebab-case")]
enum LeadersName {
    Random,
    RoundRobin,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "CommitRule", rename_all = "kebab-case")]
enum CommitRuleName {
    Anchored,
    Paper,
}

impl GenesisFile {
    /// A testnet's genesis, with every key made from the seed.
    pub fn seeded(params: &Params, scheme: Scheme) -> Result<(Self, Genesis)> {
        let key = |id| SecretKey::from_seed(scheme, params.seed, ReplicaId(id));
        Self::new(params, scheme, &(0..params.n).map(key).collect::<Vec<_>>())
    }

    pub fn new(params: &Params, scheme: Scheme, keys: &[SecretKey]) -> Result<(Self, Genesis)> {
        let credentials = on_all_cores(keys, SecretKey::credential);
        let rules = std::iter::once((Epoch(1), params.rules)).chain(params.changes.iter().copied());
        let rules = rules.map(|(from, Rules { q, p_sample, p_vote, p_prop })| RulesFrom {
            from: from.0,
            q,
            p_sample: p_sample.0,
            p_vote: p_vote.0,
            p_prop: p_prop.0,
        });
        let member =
            |c: &Credential| Member { public_key: c.key.0, proof_of_possession: c.possession.0 };
        let mut file = Self {
            format: FORMAT,
            version: Some(env!("CARGO_PKG_VERSION").into()),
            chain_id: String::new(),
            crypto: scheme,
            seed: params.seed,
            rules: rules.collect(),
            leaders: params.leaders,
            tenure: params.tenure,
            commit_rule: params.commit_rule,
            forward_votes: params.forward_votes,
            committee: params.committee,
            max_block: params.max_block,
            replicas: credentials.iter().map(member).collect(),
            network: None,
        };
        let genesis = file.check()?;
        file.chain_id = genesis.chain_id().to_string();
        Ok((file, genesis))
    }

    /// Reads a genesis, and checks its parameters, every key and its chain id.
    pub fn read(path: &Path) -> Result<(Self, Genesis)> {
        let read = || {
            let json: serde_json::Value = serde_json::from_str(&text_file::read(path, MAX_BYTES)?)?;
            let format = &json["format"];
            ensure!(!format.is_null(), "it has no `format`, so it is no genesis");
            ensure!(
                *format == FORMAT,
                "it has format {format}, and this version reads format {FORMAT}"
            );
            let file: Self = serde_json::from_value(json)?;
            let genesis = file.check()?;
            ensure!(
                genesis.chain_id().to_string() == file.chain_id,
                "its chain_id is not the hash of its parameters and keys"
            );
            Ok((file, genesis))
        };
        read().with_context(|| format!("cannot use {}", path.display()))
    }

    pub fn to_json(&self) -> Result<String> {
        Ok(serde_json::to_string_pretty(self)? + "\n")
    }

    fn check(&self) -> Result<Genesis> {
        let mut rules = self.rules.iter().map(|r| {
            let [p_sample, p_vote, p_prop] = [r.p_sample, r.p_vote, r.p_prop].map(Probability);
            (Epoch(r.from), Rules { q: r.q, p_sample, p_vote, p_prop })
        });
        let params = Params {
            n: self.replicas.len() as u32,
            seed: self.seed,
            rules: rules.next().context("it has no rules")?.1,
            changes: rules.collect(),
            leaders: self.leaders,
            tenure: self.tenure,
            commit_rule: self.commit_rule,
            forward_votes: self.forward_votes,
            committee: self.committee,
            max_block: self.max_block,
        };
        params.validate()?;
        if let Some(network) = &self.network {
            network.check(self.replicas.len())?;
        }
        // A proof of possession can be copied along with its key.
        ensure_distinct(self.replicas.iter().map(|member| &member.public_key), "public key")?;
        let keys = on_all_cores(&self.replicas, |member| {
            let (key, possession) =
                (PublicKey(member.public_key), Signature(member.proof_of_possession));
            Credential { key, possession }.check(self.crypto)
        });
        let keys = keys.into_iter().enumerate().map(|(id, key)| {
            key.with_context(|| {
                format!("the public key of replica {id} has no valid proof of possession")
            })
        });
        Ok(Genesis::new(params, KeyTable::new(self.crypto, keys.collect::<Result<Vec<_>>>()?)))
    }
}

/// Maps in order. A key costs a millisecond, and hundreds would hold up the start.
fn on_all_cores<T: Sync, U: Send>(items: &[T], work: impl Fn(&T) -> U + Sync) -> Vec<U> {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let part = |part: &[T]| part.iter().map(&work).collect::<Vec<_>>();
    std::thread::scope(|scope| {
        let spawn =
            |items| (items, std::thread::Builder::new().spawn_scoped(scope, move || part(items)));
        let threads: Vec<_> = items.chunks(items.len().div_ceil(cores).max(1)).map(spawn).collect();
        // A host that has no thread to spare gets the work done here.
        let done = threads.into_iter().map(|(items, thread)| {
            thread.ok().and_then(|t| t.join().ok()).unwrap_or_else(|| part(items))
        });
        done.flatten().collect()
    })
}
