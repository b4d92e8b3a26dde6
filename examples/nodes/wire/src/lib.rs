//! The conversation with the conductor, and a journal on disk: all that the two adapters share.

use anyhow::{Context, Result};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use std::fs::{self, File};
use std::io::{self, BufRead, BufWriter, StdoutLock, Write};
use std::path::{Path, PathBuf};

/// Who a node is. Nodes are numbered from 0.
pub struct Init {
    pub id: u64,
    pub n: u64,
    pub seed: u64,
    pub dir: PathBuf,
}

pub trait Node {
    type Message: DeserializeOwned;

    fn receive(&mut self, from: u64, message: Self::Message, out: &mut Out) -> Result<()>;
    fn submit(&mut self, tx: String) -> Result<()>;
    fn tick(&mut self, round: u64, out: &mut Out) -> Result<()>;
}

/// Standard output.
pub struct Out {
    name: String,
    lines: BufWriter<StdoutLock<'static>>,
}

impl Out {
    pub fn send(&mut self, to: u64, body: &impl Serialize) -> Result<()> {
        self.write(&format!("n{to}"), body)
    }

    /// Says something to the conductor: a `commit` or a `state`.
    pub fn report(&mut self, body: Value) -> Result<()> {
        self.write("c0", &body)
    }

    fn write(&mut self, dest: &str, body: &impl Serialize) -> Result<()> {
        let (src, body) = (&self.name, serde_json::to_string(body)?);
        Ok(writeln!(self.lines, r#"{{"src":"{src}","dest":"{dest}","body":{body}}}"#)?)
    }

    fn reply(&mut self, kind: &str, msg_id: u64) -> Result<()> {
        self.report(json!({"type": kind, "in_reply_to": msg_id}))?;
        Ok(self.lines.flush()?)
    }
}

#[derive(Deserialize)]
struct Envelope {
    src: String,
    body: Value,
}

#[derive(Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
enum Request {
    Init { msg_id: u64, node_id: String, node_ids: Vec<String>, seed: u64, dir: PathBuf },
    Submit { tx: String },
    Tick { msg_id: u64, round: u64 },
}

/// Runs a node until standard input ends.
pub fn serve<N: Node>(start: impl Fn(Init, &mut Out) -> Result<N>) -> Result<()> {
    let mut out = Out { name: String::new(), lines: BufWriter::new(io::stdout().lock()) };
    let mut started = None;
    for line in io::stdin().lock().lines() {
        let Envelope { src, body } = serde_json::from_str(&line?)?;
        let node: Result<&mut N> = started.as_mut().context("the first line is not `init`");
        if src != "c0" {
            node?.receive(number(&src)?, serde_json::from_value(body)?, &mut out)?;
            continue;
        }
        match serde_json::from_value(body)? {
            Request::Init { msg_id, node_id, node_ids, seed, dir } => {
                let init = Init { id: number(&node_id)?, n: node_ids.len() as u64, seed, dir };
                out.name = node_id;
                out.reply("init_ok", msg_id)?;
                started = Some(start(init, &mut out)?);
            }
            Request::Submit { tx } => node?.submit(tx)?,
            Request::Tick { msg_id, round } => {
                node?.tick(round, &mut out)?;
                out.reply("tick_ok", msg_id)?;
            }
        }
    }
    Ok(())
}

fn number(name: &str) -> Result<u64> {
    Ok(name.strip_prefix('n').context("a node's name begins with n")?.parse()?)
}

/// A file of JSON lines. It is not synced: a crash here kills the process and spares the host.
pub struct Journal(File);

impl Journal {
    /// Opens it for appending, and returns what it holds.
    pub fn open<T: DeserializeOwned>(path: &Path) -> Result<(Self, Vec<T>)> {
        let file = File::options().create(true).append(true).open(path)?;
        let text = fs::read_to_string(path)?;
        Ok((Self(file), text.lines().map(serde_json::from_str).collect::<Result<_, _>>()?))
    }

    pub fn append(&mut self, record: &impl Serialize) -> Result<()> {
        Ok(self.0.write_all((serde_json::to_string(record)? + "\n").as_bytes())?)
    }

    pub fn clear(&mut self) -> Result<()> {
        Ok(self.0.set_len(0)?)
    }
}
