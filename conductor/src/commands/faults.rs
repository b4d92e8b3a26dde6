//! `conductor faults`.

use super::target::{STATUS_PATIENCE, Target};
use crate::control::Request;
use crate::engine::ListedFault;
use anyhow::Result;
use qscale_report::columns;
use std::process::ExitCode;

const HEADINGS: [&str; 6] = ["number", "from", "until", "affected", "active", "fault"];
/// The columns before this one are numbers.
const FIRST_WORDS: usize = 4;

#[derive(clap::Args)]
#[command(after_help = "\
`heal` takes a fault's number or its name. `affected` counts the messages or processes that it has
changed so far.")]
pub struct Args {
    #[command(flatten)]
    target: Target,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn faults(args: Args) -> Result<ExitCode> {
    let mut client = args.target.connect()?.0;
    let faults: Vec<ListedFault> = client.request(&Request::Faults, Some(STATUS_PATIENCE))?;
    let line = |ListedFault { number, active, fault }: &ListedFault| {
        vec![
            number.to_string(),
            fault.from.to_string(),
            fault.until.map_or("-".into(), |until| until.to_string()),
            fault.affected.to_string(),
            if *active { "yes" } else { "no" }.into(),
            fault.description.clone(),
        ]
    };
    if args.json {
        say!("{}", serde_json::to_string_pretty(&faults)?);
    } else if faults.is_empty() {
        say!("This testnet has had no fault.");
    } else {
        let headings = HEADINGS.map(String::from).to_vec();
        let lines: Vec<_> = std::iter::once(headings).chain(faults.iter().map(line)).collect();
        say!("{}", columns(&lines, |column| column < FIRST_WORDS));
    }
    Ok(ExitCode::SUCCESS)
}
