//! `conductor attach`.

use super::target::{Target, last_words, status_of};
use crate::stop::Stop;
use anyhow::{Result, ensure};
use qscale_tui::{Exit, Mode};
use std::io::{self, IsTerminal};
use std::process::ExitCode;

pub fn attach(target: Target) -> Result<ExitCode> {
    let (mut client, folder) = target.connect()?;
    status_of(&mut client)?;
    ensure!(
        io::stdin().is_terminal() && io::stdout().is_terminal(),
        "`attach` needs a terminal; `conductor status` does not"
    );
    if qscale_tui::run(client, Mode::Attach, Stop::on_signals()?.flag())? == Exit::TestnetEnded {
        say!("the testnet has ended{}", last_words(&folder));
    }
    Ok(ExitCode::SUCCESS)
}
