//! `[[fault]]` and `[[byzantine]]`, in a file or as a live command.

use std::time::Duration;

use super::table::{BYZANTINE, FAULT, Table};
use super::{Field, replicas};
use crate::error::Problem;
use crate::limits::{DELAY, MAX_FLOOD_RATE, MAX_GROUPS};
use crate::{Behaviour, Byzantine, Clock, Fault, FaultKind, Phase, Selector, Term};

/// A kind of fault: its name, its keys besides `kind`, `from` and `until`, and how to read them.
#[derive(Clone, Copy)]
struct Kind(&'static str, &'static [&'static str], fn(&Keys) -> Result<FaultKind, Problem>);

const KINDS: [Kind; 10] = [
    Kind("partition", &["groups", "hold", "one_way"], |keys| {
        let (hold, one_way) = (keys.flag("hold")?, keys.flag("one_way")?);
        Ok(FaultKind::Partition { groups: keys.groups()?, hold, one_way })
    }),
    Kind("delay", &["who", "to", "by"], |keys| {
        let by = keys.table.need("by", "50ms..900ms")?.span()?;
        Ok(FaultKind::Delay { who: keys.side("who")?, to: keys.side("to")?, by })
    }),
    Kind("drop", &["who", "to", "rate"], |keys| {
        Ok(FaultKind::Drop { who: keys.side("who")?, to: keys.side("to")?, rate: keys.rate()? })
    }),
    Kind("duplicate", &["who", "to", "rate"], |keys| {
        let rate = keys.rate()?;
        Ok(FaultKind::Duplicate { who: keys.side("who")?, to: keys.side("to")?, rate })
    }),
    Kind("corrupt", &["who", "to", "rate"], |keys| {
        Ok(FaultKind::Corrupt { who: keys.side("who")?, to: keys.side("to")?, rate: keys.rate()? })
    }),
    Kind("bandwidth", &["who", "to", "limit"], |keys| {
        let limit = keys.table.need("limit", "100kB")?.bandwidth()?;
        Ok(FaultKind::Bandwidth { who: keys.side("who")?, to: keys.side("to")?, limit })
    }),
    Kind("zones", &["groups", "latency"], |keys| {
        let groups = keys.groups()?;
        Ok(FaultKind::Zones { latency: keys.latency(groups.len())?, groups })
    }),
    Kind("crash", &["who", "wipe", "phase"], |keys| {
        Ok(FaultKind::Crash { who: keys.processes()?, wipe: keys.flag("wipe")? })
    }),
    Kind("pause", &["who", "phase"], |keys| Ok(FaultKind::Pause { who: keys.processes()? })),
    Kind("skew", &["who", "by", "phase"], |keys| {
        Ok(FaultKind::Skew {
            who: keys.processes()?,
            by: keys.table.need("by", "-30ms")?.offset()?,
        })
    }),
];

pub(crate) fn fault_kinds() -> [&'static str; KINDS.len()] {
    KINDS.map(|Kind(name, ..)| name)
}

pub(crate) fn fault(field: Field, n: u32, clock: Clock) -> Result<Fault, Problem> {
    let table = Table::open(Some(field), &FAULT)?;
    let named = table.need("kind", "partition")?;
    let Kind(name, own_keys, read) = named.choice(&KINDS, |kind| kind.0)?;
    table.only(&[own_keys, &["until", "from", "kind"]].concat(), name)?;
    let kind = read(&Keys { table: &table, n })?;
    if matches!(kind, FaultKind::Skew { .. }) && clock != Clock::Wall {
        let problem = named.problem("`skew` needs the wall clock");
        return Err(problem.remedy("start the run with clock = \"wall\" under [host]"));
    }
    let from = table.get("from", Field::epoch)?.unwrap_or(1);
    Ok(Fault {
        kind,
        from,
        phase: table.get("phase", Field::keyword)?.unwrap_or(Phase::Propose),
        until: table.get("until", |until| until.epoch_after(from))?,
    })
}

pub(crate) fn byzantine(field: Field, n: u32, earlier: &[Byzantine]) -> Result<Byzantine, Problem> {
    let table = Table::open(Some(field), &BYZANTINE)?;
    let who = replicas::faulty(table.need("who", "10%")?, n, earlier)?;
    let mut does = table.need("does", "equivocate")?.choice(&Behaviour::ALL, |does| does.name())?;
    if let Behaviour::Flood { rate } = &mut does {
        *rate = table.get("rate", |rate| rate.integer(1..=MAX_FLOOD_RATE))?.unwrap_or(*rate);
    } else {
        table.only(&["who", "does", "from"], does.name())?;
    }
    let from = table.get("from", |field| match field.epoch()? {
        2.. if does == Behaviour::Twin => {
            Err(field.problem("twins run from the first epoch").remedy("remove `from`"))
        }
        from => Ok(from),
    })?;
    Ok(Byzantine { who, does, from: from.unwrap_or(1) })
}

/// The keys of one fault among `n` replicas.
struct Keys<'a> {
    table: &'a Table<'a>,
    n: u32,
}

impl Keys<'_> {
    fn flag(&self, key: &'static str) -> Result<bool, Problem> {
        Ok(self.table.get(key, Field::flag)?.unwrap_or(false))
    }

    fn rate(&self) -> Result<f64, Problem> {
        self.table.need("rate", "10%")?.share()
    }

    fn side(&self, key: &'static str) -> Result<Selector, Problem> {
        let side = self.table.get(key, |field| replicas::side(field, self.n))?;
        Ok(side.unwrap_or_else(|| Term::All.into()))
    }

    fn processes(&self) -> Result<Selector, Problem> {
        replicas::side(self.table.need("who", "leader")?, self.n)
    }

    fn groups(&self) -> Result<Vec<Selector>, Problem> {
        replicas::groups(self.table.need("groups", "50%/rest")?, self.n)
    }

    fn latency(&self, zones: usize) -> Result<Vec<Vec<Duration>>, Problem> {
        const EXAMPLE: &str = "[[\"5ms\", \"80ms\"], [\"80ms\", \"5ms\"]]";
        let field = self.table.need("latency", "5ms,80ms/80ms,5ms")?;
        let rows = field.list('/', MAX_GROUPS, EXAMPLE, |row| {
            row.list(',', MAX_GROUPS, EXAMPLE, |cell| cell.duration(DELAY))
        })?;
        if rows.len() != zones || rows.iter().any(|row| row.len() != zones) {
            let cause = format!("`latency` must have {zones} rows of {zones} durations");
            return Err(field.problem(cause).remedy("give one row and one column for each group"));
        }
        Ok(rows)
    }
}
