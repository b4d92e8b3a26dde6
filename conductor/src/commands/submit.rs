//! `conductor submit`.

use super::ledger::ReaderArgs;
use super::target::{Target, duration};
use crate::control::{ClientError, Request};
use crate::ledger::{Receipt, TransactionStatus};
use anyhow::{Context, Result, ensure};
use qscale_protocol::Params;
use std::ffi::OsString;
use std::io::{self, Read};
use std::os::unix::ffi::OsStringExt;
use std::process::ExitCode;
use std::time::{Duration, Instant};

/// Between looks at the ledger. It is half of the default round.
const POLL_INTERVAL: Duration = Duration::from_millis(50);

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  conductor submit hello
  conductor submit 'pay 5 to 7' --wait --kappa 12
  conductor submit - --replica 3 --json < order.bin")]
pub struct Args {
    /// The transaction, or - to read it from standard input
    text: OsString,
    /// Return once it is in the ledger, not once a replica has stored it
    #[arg(long)]
    wait: bool,
    #[command(flatten)]
    reader: ReaderArgs,
    /// Exit 1 after this long, such as 60s [default: never]
    #[arg(long, value_parser = duration)]
    timeout: Option<Duration>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    target: Target,
}

pub fn submit(args: Args) -> Result<ExitCode> {
    let mut client = args.target.connect()?.0;
    let (bytes, reader) = (transaction(args.text)?, args.reader.reader());
    let began = Instant::now();
    let left = || args.timeout.map(|timeout| timeout.saturating_sub(began.elapsed()));
    let request = Request::Submit { replica: reader.replica, bytes };
    let Receipt { id, replica } = match client.request(&request, left()) {
        Err(ClientError::TimedOut) => {
            complain!("timed out: no replica has stored it yet; it is safe to submit it again");
            return Ok(ExitCode::FAILURE);
        }
        receipt => receipt?,
    };
    if !args.json {
        say!("{id}");
    }
    let (mut height, mut failure) = (None, None);
    while args.wait && height.is_none() && failure.is_none() {
        std::thread::sleep(POLL_INTERVAL);
        match client
            .request::<TransactionStatus>(&Request::Locate { id: id.clone(), reader }, left())
        {
            Ok(status) if status.height.is_some() => height = status.height,
            Ok(_) if left() != Some(Duration::ZERO) => {}
            Ok(_) | Err(ClientError::TimedOut) => failure = Some("timed out".into()),
            Err(error) => failure = Some(error.to_string()),
        }
    }
    if args.json {
        let status = if height.is_some() { "committed" } else { "pending" };
        let json =
            serde_json::json!({ "id": id, "replica": replica, "status": status, "height": height });
        say!("{json}");
    } else if let Some(height) = height {
        say!("committed at height {height}");
    }
    let Some(why) = failure else { return Ok(ExitCode::SUCCESS) };
    complain!("replica {replica} has stored it, but it was not seen to commit: {why}");
    Ok(ExitCode::FAILURE)
}

fn transaction(text: OsString) -> Result<Vec<u8>> {
    if text != "-" {
        return Ok(text.into_vec());
    }
    let (mut bytes, most) = (Vec::new(), u64::from(Params::MAX_BLOCK));
    io::stdin().take(most + 1).read_to_end(&mut bytes).context("cannot read standard input")?;
    ensure!(
        bytes.len() as u64 <= most,
        "standard input is over {most} bytes, and fits in no block"
    );
    Ok(bytes)
}
