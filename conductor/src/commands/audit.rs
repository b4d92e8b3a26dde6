//! `conductor audit`.

use super::target::{fetch, note_away};
use crate::audit::Audit;
use crate::control::Request;
use crate::folder::{Folder, GENESIS};
use crate::input::catalog;
use anyhow::{Result, ensure};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  conductor audit\n  conductor audit --dir net\n\nIt exits 0 if all is sound, 1 on damage or a conflict, and 2 if there is nothing to audit."
)]
pub struct Args {
    /// The folder of a run or of `init` [default: this one if it has a genesis.json, else the latest testnet]
    #[arg(long)]
    dir: Option<PathBuf>,
}

pub fn audit(args: Args) -> Result<ExitCode> {
    let here = Path::new(GENESIS).exists().then_some(Path::new("."));
    let folder = Folder::testnet(args.dir.as_deref().or(here))?;
    ensure!(
        !folder.file(qscale_external::Transcript::FILE).exists(),
        "a run with --node cannot be audited, since only its nodes can read what they stored"
    );
    note_away(&folder)?;
    fetch(&folder, &Request::FetchChain)?;
    let audit = Audit::of(&folder, catalog())?;
    for (label, list) in
        [("note", &audit.notes), ("damage", &audit.damage), ("conflict", &audit.conflicts)]
    {
        list.shown.iter().for_each(|line| say!("{label}: {line}"));
        if list.count > list.shown.len() {
            say!("{label}: {} more", list.count - list.shown.len());
        }
    }
    let Audit { logs, objects, compared, height, .. } = audit;
    let (damage, conflicts) = (audit.damage.count, audit.conflicts.count);
    say!("logs replayed: {logs}, objects checked: {objects}, ledgers compared: {compared}");
    if !audit.is_sound() {
        say!("FAIL  damaged files: {damage}, ledgers in conflict: {conflicts}");
        return Ok(ExitCode::FAILURE);
    }
    if height == 0 {
        say!("note: no replica has committed a block, so there were no ledgers to disagree");
    }
    say!("PASS  nothing is damaged, and the ledgers agree; the longest has height {height}");
    Ok(ExitCode::SUCCESS)
}
