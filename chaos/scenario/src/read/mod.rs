//! From the untyped tree to the model: every key's type, range and default.

mod faults;
mod node;
mod protocol;
mod table;

use std::time::Duration;

pub(crate) use faults::{action, byzantine, fault};
use table::{BYZANTINE, EARLIER_LOAD, EXPECT, FAULT, HOST, LOAD, TOP, Table, repeated};

use crate::error::Problem;
use crate::keys::Field;
use crate::limits::{
    DISK_BYTES, KAPPA, MAX_BYZANTINE, MAX_CHANGES, MAX_EPOCH, MAX_FAULTS, MAX_LOAD_BYTES,
    MAX_LOAD_PER_EPOCH, MAX_N, MAX_SEED, MIN_TX_BYTES, ROUND, SOCKET_BUFFER_BYTES, STALL_TIMEOUT,
    TX_OVERHEAD,
};
use crate::quoting::quote;
use crate::tree::{Node, Value};
use crate::units::show_size;
use crate::{Catalog, Clock, Crypto, Defaults, Expectations, FORMAT, Host, Load, Script};

pub(crate) fn scenario(
    root: &Node,
    defaults: Defaults,
    catalog: &Catalog,
) -> Result<Script, Problem> {
    check_format(root)?;
    let top = Table::open(Some(Field { key: "scenario", node: root }), &TOP)?;
    top.get("application", |field| check_application(field, catalog))?;
    let n = top.get("n", |n| n.integer(1..=MAX_N))?.unwrap_or(100);
    let seed = top.get("seed", |seed| seed.integer(0..=MAX_SEED))?.unwrap_or(1);
    let epochs = top.get("epochs", |epochs| epochs.integer(0..=MAX_EPOCH))?.or(defaults.epochs);
    let gst = top.get("gst", Field::epoch)?;
    let node = top.get("node", |field| node::settings(field, root))?;
    let protocol = protocol::protocol(top.field("protocol"), n)?;
    let host = host(top.field("host"), defaults.crypto)?;
    let load_in = |field, section| load(Table::open(Some(field), section)?, protocol.max_block);
    let load = top.get("load", |field| load_in(field, &LOAD))?;
    let earlier = Table::open(top.field("load"), &LOAD)?.field("earlier");
    let earlier = repeated(earlier, &EARLIER_LOAD, MAX_CHANGES)?.into_iter();
    let earlier_load = earlier.map(|it| load_in(it, &EARLIER_LOAD)).collect::<Result<_, _>>()?;
    let mut script = Script {
        n,
        seed,
        epochs,
        gst,
        protocol,
        host,
        load,
        earlier_load,
        node,
        byzantine: Vec::new(),
        faults: Vec::new(),
        nemesis: None,
        expect: Expectations::default(),
        catalog: catalog.clone(),
    };
    for field in repeated(top.field("byzantine"), &BYZANTINE, MAX_BYZANTINE)? {
        script.byzantine.push(byzantine(field, &script)?);
    }
    for field in repeated(top.field("fault"), &FAULT, MAX_FAULTS)? {
        script.faults.push(fault(field, &script)?);
    }
    script.nemesis = top.get("nemesis", |field| faults::nemesis(field, &script))?;
    script.expect = expect(top.field("expect"))?;
    if script.node.is_some() {
        node::set_defaults(&mut script, root);
    }
    Ok(script)
}

/// Comes before all else, since a later format may have keys that this one calls unknown.
fn check_format(root: &Node) -> Result<(), Problem> {
    let Value::Table(entries) = &root.value else { return Ok(()) };
    let Some(entry) = entries.iter().find(|entry| entry.key == "format") else { return Ok(()) };
    let field = Field { key: "format", node: &entry.node };
    match field.text().and_then(|text| text.parse::<u64>().ok()) {
        Some(format) if format > FORMAT => Err(field
            .problem(format!("this scenario has format {format}; this version reads {FORMAT}"))
            .remedy("use a newer conductor")),
        _ => field.integer(1..=FORMAT).map(drop),
    }
}

/// The key chooses nothing. It keeps a run from being played again by a program without its code.
fn check_application(field: Field, catalog: &Catalog) -> Result<(), Problem> {
    let (wanted, own) =
        (field.text().ok_or_else(|| field.must_be("a name"))?, catalog.app().name());
    if own == Some(wanted) {
        return Ok(());
    }
    let (wanted, own) = (quote(wanted), own.map_or("none".into(), quote));
    Err(field
        .problem(format!(
            "this scenario is for the application {wanted}, and this program has {own}"
        ))
        .remedy("run it with the program that has that application"))
}

fn host(field: Option<Field>, crypto: Crypto) -> Result<Host, Problem> {
    let table = Table::open(field, &HOST)?;
    let clock = table.get("clock", Field::keyword)?.unwrap_or(Clock::Stepped);
    let default_round = (clock == Clock::Stepped).then_some(Duration::from_millis(100));
    Ok(Host {
        clock,
        round: table.get("round", |round| round.duration(ROUND))?.or(default_round),
        crypto: table.get("crypto", Field::keyword)?.unwrap_or(crypto),
        share: table.get("share", Field::flag)?.unwrap_or(true),
        fsync: table.get("fsync", Field::flag)?.unwrap_or(false),
        socket_buffer: table
            .get("socket_buffer", |size| size.size(SOCKET_BUFFER_BYTES))?
            .unwrap_or(1 << 20),
        max_disk: table.get("max_disk", |size| size.size(DISK_BYTES))?.unwrap_or(4 << 30),
        stall_timeout: table
            .get("stall_timeout", |timeout| timeout.duration(STALL_TIMEOUT))?
            .unwrap_or(Duration::from_secs(60)),
    })
}

fn load(table: Table, max_block: u32) -> Result<Load, Problem> {
    let size = table.get("size", |field| transaction_size(field, max_block))?.unwrap_or(250);
    let from = table.get("from", Field::epoch)?.unwrap_or(1);
    Ok(Load {
        per_epoch: table.get("per_epoch", |field| transaction_count(field, size))?.unwrap_or(0),
        size,
        from,
        until: table.get("until", |until| until.epoch_after(from))?,
        replay: table.get("replay", Field::path)?,
    })
}

fn transaction_size(field: Field, max_block: u32) -> Result<u32, Problem> {
    field.size(MIN_TX_BYTES..=max_block - TX_OVERHEAD).map_err(|problem| {
        if field.size(u64::from(MIN_TX_BYTES)..=u64::MAX).is_err() {
            return problem;
        }
        let block = show_size(max_block.into());
        problem.remedy(format!("give bytes that fit in `protocol.max_block`, which is {block}"))
    })
}

fn transaction_count(field: Field, size: u32) -> Result<u32, Problem> {
    let count = field.integer(0..=MAX_LOAD_PER_EPOCH)?;
    let most = MAX_LOAD_BYTES / u64::from(size);
    if u64::from(count) > most {
        let cause = format!("the load of an epoch is at most {}", show_size(MAX_LOAD_BYTES));
        return Err(field.problem(cause).remedy(format!("lower `size`, or `per_epoch` to {most}")));
    }
    Ok(count)
}

fn expect(field: Option<Field>) -> Result<Expectations, Problem> {
    let table = Table::open(field, &EXPECT)?;
    let unstated = Expectations::default();
    Ok(Expectations {
        safety: table.get("safety", Field::keyword)?.unwrap_or(unstated.safety),
        liveness: table.get("liveness", Field::keyword)?.unwrap_or(unstated.liveness),
        commit_within: table.get("commit_within", Field::epoch)?,
        max_stall: table.get("max_stall", |epochs| epochs.integer(0..=MAX_EPOCH))?,
        load_committed: table.get("load_committed", Field::share)?,
        min_height: table.get("min_height", |height| height.integer(0..=MAX_EPOCH))?,
        safe_at_kappa: table.get("safe_at_kappa", |kappa| kappa.integer(KAPPA))?,
    })
}
