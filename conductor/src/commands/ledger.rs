//! `conductor ledger`. It prints page by page, since a ledger may be gigabytes.

use super::target::Target;
use crate::control::Request;
use crate::ledger::{Block, MAX_LIMIT, Page, PageQuery, Reader};
use crate::terminal;
use anyhow::{Result, ensure};
use qscale_protocol::{Hash, KAPPAS};
use std::io::{self, ErrorKind, Write};
use std::process::ExitCode;

/// The bytes of a transaction that fit on a line beside its id.
const SHOWN_BYTES: usize = 64;

#[derive(clap::Args)]
pub struct ReaderArgs {
    /// The replica to ask [default: the running correct one that is furthest ahead]
    #[arg(long, value_name = "ID")]
    replica: Option<u32>,
    /// Certified blocks in a row that make a commit, 2 to 32; more is surer [default: the run's]
    #[arg(long, value_parser = kappas())]
    kappa: Option<u64>,
}

fn kappas() -> clap::builder::RangedU64ValueParser {
    clap::value_parser!(u64).range(u64::from(*KAPPAS.start())..=u64::from(*KAPPAS.end()))
}

impl ReaderArgs {
    pub fn reader(&self) -> Reader {
        Reader { replica: self.replica, kappa: self.kappa }
    }
}

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  conductor ledger
  conductor ledger --replica 7 --kappa 12 --from 40
  conductor ledger --certificates --json > ledger.json")]
pub struct Args {
    #[command(flatten)]
    reader: ReaderArgs,
    /// The first height to print
    #[arg(long, value_name = "HEIGHT", default_value_t = 1)]
    from: u64,
    /// Add each block's certificate
    #[arg(long)]
    certificates: bool,
    /// Print JSON, as GET /ledger does but in one piece
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    target: Target,
}

pub fn ledger(args: Args) -> Result<ExitCode> {
    match print(args) {
        // Like any filter, it stops when nobody reads, as after `| head`.
        Err(error)
            if error
                .downcast_ref()
                .is_some_and(|e: &io::Error| e.kind() == ErrorKind::BrokenPipe) => {}
        printed => printed?,
    }
    Ok(ExitCode::SUCCESS)
}

/// Prints the ledger of the replica that answers first, up to the tip that it had then.
fn print(args: Args) -> Result<()> {
    let Args { reader: ReaderArgs { replica, kappa }, from, certificates, json, target } = args;
    let (mut client, mut out) = (target.connect()?.0, io::stdout().lock());
    let query =
        PageQuery { replica, kappa, from: Some(from), limit: Some(MAX_LIMIT), certificates };
    let Page { chain_id, replica, kappa, height, mut blocks, .. } =
        client.request(&Request::Ledger(query), None)?;
    match json {
        true => write!(
            out,
            r#"{{"chain_id":"{chain_id}","replica":{replica},"kappa":{kappa},"height":{height},"blocks":["#
        )?,
        false => writeln!(out, "replica {replica}, κ={kappa}: committed through height {height}")?,
    }
    let mut last_hash = None;
    for wanted in from.max(1)..=height {
        if blocks.is_empty() {
            let query = PageQuery { replica: Some(replica), from: Some(wanted), ..query };
            blocks = client.request::<Page>(&Request::Ledger(query), None)?.blocks;
        }
        let follows = |block: &Block| last_hash.as_ref().is_none_or(|hash| *hash == block.parent);
        ensure!(
            blocks.first().is_some_and(follows),
            "replica {replica} lost its ledger while it was being read"
        );
        let block = blocks.remove(0);
        let comma = if last_hash.is_some() { "," } else { "" };
        match json {
            true => write!(out, "{comma}\n{}", serde_json::to_string(&block)?)?,
            false => terminal::print(&mut out, &describe(&block)?)?,
        }
        last_hash = Some(block.hash);
    }
    if json {
        writeln!(out, "\n],\"next\":null}}")?;
    }
    Ok(out.flush()?)
}

fn describe(block: &Block) -> Result<String> {
    let Block { height, epoch, hash, txs, .. } = block;
    let mut text = format!("h{height}  epoch {epoch}  {hash}\n");
    for transaction in txs {
        let bytes = hex::decode(transaction)?;
        let start = &bytes[..bytes.len().min(SHOWN_BYTES)];
        let shown = match start.utf8_chunks().next() {
            // The cut may fall inside the last character.
            Some(chunk) if str::from_utf8(&bytes).is_ok() => format!("{:?}", chunk.valid()),
            _ => format!("0x{}", hex::encode(&start[..start.len().min(SHOWN_BYTES / 2)])),
        };
        text += &format!("  tx {}  {} B  {shown}\n", Hash::of(&bytes).short(), bytes.len());
    }
    if let Some(certificate) = &block.certificate {
        let voters = qscale_chaos::ranges(certificate.voters.iter().copied());
        text += &format!("  voters {voters}\n  signature {}\n", certificate.signature);
        for (voter, coin) in certificate.voters.iter().zip(&certificate.coins) {
            text += &format!("  coin of {voter}: {coin}\n");
        }
    }
    Ok(text)
}
