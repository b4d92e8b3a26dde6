//! Commands to a running testnet, with the keys of a scenario file.

use crate::error::{Origin, Problem};
use crate::limits::{MAX_BYZANTINE, MAX_FAULTS};
use crate::read::{self, Field};
use crate::tree::{Entry, Node, Value};
use crate::words::{did_you_mean, one_of, quote};
use crate::{Behaviour, Byzantine, Error, Fault, Scenario};

/// No command has a third as many keys.
const MAX_SETTINGS: usize = 24;

/// A change to a running testnet. `from` is 1 until the caller, who knows the epoch, sets it and
/// checks that `until` is still later.
#[derive(Clone, Debug, PartialEq)]
pub enum Command {
    Fault(Fault),
    Byzantine(Byzantine),
    Heal,
}

impl Command {
    /// Reads `[fault] KIND key=value…` or `heal`. What it accepts can be added to `scenario`
    /// without making that invalid, if its [`Room`](crate::Room) takes it. Errors are one line.
    pub fn parse(words: &[&str], scenario: &Scenario) -> Result<Self, Error> {
        let words = words.strip_prefix(&["fault"]).unwrap_or(words);
        command(words, scenario).map_err(Problem::into_line)
    }
}

fn command(words: &[&str], scenario: &Scenario) -> Result<Command, Problem> {
    let kinds = [&read::fault_kinds()[..], &["byzantine", "heal"]].concat();
    match *words {
        [] => Err(Origin::Whole.problem("the kind of fault is missing").remedy(one_of(&kinds))),
        ["heal"] => Ok(Command::Heal),
        ["heal", extra, ..] => Err(Origin::argument(extra)
            .problem("`heal` takes no arguments")
            .remedy("it ends all network and process faults")),
        ["byzantine", ref settings @ ..] => byzantine(settings, scenario).map(Command::Byzantine),
        [kind, ref settings @ ..] if kinds.contains(&kind) => {
            check_room(scenario.faults.len(), MAX_FAULTS, "faults")?;
            let node = Node::from_argument(kind, &Origin::Whole)?;
            let kind = Entry { key: "kind".into(), key_at: Origin::Whole, node };
            let node = table(vec![kind], settings)?;
            let field = Field { key: "fault", node: &node };
            read::fault(field, scenario.n, scenario.host.clock).map(Command::Fault)
        }
        [kind, ..] => {
            let remedy = if Behaviour::ALL.iter().any(|does| does.name() == kind) {
                format!("write `byzantine who=… does={kind}`")
            } else {
                did_you_mean(kind, &kinds)
            };
            Err(Origin::Whole.problem(format!("unknown fault {}", quote(kind))).remedy(remedy))
        }
    }
}

fn byzantine(settings: &[&str], scenario: &Scenario) -> Result<Byzantine, Problem> {
    check_room(scenario.byzantine.len(), MAX_BYZANTINE, "Byzantine entries")?;
    let node = table(Vec::new(), settings)?;
    let field = Field { key: "byzantine", node: &node };
    let entry = read::byzantine(field, scenario.n, &scenario.byzantine)?;
    if entry.does == Behaviour::Twin {
        let problem = Origin::Whole.problem("twins cannot join a running testnet");
        return Err(problem.remedy("put them under [[byzantine]] in a scenario file"));
    }
    Ok(entry)
}

fn check_room(count: usize, max: usize, what: &str) -> Result<(), Problem> {
    if count < max {
        return Ok(());
    }
    let cause = format!("this run already has {max} {what}, the most that a scenario holds");
    Err(Origin::Whole.problem(cause).remedy("start a new run"))
}

/// The `entries` that the command itself implies, and those of its `key=value` arguments.
fn table(mut entries: Vec<Entry>, settings: &[&str]) -> Result<Node, Problem> {
    if settings.len() > MAX_SETTINGS {
        return Err(Origin::Whole.problem(format!("a command has at most {MAX_SETTINGS} keys")));
    }
    for setting in settings {
        let at = Origin::argument(setting);
        let Some((key, value)) = setting.split_once('=') else {
            let remedy = "write key=value with no spaces, as in who=0-9 or wipe=true";
            return Err(at.problem("a key or a value is missing").remedy(remedy));
        };
        if key == "from" {
            let problem = at.problem("a live fault begins with the next epoch");
            return Err(problem.remedy("leave out `from`; the senders of a link fault are `who`"));
        }
        if entries.iter().any(|entry| entry.key == key) {
            return Err(at.problem(format!("{} is given twice", quote(key))));
        }
        let node = Node::from_argument(value, &at)?;
        entries.push(Entry { key: key.into(), key_at: at, node });
    }
    Ok(Node { value: Value::Table(entries), at: Origin::Whole })
}
