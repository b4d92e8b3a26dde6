//! `conductor replay`.

use super::past::{Bar, PastRun, RunArgs};
use crate::stop::Stop;
use crate::terminal::{self, PROGRAM};
use crate::view::Player;
use anyhow::{Result, bail, ensure};
use qscale_explain::{Error, Question};
use qscale_protocol::Epoch;
use std::process::ExitCode;
use std::thread;

#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  conductor sim twins && conductor replay\n  conductor replay --epoch 40"
)]
pub struct Args {
    #[command(flatten)]
    run: RunArgs,
    /// The epoch to begin with
    #[arg(long, default_value_t = 1)]
    epoch: u64,
}

pub fn replay(args: Args) -> Result<ExitCode> {
    let PastRun { run, folder, note } = args.run.open()?;
    let part = run.replayable();
    if let Ok(part) = &part {
        ensure!(
            terminal::can_draw(),
            "`replay` needs a terminal; `{PROGRAM} explain --epoch` does not"
        );
        let (epoch, last) = (args.epoch, part.epochs());
        if !(1..=last).contains(&epoch) {
            let why = if run.is_resumed() {
                " before it was resumed, and no replay is possible after that"
            } else {
                ""
            };
            bail!("{}{why}", Error::NoSuchEpoch { epoch, last });
        }
    }
    // One whole replay first: it checks the digest, finds the failure, and fills the cache.
    let (followed, bar) = Bar::follow(part.clone().unwrap_or(run.clone()));
    let story = followed.explain(Question::Failure)?;
    drop(bar);
    let Some(part) = part.ok().filter(|_| story.replayed) else {
        say!("{story}");
        bail!("no replay is possible, so there is nothing to step through");
    };

    let (player, stop) =
        (Player::new(&part, Epoch(args.epoch), story.epoch.map(Epoch)), Stop::on_signals()?);
    let (shown, error) = thread::scope(|scope| {
        thread::Builder::new().spawn_scoped(scope, || player.work(&part, &folder))?;
        anyhow::Ok((qscale_tui::replay(player.clone(), stop.flag()), player.close()))
    })?;
    shown?;
    error.map_or(Ok(()), |why| Err(Error::from(why)))?;
    note.iter().for_each(|note| complain!("note: {note}"));
    if run.is_resumed() {
        complain!(
            "note: The run was resumed, so no replay is possible after epoch {}.",
            part.epochs()
        );
    }
    Ok(ExitCode::SUCCESS)
}
