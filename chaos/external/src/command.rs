//! The program that each node runs.

use std::fmt;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::str::FromStr;

/// A program and its arguments, split as a shell would split them. No shell runs it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NodeCommand {
    text: String,
    words: Vec<String>,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum CommandError {
    #[error("it names no program")]
    Empty,
    #[error("it has a quote or a backslash that nothing closes")]
    Unclosed,
    #[error("there is no program {0:?} on the PATH; write ./NAME for one in this folder")]
    NotOnPath(String),
    #[error("there is no file {0:?}")]
    NoFile(String),
    #[error("{0:?} is not an executable file; run `chmod +x` on it, or name its interpreter first")]
    NotExecutable(String),
    #[error("no shell runs it, so {0:?} would mean nothing; use `env`, or `sh -c '…'`")]
    ShellSyntax(String),
}

impl FromStr for NodeCommand {
    type Err = CommandError;

    /// Also checks that the program is there, so that a mistake is told before anything starts.
    fn from_str(text: &str) -> Result<Self, CommandError> {
        let words = shlex::split(text).ok_or(CommandError::Unclosed)?;
        let program = words.first().ok_or(CommandError::Empty)?.clone();
        let path = std::env::var_os("PATH").unwrap_or_default();
        let is_on_path = || std::env::split_paths(&path).any(|dir| runs(&dir.join(&program)));
        match program.contains('/') {
            true if runs(Path::new(&program)) => Ok(Self { text: text.into(), words }),
            false if is_on_path() => Ok(Self { text: text.into(), words }),
            _ if program.contains('=') => Err(CommandError::ShellSyntax(program)),
            true if Path::new(&program).exists() => Err(CommandError::NotExecutable(program)),
            true => Err(CommandError::NoFile(program)),
            false => Err(CommandError::NotOnPath(program)),
        }
    }
}

fn runs(path: &Path) -> bool {
    path.metadata().is_ok_and(|file| file.is_file() && file.permissions().mode() & 0o111 != 0)
}

impl NodeCommand {
    /// `--node COMMAND`, ready to be pasted into a shell.
    pub fn as_flag(&self) -> String {
        let quoted = shlex::try_quote(&self.text).unwrap_or(self.text.as_str().into());
        format!("--node {quoted}")
    }

    pub(crate) fn prepare(&self) -> std::process::Command {
        let mut command = std::process::Command::new(&self.words[0]);
        command.args(&self.words[1..]);
        command
    }
}

impl fmt::Display for NodeCommand {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_command_is_split_as_by_a_shell_and_a_bad_one_is_refused() {
        let command: NodeCommand = r#"sh 'my node.sh' "$HOME" a\ b"#.parse().unwrap();
        assert_eq!(command.words, ["sh", "my node.sh", "$HOME", "a b"]);
        assert_eq!(shlex::split(&command.as_flag()).unwrap()[1], command.text);
        let error = |text: &str| text.parse::<NodeCommand>().unwrap_err();
        assert_eq!(error(" "), CommandError::Empty);
        assert_eq!(error("sh 'a"), CommandError::Unclosed);
        assert_eq!(error("no-such-node"), CommandError::NotOnPath("no-such-node".into()));
        assert_eq!(error("./none"), CommandError::NoFile("./none".into()));
        assert_eq!(error("./Cargo.toml"), CommandError::NotExecutable("./Cargo.toml".into()));
        assert_eq!(error("A=1 sh"), CommandError::ShellSyntax("A=1".into()));
    }
}
