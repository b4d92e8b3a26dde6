//! The report of a run of another team's nodes, which leaves out what only QScale has.

use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer, Serialize, Serializer, ser::Error};
use serde_json::{Map, Value};

use crate::words::short_hash;
use crate::{RunReport, Side};

/// The keys that such a report does not have, by the object or the list of objects with them.
const QSCALE_ONLY: [(&str, &[&str]); 6] = [
    ("", &["crypto", "q", "kappa", "odds", "forks", "latency_rounds", "stalls", "pictures"]),
    ("/safety", &["misled_kappa"]),
    ("/chain", &["certified_height", "forks", "equivocations"]),
    ("/load", &["refused", "lost"]),
    ("/host", &["late_rounds", "lost_datagrams", "repaired_datagrams"]),
    ("/timeline", &["leader", "certified_height", "votes", "q", "candidates", "stall"]),
];

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct NodeReport {
    /// What `--node` was given. It is only ever shown: no command runs it from here.
    pub command: String,
    /// `"crash"` or `"byzantine"`, as in the scenario.
    pub tolerates: String,
    /// The start of each value in `safety.first`, by its hash.
    pub values: BTreeMap<String, String>,
    /// The keys of each process's last `state`.
    pub states: Vec<Map<String, Value>>,
}

impl RunReport {
    /// What one side of a conflict committed: a value in quotes, or the start of a block's hash.
    pub fn side_name(&self, side: &Side) -> String {
        let values = self.node.as_ref().map(|node| &node.values);
        let Some((values, value)) = values.and_then(|all| Some((all, all.get(&side.hash)?))) else {
            return short_hash(&side.hash);
        };
        match values.values().filter(|other| *other == value).count() {
            1 => format!("\"{value}\""),
            _ => format!("\"{value}\" ({})", short_hash(&side.hash)),
        }
    }
}

// `RunReport::serialize` and `deserialize` are the derived functions, which `remote` makes inherent.
impl Serialize for RunReport {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        if self.node.is_none() {
            return Self::serialize(self, out);
        }
        let mut report =
            Self::serialize(self, serde_json::value::Serializer).map_err(S::Error::custom)?;
        for (pointer, keys) in QSCALE_ONLY {
            let objects = match report.pointer_mut(pointer) {
                Some(Value::Array(items)) => items.as_mut_slice(),
                Some(object) => std::slice::from_mut(object),
                None => continue,
            };
            for object in objects.iter_mut().filter_map(Value::as_object_mut) {
                object.retain(|key, _| !keys.contains(&key.as_str()));
            }
        }
        report.serialize(out)
    }
}

impl<'de> Deserialize<'de> for RunReport {
    fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
        Self::deserialize(source)
    }
}
