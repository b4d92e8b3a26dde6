//! Tips for the command-line slips where clap's own would mislead, or where it has none.
//!
//! A corrected command is offered only once it has been parsed, so it works when followed.

use crate::cli::Cli;
use crate::input::ScenarioArgs;
use crate::terminal::{self, PROGRAM, quoted};
use clap::error::{ContextKind, ContextValue, Error, ErrorKind};
use clap::{CommandFactory, Parser};
use qscale_scenario::Defaults;
use std::path::Path;
use std::process::ExitCode;

/// What other tools call our commands.
const SYNONYMS: [(&[&str], &str); 7] = [
    (&["start"], "'up' starts a testnet"),
    (&["stop", "kill"], "'down' stops a testnet"),
    (&["resume"], "'up --resume' goes on with a stopped testnet"),
    (&["ps"], "'status' shows a running testnet, and 'ls' lists all runs"),
    (&["list"], "'scenarios' lists the built-in scenarios, and 'ls' the runs"),
    (&["rm", "prune"], "'clean' deletes finished runs"),
    (&["version"], "'--version' prints the version"),
];
/// What editors and web pages make of `-` and `--`.
const DASHES: [char; 5] = ['\u{2010}', '\u{2011}', '\u{2013}', '\u{2014}', '\u{2212}'];
/// What people put between thousands.
const SEPARATORS: [char; 8] = [',', '.', '_', '\'', '\u{2019}', ' ', '\u{a0}', '\u{202f}'];
/// The slips that one tip corrects at most.
const MAX_SLIPS: usize = 4;

/// Prints a mistake, the help or the version.
pub fn explain(error: Error) -> ExitCode {
    let words = std::env::args_os().skip(1).map(|word| word.to_string_lossy().into_owned());
    let error = improve(error, &words.collect::<Vec<_>>());
    if let Err(cause) = error.print()
        && !error.use_stderr()
    {
        terminal::note_lost_output(&cause);
    }
    ExitCode::from(error.exit_code() as u8)
}

fn improve(mut error: Error, words: &[String]) -> Error {
    let command = words.first().map_or("", String::as_str);
    let key = context(&error, ContextKind::InvalidArg).trim_start_matches('-').replace('-', "_");
    let is_unknown = error.kind() == ErrorKind::UnknownArgument;
    // clap offers to pass an unknown flag as a value, which only a transaction's text may mean.
    if is_unknown && command != "submit" {
        error.remove(ContextKind::Suggested);
    }
    // And it finds a short flag similar to any long one that has some of its letters.
    let similar = context(&error, ContextKind::SuggestedArg).trim_start_matches('-').to_owned();
    let is_abbreviation = similar.len() > 2 && key.starts_with(&similar);
    if key.len() > 2 && key.len() >= 2 * similar.len() && !is_abbreviation {
        error.remove(ContextKind::SuggestedArg);
    }
    let has_similar = error.get(ContextKind::SuggestedArg).is_some();
    let tip = match error.kind() {
        ErrorKind::InvalidSubcommand => {
            SYNONYMS.iter().find(|(names, _)| names.contains(&command)).map(|it| it.1.to_owned())
        }
        _ if is_unknown && command == "fault" && !has_similar => {
            Some(format!("a fault's keys have no dashes: '{key}=VALUE'"))
        }
        _ if is_unknown => setting_named(&key, command)
            .map(|key| format!("it is a key of the scenario: '--set {key}=VALUE'")),
        _ => None,
    };
    let tip = tip.or_else(|| {
        let meant = corrected(words, &error, MAX_SLIPS)?;
        let meant: Vec<_> = meant.iter().map(|word| as_typed(word)).collect();
        Some(format!("you may mean: {PROGRAM} {}", meant.join(" ")))
    });
    if let Some(tip) = tip {
        error.remove(ContextKind::SuggestedArg);
        error.remove(ContextKind::SuggestedSubcommand);
        let tip = terminal::printable(&tip).into_owned();
        error.insert(ContextKind::Suggested, ContextValue::StyledStrs(vec![tip.into()]));
    }
    error
}

fn context(error: &Error, kind: ContextKind) -> String {
    error.get(kind).map(ToString::to_string).unwrap_or_default()
}

/// Quotes a word for a shell, in which `=`, `,` and `%` need none.
fn as_typed(word: &str) -> String {
    let plain = word.replace(['=', ',', '%'], "_");
    if quoted(plain.as_ref()) == plain { word.into() } else { quoted(word.as_ref()) }
}

/// The first correction of up to `slips` mistakes that gives a valid command line.
fn corrected(words: &[String], error: &Error, slips: usize) -> Option<Vec<String>> {
    corrections(words, error).into_iter().filter(|it| it != words).find_map(|words| {
        let line = std::iter::once("conductor").chain(words.iter().map(String::as_str));
        match Cli::try_parse_from(line) {
            Ok(_) => Some(words),
            Err(next) if slips > 1 && subject(&next) != subject(error) => {
                corrected(&words, &next, slips - 1)
            }
            Err(_) => None,
        }
    })
}

fn subject(error: &Error) -> String {
    context(error, ContextKind::InvalidArg)
}

/// Command lines that may have been meant, the likeliest first.
fn corrections(words: &[String], error: &Error) -> Vec<Vec<String>> {
    let (subject, value) = (subject(error), context(error, ContextKind::InvalidValue));
    let replacing = |old: &str, new: &[&str]| {
        let mut words = words.to_vec();
        let place = words.iter().rposition(|word| word == old)?;
        words.splice(place..=place, new.iter().map(ToString::to_string));
        Some(words)
    };
    let with_dashes = words.iter().map(|word| match word.starts_with(DASHES) {
        true => format!("--{}", word.trim_start_matches(DASHES).trim_start_matches('-')),
        false => word.clone(),
    });
    let mut all = vec![Some(with_dashes.collect())];
    match (error.kind(), words.first().map_or("", String::as_str), subject.as_str()) {
        (ErrorKind::ValueValidation, ..) => {
            // The value is a word of its own, or the end of `--n=…` or `-n…`.
            let word = words.iter().find(|word| **word == value).or_else(|| {
                words.iter().find(|word| word.starts_with('-') && word.ends_with(&value))
            });
            let flag = word.and_then(|word| word.strip_suffix(&value)).unwrap_or_default();
            let respelt = |number: String| replacing(word?, &[&format!("{flag}{number}")]);
            all.extend(respellings(&value).into_iter().map(respelt));
        }
        (ErrorKind::UnknownArgument, "logs", "-n" | "--lines") => {
            all.push(replacing(&subject, &["--tail"]));
        }
        // Flags for what is given without one.
        (ErrorKind::UnknownArgument, _, "--scenario" | "--file" | "--config" | "--name")
        | (ErrorKind::UnknownArgument, "logs", "--replica" | "--id") => {
            all.push(replacing(&subject, &[]));
        }
        // And the reverse.
        (ErrorKind::UnknownArgument, _, path) if Path::new(path).exists() => {
            let flag = if Path::new(path).is_dir() { "--dir" } else { "--config" };
            all.push(replacing(path, &[flag, path]));
        }
        (ErrorKind::UnknownArgument, "ledger", id) if id.parse::<u32>().is_ok() => {
            all.push(replacing(id, &["--replica", id]));
        }
        _ => {}
    }
    all.into_iter().flatten().collect()
}

/// Plain ways to write a number such as `1,000`, `10k`, `1e6`, `0,5` or `50%`.
fn respellings(text: &str) -> Vec<String> {
    let groups: Vec<_> = text.split(SEPARATORS).collect();
    let is_thousand = |group: &&str| group.chars().take_while(char::is_ascii_digit).count() == 3;
    if groups.len() > 1 && !text.starts_with('0') && groups[1..].iter().all(is_thousand) {
        return vec![groups.concat()];
    }
    let scaled = [("k", "e3"), ("K", "e3"), ("M", "e6"), ("%", "e-2"), ("", "")];
    let scaled = scaled.into_iter().filter_map(|(suffix, exponent)| {
        let (sign, digits) = text.strip_prefix('+').map_or(("", text), |digits| ("+", digits));
        let number = digits.strip_suffix(suffix)?.replace(',', ".") + exponent;
        let number = number.parse::<f64>().ok().filter(|number| number.abs() < 1e15)?;
        Some(format!("{sign}{number}"))
    });
    scaled.collect()
}

/// The full name of a scenario key that has a default, such as `protocol.kappa` for `kappa`, if
/// this command can set it.
fn setting_named(key: &str, command: &str) -> Option<String> {
    Cli::command().find_subcommand(command)?.get_arguments().find(|it| it.get_id() == "set")?;
    let defaults = ScenarioArgs::default().load(Defaults::default()).ok()?;
    let sections: toml::Table = defaults.to_toml().parse().ok()?;
    let (section, _) = sections.iter().find(|(_, keys)| keys.get(key).is_some())?;
    (command != "init" || section == "protocol").then(|| format!("{section}.{key}"))
}
