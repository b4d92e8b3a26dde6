//! One line of a node's output.

use crate::limits;
use qscale_chaos::external::{Commit, NodeState, excerpt};
use qscale_protocol::{Hash, Height, ReplicaId};
use serde::de::{self, MapAccess, value::MapAccessDeserializer};
use serde::{Deserialize, Deserializer};
use serde_json::Value;
use std::borrow::Cow;
use std::marker::PhantomData;

#[derive(Debug, PartialEq)]
pub enum Line<'a> {
    /// For a node, with the `type` of its body.
    Message(ReplicaId, Cow<'a, str>),
    /// `init_ok` or `tick_ok`, and what it is in reply to.
    Reply(Cow<'a, str>, u64),
    Commit(Commit),
    State(NodeState),
    /// Node libraries answer every request, and this one needs no answer.
    SubmitOk,
}

#[derive(Deserialize)]
struct Envelope<'a, Body> {
    #[serde(borrow)]
    src: Cow<'a, str>,
    #[serde(borrow)]
    dest: Cow<'a, str>,
    body: Object<Body>,
}

#[derive(Deserialize)]
struct Head<'a> {
    #[serde(borrow)]
    r#type: Cow<'a, str>,
}

#[derive(Deserialize)]
struct Reply {
    in_reply_to: u64,
}

#[derive(Deserialize)]
struct Status {
    leader: Option<Value>,
}

#[derive(Deserialize)]
struct Committed {
    height: u64,
    value: String,
    txs: Option<Vec<Tx>>,
}

/// A transaction's hash, read from the hex of its bytes.
#[derive(Deserialize)]
#[serde(try_from = "String")]
struct Tx(Hash);

impl TryFrom<String> for Tx {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        hex::decode(text).map(|bytes| Self(Hash::of(&bytes))).or(Err("a transaction is not in hex"))
    }
}

/// Only a JSON object. A derived struct would take an array too.
struct Object<T>(T);

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Object<T> {
    fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
        struct Visitor<T>(PhantomData<T>);
        impl<'de, T: Deserialize<'de>> de::Visitor<'de> for Visitor<T> {
            type Value = T;

            fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
                f.write_str("a JSON object")
            }

            fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<T, A::Error> {
                T::deserialize(MapAccessDeserializer::new(map))
            }
        }
        source.deserialize_map(Visitor(PhantomData)).map(Self)
    }
}

fn envelope<'a, Body: Deserialize<'a>>(text: &'a str) -> Result<Envelope<'a, Body>, String> {
    serde_json::from_str(text).map(|Object(envelope)| envelope).map_err(|error| {
        let why = excerpt(&error.to_string().replace("at line 1 column", "at column"), 200);
        match error.is_data() {
            true => why,
            false if text.trim().is_empty() => "it is empty".into(),
            false => format!("it is not JSON: {why}"),
        }
    })
}

fn body<'a, Body: Deserialize<'a>>(text: &'a str) -> Result<Body, String> {
    Ok(envelope(text)?.body.0)
}

/// The replica that a name such as `n2` means, among `n`.
fn replica(name: &str, n: u32) -> Option<ReplicaId> {
    let digits = name.strip_prefix('n').filter(|it| *it == "0" || !it.starts_with(['0', '+']))?;
    digits.parse().ok().filter(|id| *id < n).map(ReplicaId)
}

/// Reads a line that replica `from` of `n` wrote, or says what is wrong with it.
pub fn parse(bytes: &[u8], from: ReplicaId, n: u32) -> Result<Line<'_>, String> {
    let text = str::from_utf8(bytes).or(Err("it is not UTF-8"))?;
    let Envelope { src, dest, body: Object(Head { r#type: kind }) } = envelope(text)?;
    let nodes = || format!("a node from n0 to n{}", n - 1);
    if replica(&src, n) != Some(from) {
        return Err(format!("its `src` must be n{from}"));
    } else if dest != "c0" {
        let to = replica(&dest, n).ok_or_else(|| format!("its `dest` is not c0 or {}", nodes()))?;
        return Ok(Line::Message(to, kind));
    }
    Ok(match &*kind {
        "init_ok" | "tick_ok" => Line::Reply(kind, body::<Reply>(text)?.in_reply_to),
        "submit_ok" => Line::SubmitOk,
        "commit" => {
            let Committed { height, value, txs } = body(text)?;
            if height > limits::HEIGHT {
                return Err(format!("a run has at most {} heights", limits::HEIGHT));
            }
            let txs = txs.into_iter().flatten().map(|Tx(id)| id).collect();
            Line::Commit(Commit::new(Height(height), &value, txs))
        }
        "state" if text.len() > limits::STATE_BYTES => {
            return Err(format!("a `state` may have {} bytes", limits::STATE_BYTES));
        }
        "state" => {
            let named = |name: Value| name.as_str().and_then(|name| replica(name, n));
            let wrong = || format!("its `leader` is not null or {}", nodes());
            let leader = body::<Status>(text)?.leader.map(|name| named(name).ok_or_else(wrong));
            Line::State(NodeState::new(leader.transpose()?, text))
        }
        _ => return Err("c0 takes only `init_ok`, `tick_ok`, `commit` and `state`".into()),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(dest: &str, body: &str) -> Result<String, String> {
        let line = format!(r#"{{"src":"n1","dest":"{dest}","body":{body}}}"#);
        parse(line.as_bytes(), ReplicaId(1), 4).map(|line| format!("{line:?}"))
    }

    #[test]
    fn each_kind_of_line_is_read() {
        let message = br#" {"id":7,"body":{"x":[{}],"type":"v\u006fte"},"dest":"n3","src":"n1"}"#;
        assert_eq!(parse(message, ReplicaId(1), 4), Ok(Line::Message(ReplicaId(3), "vote".into())));
        for body in [
            r#"{"type":"tick_ok","in_reply_to":2,"msg_id":9}"#,
            r#"{"type":"commit","height":1,"value":""}"#,
            r#"{"type":"commit","height":1,"value":"a","txs":["9F3c"]}"#,
            r#"{"type":"state","leader":null,"term":4}"#,
        ] {
            read("c0", body).unwrap();
        }
        // Between nodes these names mean nothing to the conductor.
        assert!(read("n0", r#"{"type":"commit"}"#).unwrap().starts_with("Message"));
    }

    #[test]
    fn a_bad_line_is_refused_with_its_fault() {
        for (dest, body, why) in [
            ("n4", r#"{"type":"a"}"#, "`dest` is not c0 or a node from n0 to n3"),
            ("n01", r#"{"type":"a"}"#, "`dest`"),
            ("n0", r#"["a"]"#, "expected a JSON object"),
            ("n0", "{}", "missing field `type`"),
            ("n0", "{x", "not JSON"),
            ("c0", r#"{"type":"comit"}"#, "c0 takes only"),
            ("c0", r#"{"type":"tick_ok"}"#, "missing field `in_reply_to`"),
            ("c0", r#"{"type":"commit","height":-1,"value":"a"}"#, "expected u64"),
            ("c0", r#"{"type":"commit","height":1,"value":5}"#, "expected a string"),
            ("c0", r#"{"type":"commit","height":1,"value":"a","txs":["x"]}"#, "not in hex"),
            ("c0", r#"{"type":"state","leader":1}"#, "`leader`"),
        ] {
            let error = read(dest, body).unwrap_err();
            assert!(error.contains(why), "{body}: {error}");
        }
        let forged = br#"{"src":"n2","dest":"n0","body":{"type":"a"}}"#;
        assert_eq!(parse(forged, ReplicaId(1), 4).unwrap_err(), "its `src` must be n1");
        assert_eq!(parse(b"\xff", ReplicaId(1), 4).unwrap_err(), "it is not UTF-8");
    }
}
