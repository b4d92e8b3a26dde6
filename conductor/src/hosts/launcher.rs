//! `--on` and `--hosts`: which hosts there are, and the command that starts an agent on one.

use anyhow::{Context, Result, bail, ensure};
use qscale_scenario::Placement;
use std::collections::BTreeSet;
use std::path::Path;
use std::process::{Command, Stdio};

/// What the program is started with, to be an agent.
pub const AGENT_ARGUMENTS: [&str; 2] = ["agent", "--stdio"];
/// Each costs the conductor a launcher, three threads and three descriptors.
const MAX_HOSTS: usize = 1024;
/// The longest name in the DNS.
const MAX_NAME_BYTES: usize = 253;
const HOST: &str = "{host}";
const SSH: &str = "ssh {host}";
/// One task with all that the job has on that node. Without `--unbuffered`, `srun` holds back bytes
/// until a line ends.
const SRUN: &str = "srun --unbuffered --quiet --nodes=1 --ntasks=1 --ntasks-per-node=1 --overlap \
                    --whole --cpu-bind=none --mpi=none --job-name=qscale-agent --nodelist={host}";

#[derive(Clone, Copy, clap::ValueEnum)]
enum Engine {
    /// Every node of the allocation that this command runs in, through srun
    Slurm,
}

#[derive(clap::Args, Clone, Default)]
#[command(next_help_heading = "Several machines")]
#[command(group = clap::ArgGroup::new("machines").args(["on", "hosts"]))]
pub struct HostArgs {
    /// Spread the work over the hosts that this engine has given the job
    #[arg(long, value_enum, value_name = "ENGINE")]
    on: Option<Engine>,
    /// Spread the work over these hosts
    #[arg(long, value_name = "A,B,C", value_delimiter = ',')]
    hosts: Vec<String>,
    /// The command that runs a program on {host}, with its input and output [default: "ssh {host}"]
    #[arg(long, value_name = "COMMAND", requires = "hosts", conflicts_with = "on")]
    launch: Option<String>,
    /// Where this program is on the hosts [default: where it is here]
    #[arg(long, value_name = "PATH", requires = "machines")]
    remote_program: Option<String>,
}

impl HostArgs {
    /// `None` if the work stays on this machine.
    pub fn resolve(&self) -> Result<Option<Hosts>> {
        let (names, launch) = match self.on {
            Some(Engine::Slurm) => (slurm_nodes()?, SRUN),
            None if self.hosts.is_empty() => return Ok(None),
            None => (self.hosts.clone(), self.launch.as_deref().unwrap_or(SSH)),
        };
        let program = match &self.remote_program {
            Some(path) => path.into(),
            None => std::env::current_exe().context("cannot tell where this program is")?,
        };
        Hosts::new(names, launch, &program).map(Some)
    }
}

fn slurm_nodes() -> Result<Vec<String>> {
    ensure!(
        std::env::var_os("SLURM_JOB_NODELIST").is_some(),
        "--on slurm needs an allocation; run this command under `salloc -N 3`, or in an `sbatch` script"
    );
    // It reads that variable, and spells out ranges such as `node[01-16]`.
    let output = Command::new("scontrol").args(["show", "hostnames"]).stdin(Stdio::null()).output();
    let output = output.context("cannot run `scontrol`, which lists the allocation's nodes")?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "`scontrol show hostnames` failed: {}", complaint.trim());
    Ok(String::from_utf8_lossy(&output.stdout).lines().map(Into::into).collect())
}

/// Hosts whose names are safe to put into a command.
#[derive(Clone, Debug)]
pub struct Hosts {
    names: Vec<String>,
    /// The launcher's words, and then the agent's.
    words: Vec<String>,
}

impl Hosts {
    pub fn new(names: Vec<String>, launch: &str, program: &Path) -> Result<Self> {
        let count = names.len();
        ensure!((1..=MAX_HOSTS).contains(&count), "give 1 to {MAX_HOSTS} hosts, not {count}");
        let mut seen = BTreeSet::new();
        for name in &names {
            check_name(name)?;
            ensure!(seen.insert(name), "the host {name} is given twice");
        }
        let mut words = shlex::split(launch)
            .context("the launcher has a quote or a backslash that nothing closes")?;
        let Some(launcher) = words.first() else { bail!("the launcher names no program") };
        let program = program.to_str().context("the program's path is not UTF-8")?;
        // Of the usual launchers only ssh joins its arguments and gives them to a shell.
        let program = match Path::new(launcher).ends_with("ssh") {
            true => shlex::try_quote(program)?,
            false => program.into(),
        };
        words.push(program.into_owned());
        words.extend(AGENT_ARGUMENTS.map(String::from));
        Ok(Self { names, words })
    }

    pub fn names(&self) -> &[String] {
        &self.names
    }

    pub fn placement(&self) -> Placement {
        Placement::new(&self.names)
    }

    /// Those of them that `is_wanted` picks.
    pub fn only(&self, is_wanted: impl Fn(&str) -> bool) -> Self {
        let names = self.names.iter().filter(|name| is_wanted(name)).cloned().collect();
        Self { names, words: self.words.clone() }
    }

    pub(super) fn launcher(&self) -> &str {
        &self.words[0]
    }

    /// No shell runs it, and a name never becomes more than the one word that it was put in.
    pub(super) fn command(&self, name: &str) -> Command {
        let mut command = Command::new(self.launcher().replace(HOST, name));
        command.args(self.words[1..].iter().map(|word| word.replace(HOST, name)));
        command
    }
}

/// A launcher may give the name to a shell or take it for an option, so it must be harmless as both.
fn check_name(name: &str) -> Result<()> {
    let is_plain = |part: &str| {
        part.starts_with(|c: char| c.is_ascii_alphanumeric() || c == '_')
            && part.chars().all(|c| c.is_ascii_alphanumeric() || ".-_".contains(c))
    };
    ensure!(
        name.len() <= MAX_NAME_BYTES && name.splitn(2, '@').all(is_plain),
        "{:?} is no host name; write letters, digits, dots, dashes and underscores, with no dash \
         first, and USER@ before them if you need it",
        name.chars().take(MAX_NAME_BYTES).collect::<String>()
    );
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_that_a_shell_or_a_launcher_would_obey_is_refused() {
        for name in ["", "-v", "me@-v", "a b", "a;b", "$(a)", "a`b`", "a\nb", "a/b", "a=b", "a*"] {
            assert!(check_name(name).is_err(), "{name:?}");
        }
        for name in ["node-01.example", "10.0.0.1", "me@node_1"] {
            check_name(name).unwrap();
        }
    }

    #[test]
    fn only_ssh_gets_the_program_quoted() {
        let arguments = |launch| {
            let hosts = Hosts::new(vec!["a".into()], launch, "/my bin/c".as_ref()).unwrap();
            hosts
                .command("a")
                .get_args()
                .map(|it| it.to_str().unwrap().into())
                .collect::<Vec<String>>()
        };
        assert_eq!(arguments(SSH), ["a", "'/my bin/c'", "agent", "--stdio"]);
        assert_eq!(arguments("run --on={host}"), ["--on=a", "/my bin/c", "agent", "--stdio"]);
    }
}
