//! The commands in `--help`, grouped by what the user is trying to do. clap lists them only flat.

use clap::Command;
use clap::builder::{StyledStr, Styles};
use std::fmt::Write;

const GROUPS: [(&str, &[&str]); 8] = [
    ("Play a scenario", &["up", "run", "sim", "check", "scenarios"]),
    ("Watch and stop a testnet", &["status", "attach", "logs", "wait", "down"]),
    ("Break and mend it", &["fault", "faults", "heal", "restart"]),
    ("Use it as a ledger", &["submit", "ledger"]),
    ("Look into past runs", &["ls", "explain", "trace", "replay", "audit", "clean"]),
    ("Find flaws and choose settings", &["hunt", "sweep", "calc", "measure"]),
    ("Run replicas yourself", &["init", "replica"]),
    ("Set up your shell", &["completions"]),
];

/// A template for the help of `program`, with its commands written out.
pub fn template(program: &Command) -> StyledStr {
    let styles = Styles::default();
    let (header, literal) = (styles.get_header(), styles.get_literal());
    let width = program.get_subcommands().map(|it| it.get_name().len()).max().unwrap_or(0);
    let mut text = StyledStr::from("{about-with-newline}\n{usage-heading} {usage}\n");
    for (title, names) in GROUPS {
        let _ = write!(text, "\n{header}{title}:{header:#}\n");
        for command in names.iter().filter_map(|name| program.find_subcommand(name)) {
            let (name, about) = (command.get_name(), command.get_about().cloned());
            let _ = writeln!(
                text,
                "  {literal}{name:width$}{literal:#}  {}",
                about.unwrap_or_default()
            );
        }
    }
    let _ = write!(text, "\n{header}Options:{header:#}\n{{options}}{{after-help}}");
    text
}

/// Puts the name of a user's own program in the examples of a command and of those under it.
pub fn rename(command: Command, program: &str) -> Command {
    let examples = command.get_after_help().map(|text| {
        let text = text.to_string();
        [" ", "(", "`"].iter().fold(text, |text, before| {
            text.replace(&format!("{before}conductor "), &format!("{before}{program} "))
        })
    });
    let command = examples.into_iter().fold(command, Command::after_help);
    command.mut_subcommands(|command| rename(command, program))
}

#[cfg(test)]
mod tests {
    use crate::cli::Cli;
    use clap::CommandFactory;

    #[test]
    fn every_command_is_in_one_group() {
        let help = Cli::command().render_help().to_string();
        for command in Cli::command().get_subcommands().filter(|it| !it.is_hide_set()) {
            let start = format!("  {} ", command.get_name());
            let lines = help.lines().filter(|line| line.starts_with(&start)).count();
            assert_eq!(lines, 1, "`{}` needs one place in help::GROUPS", command.get_name());
        }
    }
}
