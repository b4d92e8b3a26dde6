//! `conductor attach`.

use super::target::{Target, last_words, status_of};
use super::up::STATUS_INTERVAL;
use crate::control::Client;
use crate::stop::Stop;
use crate::terminal::{self, PROGRAM};
use anyhow::{Result, ensure};
use qscale_tui::{Exit, Mode};
use std::process::ExitCode;

pub fn attach(target: Target) -> Result<ExitCode> {
    let (mut client, folder) = target.connect()?;
    status_of(&mut client)?;
    let has_ended = if terminal::is_dumb() {
        print_status(client)
    } else {
        ensure!(terminal::can_draw(), "`attach` needs a terminal; `{PROGRAM} status` does not");
        qscale_tui::run(client, Mode::Attach, Stop::on_signals()?.flag())? == Exit::TestnetEnded
    };
    if has_ended {
        say!("the testnet has ended{}", last_words(&folder));
    }
    Ok(ExitCode::SUCCESS)
}

/// Prints a line each second until nobody reads or the testnet ends, and says whether it has ended.
fn print_status(mut client: Client) -> bool {
    loop {
        match status_of(&mut client) {
            Ok(status) if !terminal::say(&status.line()) => return false,
            Err(error) if error.is_ended() => return true,
            _ => std::thread::sleep(STATUS_INTERVAL),
        }
    }
}
