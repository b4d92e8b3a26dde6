//! Commands to a running testnet, with the keys of a scenario file.

use crate::error::{Origin, Problem};
use crate::keys::Field;
use crate::limits::{MAX_BYZANTINE, MAX_FAULTS};
use crate::quoting::{did_you_mean, nearest, one_of, quote};
use crate::read;
use crate::tree::{Entry, Node, Value};
use crate::{ByzantineEntry, Error, FaultEntry, Script};

/// No command has a third as many keys.
const MAX_SETTINGS: usize = 24;

/// A change to a running testnet. `from` is 1 until the caller, who knows the epoch, sets it and
/// checks that `until` is still later.
#[derive(Clone, Debug, PartialEq)]
pub enum LiveCommand {
    Fault(FaultEntry),
    /// A fault with `until=+N`, whose `until` moves with its `from`.
    FaultFromNow(FaultEntry),
    /// A crash of one epoch. It also ends any fault that holds down only those replicas.
    Restart(FaultEntry),
    Byzantine(ByzantineEntry),
    /// Ends the faults with these names or numbers, or with none given all that have begun.
    Heal(Vec<String>),
}

impl LiveCommand {
    /// Reads `[fault] KIND key=value…`, `heal [NAME…]` or `restart WHO [--wipe]`. What it accepts
    /// can be added to `script` without making that invalid, if its [`Capacity`](crate::Capacity)
    /// takes it. Errors are one line.
    pub fn parse(words: &[&str], script: &Script) -> Result<Self, Error> {
        let words = words.strip_prefix(&["fault"]).unwrap_or(words);
        command(words, script).map_err(Problem::into_line)
    }
}

fn command(words: &[&str], script: &Script) -> Result<LiveCommand, Problem> {
    let kinds = [&script.catalog.fault_kinds()[..], &["byzantine", "heal", "restart"]].concat();
    match *words {
        [] => Err(Origin::Whole.problem("the kind of fault is missing").remedy(one_of(&kinds))),
        ["heal", ref which @ ..] => {
            which.iter().try_for_each(|word| check_healable(word, script))?;
            Ok(LiveCommand::Heal(which.iter().map(|&word| word.into()).collect()))
        }
        ["restart", ref words @ ..] => restart(words, script),
        ["byzantine", ref settings @ ..] => byzantine(settings, script).map(LiveCommand::Byzantine),
        [kind, ref settings @ ..] if kinds.contains(&kind) => fault(kind, settings, script),
        [kind, ..] => {
            let remedy = if script.catalog.behaviour_names().contains(&kind) {
                format!("write `byzantine who=… does={kind}`")
            } else {
                did_you_mean(kind, &kinds)
            };
            Err(Origin::Whole.problem(format!("unknown fault {}", quote(kind))).remedy(remedy))
        }
    }
}

impl Script {
    /// The numbers of the faults that have this name or this number.
    pub fn faults_called<'a>(&'a self, word: &'a str) -> impl Iterator<Item = usize> + 'a {
        let is_called = move |number: &usize| {
            self.faults[*number].name.as_deref() == Some(word) || word.parse() == Ok(*number)
        };
        (0..self.faults.len()).filter(is_called)
    }
}

fn check_healable(word: &str, script: &Script) -> Result<(), Problem> {
    if script.faults_called(word).next().is_some() {
        return Ok(());
    }
    let names: Vec<_> = script.faults.iter().filter_map(|fault| fault.name.as_deref()).collect();
    let entries = script.faults.len() + script.byzantine.len();
    let remedy = match nearest(word, &names) {
        _ if word.parse().is_ok_and(|number: usize| number < entries) => {
            "that is a Byzantine entry, and those never heal".into()
        }
        Some(name) => format!("did you mean `{name}`?"),
        None => "`faults` lists them, and `heal` alone ends all".into(),
    };
    let cause = format!("no fault has the name or number {}", quote(word));
    Err(Origin::Whole.problem(cause).remedy(remedy))
}

fn fault(kind: &str, settings: &[&str], script: &Script) -> Result<LiveCommand, Problem> {
    check_count(script.faults.len(), MAX_FAULTS, "faults")?;
    let node = Node::from_argument(kind, &Origin::Whole)?;
    let mut entries =
        table(vec![Entry { key: "kind".into(), key_at: Origin::Whole, node }], settings)?;
    let mut is_from_now = false;
    if let Some(Entry { node, .. }) = entries.iter_mut().find(|entry| entry.key == "until") {
        let field = Field { key: "until", node };
        if field.text().is_some_and(|text| text.starts_with('+')) {
            node.value = Value::Word((1 + field.epoch()?).to_string());
            is_from_now = true;
        }
    }
    let node = Node { value: Value::Table(entries), at: Origin::Whole };
    let entry = read::fault(Field { key: "fault", node: &node }, script)?;
    Ok(if is_from_now { LiveCommand::FaultFromNow(entry) } else { LiveCommand::Fault(entry) })
}

fn restart(words: &[&str], script: &Script) -> Result<LiveCommand, Problem> {
    let (wipe, rest): (Vec<&str>, Vec<_>) =
        words.iter().partition(|word| ["--wipe", "wipe=true"].contains(word));
    let [who] = rest[..] else {
        let problem = Origin::Whole.problem("`restart` takes one selector");
        return Err(problem.remedy("write `restart 0-9,12` or `restart leader --wipe`"));
    };
    let who = format!("who={}", who.strip_prefix("who=").unwrap_or(who));
    match fault("crash", &[&who, &format!("wipe={}", !wipe.is_empty()), "until=+1"], script)? {
        LiveCommand::FaultFromNow(crash) => Ok(LiveCommand::Restart(crash)),
        other => Ok(other),
    }
}

fn byzantine(settings: &[&str], script: &Script) -> Result<ByzantineEntry, Problem> {
    check_count(script.byzantine.len(), MAX_BYZANTINE, "Byzantine entries")?;
    let node = Node { value: Value::Table(table(Vec::new(), settings)?), at: Origin::Whole };
    let entry = read::byzantine(Field { key: "byzantine", node: &node }, script)?;
    if entry.is_twin() {
        let problem = Origin::Whole.problem("twins cannot join a running testnet");
        return Err(problem.remedy("put them under [[byzantine]] in a scenario file"));
    }
    Ok(entry)
}

fn check_count(count: usize, max: usize, what: &str) -> Result<(), Problem> {
    if count < max {
        return Ok(());
    }
    let cause = format!("this run already has {max} {what}, the most that a scenario holds");
    Err(Origin::Whole.problem(cause).remedy("start a new run"))
}

/// The `entries` that the command itself implies, and those of its `key=value` arguments.
fn table(mut entries: Vec<Entry>, settings: &[&str]) -> Result<Vec<Entry>, Problem> {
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
    Ok(entries)
}
