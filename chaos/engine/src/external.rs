//! What another team's nodes tell the checker. The crate `qscale-external` runs such nodes.

use qscale_protocol::{Hash, Hasher, Height, ReplicaId};
use serde_json::{Map, Value};
use std::rc::Rc;

/// What the reason for a halt says if a node did not answer in time.
pub const HUNG: &str = "hung:";
/// What it says if a node's output is not that of the run that is replayed.
pub const NOT_DETERMINISTIC: &str = "is not deterministic";

/// The characters of a committed value that are kept to be shown.
const SHOWN_CHARS: usize = 80;

/// A cluster of such nodes, after a round.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct External {
    /// The program that they run.
    pub command: String,
    /// By node.
    pub outputs: Vec<NodeOutput>,
}

/// What one node said in a round.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct NodeOutput {
    pub has_played: bool,
    /// Whether this was the first round of a new process.
    pub has_started: bool,
    pub commits: Vec<Commit>,
    pub state: Option<NodeState>,
    /// The messages and bytes that it sent to others, by the `type` of their bodies.
    pub traffic: Vec<(Rc<str>, u64, u64)>,
}

/// A node's log holds a value at a height.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Commit {
    pub height: Height,
    /// Of the height and the whole value.
    pub hash: Hash,
    /// The start of the value.
    pub shown: String,
    pub txs: Vec<Hash>,
}

impl Commit {
    pub fn new(height: Height, value: &str, txs: Vec<Hash>) -> Self {
        let hash = Hasher::new("qscale/value").with(&height).with(value).finish();
        Self { height, hash, shown: excerpt(value, SHOWN_CHARS), txs }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct NodeState {
    pub leader: Option<ReplicaId>,
    /// The whole line. Most are never shown, so it is read again only for those that are.
    line: std::sync::Arc<str>,
}

impl NodeState {
    /// From a `state` line, and the leader that it names.
    pub fn new(leader: Option<ReplicaId>, line: &str) -> Self {
        Self { leader, line: line.into() }
    }

    /// The keys of its body, as the node gave them.
    pub fn keys(&self) -> Map<String, Value> {
        let mut line: Map<_, _> = serde_json::from_str(&self.line).unwrap_or_default();
        let Some(Value::Object(mut keys)) = line.remove("body") else { return Map::new() };
        keys.retain(|key, value| key != "type" && key != "msg_id" && !value.is_null());
        keys
    }

    /// Such as `leader n1, term 4`.
    pub fn words(&self) -> String {
        let word = |(key, value): (String, Value)| match value {
            Value::String(text) => format!("{key} {text}"),
            value => format!("{key} {value}"),
        };
        excerpt(&self.keys().into_iter().map(word).collect::<Vec<_>>().join(", "), 400)
    }
}

/// At most so many characters of a stranger's text, with those that a terminal would obey spelt out.
pub fn excerpt(text: &str, chars: usize) -> String {
    let (mut shown, mut rest) = (String::new(), text.chars());
    for c in rest.by_ref().take(chars) {
        match qscale_report::is_layout_control(c) {
            true => shown.extend(c.escape_default()),
            false => shown.push(c),
        }
    }
    shown.extend(rest.next().map(|_| '…'));
    shown
}
