//! `[[fault]]`, `[[byzantine]]` and `[nemesis]`, in a file or as a live command.

use super::node;
use super::table::{BYZANTINE, FAULT, NEMESIS, Table};
use crate::behaviour::TWIN;
use crate::entry::Doubts;
use crate::error::Problem;
use crate::fault::{Action, Kind, ProcessFault};
use crate::keys::replicas::{self, Members};
use crate::keys::{Field, Keys};
use crate::limits::{MAX_FLOOD_RATE, MAX_LISTED_KINDS, MAX_NAME_CHARS};
use crate::tree::Node;
use crate::{ByzantineEntry, Catalog, Clock, FaultEntry, Nemesis, Script};
use qscale_protocol::Phase;
use qscale_protocol::{Draws, Hash};
use qscale_report::is_layout_control;

/// The keys of any `[[fault]]` beside those of its kind.
const COMMON_KEYS: [&str; 6] = ["until", "for", "every", "name", "from", "kind"];

/// Reads the keys that belong to an entry's kind.
fn open<'a>(
    field: Field<'a>,
    n: u32,
    catalog: &Catalog,
) -> Result<(Table<'a>, Action, Doubts), Problem> {
    let table = Table::open_with(Some(field), &FAULT, &FAULT.keys_with(catalog))?;
    let kind: Kind = table.need("kind", "partition")?.choice(catalog.kinds(), |kind| kind.name)?;
    table.only(&[kind.keys, &COMMON_KEYS, &["only", "phase"]].concat(), kind.name)?;
    let keys = Keys::new(&table, Members { n, placement: catalog.placement() });
    let (action, doubts) = ((kind.read)(&keys)?, Doubts(keys.into_doubts()));
    let extra = if action.is_process() { "phase" } else { "only" };
    table.only(&[kind.keys, &[extra], &COMMON_KEYS].concat(), kind.name)?;
    Ok((table, action, doubts))
}

pub(crate) fn action(node: &Node, n: u32, catalog: &Catalog) -> Result<Action, Problem> {
    open(Field { key: "fault", node }, n, catalog).map(|(_, action, _)| action)
}

pub(crate) fn fault(field: Field, script: &Script) -> Result<FaultEntry, Problem> {
    let (table, action, doubts) = open(field, script.n, &script.catalog)?;
    if let Some(word) = script.node.as_ref().and_then(|_| crate::node::qscale_only(&action)) {
        let (at, remedy) = match word == action.kind() {
            true => (
                &table.need("kind", word)?.node.at,
                "use `crash`, `pause` or another network fault",
            ),
            false => (&field.node.at, "use `leader`, which follows the nodes' `state`"),
        };
        return Err(node::refusal(at, word, remedy));
    }
    let is_skew = matches!(action.effect().on_processes(), Some(ProcessFault::Skew(_)));
    if is_skew && script.host.clock != Clock::Wall {
        let problem = format!("`{}` needs the wall clock", action.kind());
        let remedy = "start the run with clock = \"wall\" under [host]";
        return Err(table.need("kind", "skew")?.problem(problem).remedy(remedy));
    }
    let from = table.get("from", Field::epoch)?.unwrap_or(1);
    let entry = FaultEntry {
        action,
        name: table.get("name", name)?,
        only: table.get("only", |field| message_kinds(field, script))?.unwrap_or_default(),
        from,
        phase: table.get("phase", Field::keyword)?.unwrap_or(Phase::Propose),
        until: table.get("until", |until| until.epoch_after(from))?,
        lasts: table.get("for", Field::length)?,
        every: table.get("every", Field::length)?,
        doubts,
    };
    check_lengths(&entry, &table, script).map(|()| entry)
}

fn check_lengths(entry: &FaultEntry, table: &Table, script: &Script) -> Result<(), Problem> {
    let refuse = |key, cause: String, remedy: &str| {
        table.need(key, "10").and_then(|field| Err(field.problem(cause).remedy(remedy)))
    };
    match (entry.lasts, entry.every) {
        (None, Some(_)) => {
            refuse("every", "`every` needs `for`".into(), "add how long it lasts each time")
        }
        (Some(_), None) if entry.until.is_some() => {
            let remedy = "keep one of them, or add `every` to repeat it up to `until`";
            refuse("for", "`for` and `until` both say when it ends".into(), remedy)
        }
        (Some(lasts), Some(every))
            if every.epochs(script.round()) < lasts.epochs(script.round()) =>
        {
            let cause = format!("`every` is {every}, which is shorter than `for`, {lasts}");
            refuse("every", cause, "`every` counts from one start to the next")
        }
        _ => Ok(()),
    }
}

/// `heal` takes a name or a number, so no name may read as a number.
fn name(field: Field) -> Result<String, Problem> {
    let is_name = |text: &&str| {
        text.chars().count() <= MAX_NAME_CHARS
            && !text.contains(is_layout_control)
            && !text.bytes().all(|byte| byte.is_ascii_digit())
    };
    field.text().filter(is_name).map(Into::into).ok_or_else(|| {
        field
            .must_be(format!("up to {MAX_NAME_CHARS} printable characters, not all of them digits"))
    })
}

fn message_kinds(field: Field, script: &Script) -> Result<Vec<String>, Problem> {
    if script.node.is_some() {
        return field.words(MAX_LISTED_KINDS, "[\"vote\"]", node::message_type);
    }
    field.words(MAX_LISTED_KINDS, "[\"vote\"]", |kind| {
        kind.choice(&qscale_protocol::Kind::NAMES, |name| name).map(Into::into)
    })
}

/// A Byzantine entry that joins those of `script`.
pub(crate) fn byzantine(field: Field, script: &Script) -> Result<ByzantineEntry, Problem> {
    let table = Table::open(Some(field), &BYZANTINE)?;
    let earlier: Vec<_> = script.byzantine.iter().map(|entry| &entry.who).collect();
    let members = Members { n: script.n, placement: script.catalog.placement() };
    let who = replicas::faulty(table.need("who", "10%")?, members, &earlier)?;
    let names = script.catalog.behaviour_names();
    let does = table.need("does", "equivocate")?.choice(&names, |name| name)?;
    if !script.can_behave(does) {
        return Err(node::refusal(
            &table.need("does", does)?.node.at,
            does,
            "use `silent` or `twin`",
        ));
    }
    let default_rate = script.catalog.make_behaviour(does).and_then(|it| it.default_rate());
    if default_rate.is_none() {
        table.only(&["who", "does", "from"], does)?;
    }
    let rate = table.get("rate", |rate| rate.integer(1..=MAX_FLOOD_RATE))?.or(default_rate);
    let from = table.get("from", |field| match field.epoch()? {
        2.. if does == TWIN => {
            Err(field.problem("twins run from the first epoch").remedy("remove `from`"))
        }
        from => Ok(from),
    })?;
    Ok(ByzantineEntry { who, does, rate, from: from.unwrap_or(1) })
}

pub(crate) fn nemesis(field: Field, script: &Script) -> Result<Nemesis, Problem> {
    let table = Table::open(Some(field), &NEMESIS)?;
    let kind = |field: Field| {
        let Kind { name, draw, .. } = field.choice(script.catalog.kinds(), |kind| kind.name)?;
        let mut dice = script.dice(&[0], Draws::new(Hash::default()));
        draw(&mut dice)
            .filter(|action| script.can_play(action))
            .map(|_| name.to_owned())
            .ok_or_else(|| {
                let problem =
                    field.problem(format!("the nemesis cannot draw `{name}` in this run"));
                problem.remedy("`power-cut` needs `host.fsync`, and `skew` the wall clock")
            })
    };
    let kinds = table.get("kinds", |kinds| kinds.words(MAX_LISTED_KINDS, "[\"crash\"]", kind))?;
    let from = table.get("from", Field::epoch)?;
    let until = table.get("until", |until| until.epoch_after(from.unwrap_or(1)))?;
    let early = Nemesis::default().from.min(until.map_or(u64::MAX, |until| until - 1));
    Ok(Nemesis { kinds: kinds.unwrap_or_default(), from: from.unwrap_or(early), until })
}
