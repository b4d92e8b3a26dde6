//! The conductor's own CPU with `--node`, beside a relay that only parses and forwards the lines.

use crate::runs::own_seconds;
use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;
use serde::Deserialize;
use std::io::{self, BufRead, BufReader, BufWriter, Write};
use std::process::{Command, Stdio};

/// With this argument and a number, the benchmark is a node that sends so many messages a round.
pub const AS_NODE: &str = "as-node";
pub const N: usize = 200;
pub const EPOCHS: usize = 200;

#[derive(Deserialize)]
struct Envelope<'a> {
    dest: &'a str,
    #[serde(borrow)]
    body: Body<'a>,
}

#[derive(Deserialize)]
struct Body<'a> {
    r#type: &'a str,
    msg_id: Option<u64>,
}

/// Sends to its neighbours in every round, and commits in every third.
pub fn node(messages: usize) -> io::Result<()> {
    let (mut out, mut ticks) = (BufWriter::new(io::stdout().lock()), 0usize);
    for line in io::stdin().lock().lines() {
        let line = line?;
        let Envelope { dest: me, body: Body { r#type, msg_id } } = serde_json::from_str(&line)?;
        let Some(msg_id) = msg_id else { continue };
        let mut send = |to: &str, body: String| {
            writeln!(out, r#"{{"src":"{me}","dest":"{to}","body":{{{body}}}}}"#)
        };
        if r#type == "tick" {
            ticks += 1;
            for step in 1..=messages {
                let to = (me[1..].parse::<usize>().unwrap_or(0) + step) % N;
                send(
                    &format!("n{to}"),
                    format!(r#""type":"vote","view":{ticks},"block":"{ticks:064x}""#),
                )?;
            }
            if ticks.is_multiple_of(3) {
                send(
                    "c0",
                    format!(r#""type":"commit","height":{},"value":"{ticks:064x}""#, ticks / 3),
                )?;
            }
        }
        send("c0", format!(r#""type":"{type}_ok","in_reply_to":{msg_id}"#))?;
        out.flush()?;
    }
    Ok(())
}

/// Plays the rounds with no faults, checks or limits. Returns its seconds of CPU and its messages.
pub fn relay(command: &[String]) -> io::Result<(f64, u64)> {
    let own_seconds = || {
        let usage = getrusage(UsageWho::RUSAGE_SELF).expect("this process's own usage");
        (usage.user_time() + usage.system_time()).num_microseconds() as f64 / 1e6
    };
    let (began, dir) = (own_seconds(), tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR"))?);
    let ids = serde_json::to_string(&Vec::from_iter((0..N).map(|id| format!("n{id}"))))?;
    let (mut nodes, mut inboxes, mut messages) = (Vec::new(), vec![Vec::new(); N], 0);
    for _ in 0..N {
        let mut node = Command::new(&command[0]);
        let mut child =
            node.args(&command[1..]).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        let (stdin, stdout) =
            (child.stdin.take().expect("a pipe"), child.stdout.take().expect("a pipe"));
        nodes.push((child, stdin, BufReader::with_capacity(64 << 10, stdout)));
    }
    let mut line = String::new();
    for round in 0..=3 * EPOCHS {
        for (id, ((_, stdin, _), inbox)) in nodes.iter_mut().zip(&mut inboxes).enumerate() {
            write!(inbox, r#"{{"src":"c0","dest":"n{id}","body":{{"msg_id":{},"#, round + 1)?;
            if round == 0 {
                let dir = dir.path().join(id.to_string());
                std::fs::create_dir(&dir)?;
                writeln!(
                    inbox,
                    r#""type":"init","node_id":"n{id}","node_ids":{ids},"seed":1,"dir":{dir:?}}}}}"#
                )?;
            } else {
                writeln!(inbox, r#""type":"tick","round":{round}}}}}"#)?;
            }
            stdin.write_all(inbox)?;
            inbox.clear();
        }
        for (_, _, stdout) in &mut nodes {
            loop {
                line.clear();
                stdout.read_line(&mut line)?;
                let Envelope { dest, body } = serde_json::from_str(&line)?;
                if let Some(to) = dest.strip_prefix('n').and_then(|to| to.parse::<usize>().ok()) {
                    inboxes[to].extend(line.as_bytes());
                    messages += 1;
                } else if body.r#type.ends_with("_ok") {
                    break;
                }
            }
        }
    }
    for (mut child, ..) in nodes {
        child.kill().and_then(|()| child.wait())?;
    }
    Ok((own_seconds() - began, messages))
}

/// The seconds of CPU of the conductor alone, in a run of the same nodes.
pub fn conductor(command: &[String]) -> io::Result<f64> {
    let command = shlex::try_join(command.iter().map(String::as_str)).map_err(io::Error::other)?;
    own_seconds(&["run", &format!("--n={N}"), &format!("--epochs={EPOCHS}"), "--node", &command])
}
