//! `[node]`, and the keys that cannot be used with it.

use super::table::{NODE, Table};
use crate::error::{Origin, Problem};
use crate::keys::Field;
use crate::limits::MAX_NAME_CHARS;
use crate::tree::{Entry, Node, Value};
use crate::{Liveness, NodeSettings, Script, Tolerates};
use qscale_report::is_layout_control;
use std::time::Duration;

/// A stranger's program hangs far more often than a replica, and should be told so sooner.
const STALL_TIMEOUT: Duration = Duration::from_secs(10);
const LEAVE_OUT: &str = "remove it";

/// Each key that needs QScale's insides: its section, any value that does not, and the remedy.
const QSCALE_ONLY: [(&str, &str, Option<&str>, &str); 7] = [
    ("host", "clock", Some("stepped"), "remove it: ticks are a node's only clock"),
    ("host", "crypto", None, LEAVE_OUT),
    ("host", "share", None, LEAVE_OUT),
    ("host", "fsync", None, LEAVE_OUT),
    ("host", "socket_buffer", None, LEAVE_OUT),
    ("expect", "safe_at_kappa", None, LEAVE_OUT),
    ("expect", "liveness", Some("any"), "state a limit with `commit_within` or `max_stall`"),
];

pub(super) fn refusal(at: &Origin, word: &str, remedy: &str) -> Problem {
    at.problem(format!("`{word}` needs QScale's insides, so it cannot be used with --node"))
        .remedy(remedy)
}

fn entries(node: &Node) -> &[Entry] {
    if let Value::Table(entries) = &node.value { entries } else { &[] }
}

fn find<'a>(table: &'a Node, key: &str) -> Option<&'a Entry> {
    entries(table).iter().find(|entry| entry.key == key)
}

/// Comes before the other sections, whose complaints about such a key would miss the point.
pub(super) fn settings(field: Field, root: &Node) -> Result<NodeSettings, Problem> {
    if let Some(Entry { key, key_at, .. }) =
        find(root, "protocol").and_then(|it| entries(&it.node).first())
    {
        let remedy = "remove it, and give your node its parameters in its command";
        return Err(refusal(key_at, &format!("protocol.{}", key.escape_debug()), remedy));
    }
    for (section, key, harmless, remedy) in QSCALE_ONLY {
        if let Some(Entry { key_at, node, .. }) =
            find(root, section).and_then(|it| find(&it.node, key))
            && harmless.is_none_or(|word| Field { key, node }.text() != Some(word))
        {
            return Err(refusal(key_at, &format!("{section}.{key}"), remedy));
        }
    }
    let names_program =
        |entry: &&Entry| ["command", "program", "bin", "run"].contains(&entry.key.as_str());
    if let Some(Entry { key_at, .. }) = entries(field.node).iter().find(names_program) {
        return Err(key_at
            .problem("a scenario never names a program")
            .remedy("give it with --node"));
    }
    let tolerates = Table::open(Some(field), &NODE)?.get("tolerates", Field::keyword)?;
    Ok(NodeSettings { tolerates: tolerates.unwrap_or(Tolerates::Crash) })
}

/// The defaults that differ from those for QScale.
pub(super) fn set_defaults(script: &mut Script, root: &Node) {
    script.expect.liveness = Liveness::Any;
    script.host.crypto = crate::Crypto::Ideal;
    if find(root, "host").and_then(|host| find(&host.node, "stall_timeout")).is_none() {
        script.host.stall_timeout = STALL_TIMEOUT;
    }
}

/// One item of `only`.
pub(super) fn message_type(field: Field) -> Result<String, Problem> {
    let is_name =
        |text: &&str| text.chars().count() <= MAX_NAME_CHARS && !text.contains(is_layout_control);
    let wrong = || field.must_be(format!("a body's `type`, of up to {MAX_NAME_CHARS} characters"));
    field.text().filter(is_name).map(Into::into).ok_or_else(wrong)
}
