//! Tips for the command-line slips where clap's own would mislead.

use crate::cli::Cli;
use crate::input::ScenarioArgs;
use crate::terminal;
use clap::CommandFactory;
use clap::error::{ContextKind, ContextValue, Error, ErrorKind};
use qscale_scenario::Defaults;
use std::process::ExitCode;

/// Prints a mistake, the help or the version.
pub fn explain(error: Error) -> ExitCode {
    let error = improve(error);
    if let Err(cause) = error.print()
        && !error.use_stderr()
    {
        terminal::note_lost_output(&cause);
    }
    ExitCode::from(error.exit_code() as u8)
}

fn improve(mut error: Error) -> Error {
    let command = std::env::args_os().nth(1).unwrap_or_default();
    let command = command.to_string_lossy();
    let flag = error.get(ContextKind::InvalidArg).map(ToString::to_string).unwrap_or_default();
    let key = flag.trim_start_matches('-').replace('-', "_");
    let tip = match (error.kind(), &*command) {
        (ErrorKind::InvalidSubcommand, "start") => Some("'up' starts a testnet".into()),
        (ErrorKind::InvalidSubcommand, "stop") => Some("'down' stops a testnet".into()),
        (ErrorKind::UnknownArgument, "fault") if error.get(ContextKind::SuggestedArg).is_none() => {
            Some(format!("a fault's keys have no dashes: '{key}=VALUE'"))
        }
        (ErrorKind::UnknownArgument, _) if takes_settings(&command) => {
            // It suggests passing the flag as FILE, which nobody means.
            error.remove(ContextKind::Suggested);
            setting_named(&key)
                .map(|key| format!("it is a key of the scenario: '--set {key}=VALUE'"))
        }
        _ => None,
    };
    if let Some(tip) = tip {
        error.remove(ContextKind::SuggestedArg);
        error.remove(ContextKind::SuggestedSubcommand);
        error.insert(ContextKind::Suggested, ContextValue::StyledStrs(vec![tip.into()]));
    }
    error
}

fn takes_settings(command: &str) -> bool {
    let cli = Cli::command();
    cli.find_subcommand(command).is_some_and(|it| it.get_arguments().any(|it| it.get_id() == "set"))
}

/// The full name of a scenario key that has a default, such as `protocol.kappa` for `kappa`.
fn setting_named(key: &str) -> Option<String> {
    let defaults = ScenarioArgs::default().load(Defaults::default()).ok()?;
    let sections: toml::Table = defaults.to_toml().parse().ok()?;
    let (section, _) = sections.iter().find(|(_, keys)| keys.get(key).is_some())?;
    Some(format!("{section}.{key}"))
}
