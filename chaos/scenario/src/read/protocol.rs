//! `[protocol]` and its changes.

use super::Field;
use super::table::{CHANGE, PROTOCOL, Table, repeated};
use crate::error::Problem;
use crate::limits::{BLOCK_BYTES, KAPPA, MAX_CHANGES};
use crate::{Change, CommitRule, Leaders, Model, Protocol};

pub(super) fn protocol(field: Option<Field>, n: u32) -> Result<Protocol, Problem> {
    let table = Table::open(field, &PROTOCOL)?;
    let model = table.get("model", Field::keyword)?.unwrap_or(Model::PartialSynchrony);
    let committee = table.get("committee", |size| at_most(size, n, "n"))?;
    let voters = Voters { model, n, committee };
    let first = voters.parameters(&table, 1, &voters.defaults())?;

    let mut changes: Vec<Change> = Vec::new();
    for field in repeated(table.field("change"), &CHANGE, MAX_CHANGES)? {
        let table = Table::open(Some(field), &CHANGE)?;
        let start = table.need("from", "60")?;
        let from = start.epoch()?;
        if let Some(last) = changes.last().filter(|last| last.from >= from) {
            let wanted = format!("later than the change before it, at epoch {}", last.from);
            return Err(start.must_be(wanted).remedy("list the changes in order, one per epoch"));
        }
        changes.push(voters.parameters(&table, from, changes.last().unwrap_or(&first))?);
    }

    Ok(Protocol {
        model,
        q: first.q,
        kappa: table.get("kappa", |kappa| kappa.integer(KAPPA))?.unwrap_or(5),
        p_sample: first.p_sample,
        p_vote: first.p_vote,
        p_prop: first.p_prop,
        leaders: table.get("leaders", Field::keyword)?.unwrap_or(Leaders::Random),
        tenure: table.get("tenure", Field::epoch)?.unwrap_or(1),
        forward_votes: table.get("forward_votes", Field::flag)?.unwrap_or(false),
        commit_rule: table.get("commit_rule", Field::keyword)?.unwrap_or(CommitRule::Anchored),
        committee,
        max_block: table.get("max_block", |size| size.size(BLOCK_BYTES))?.unwrap_or(1 << 20),
        changes,
    })
}

/// A number of replicas out of the `max` that the key `bound` allows.
fn at_most(field: Field, max: u32, bound: &str) -> Result<u32, Problem> {
    field.integer(1..=max).map_err(|problem| match field.integer(1..=u32::MAX) {
        Ok(_) => problem.remedy(format!("lower it, or raise `{bound}`, which is {max}")),
        Err(_) => problem,
    })
}

/// Who may vote, which bounds `q` and decides the defaults.
struct Voters {
    model: Model,
    n: u32,
    committee: Option<u32>,
}

impl Voters {
    fn defaults(&self) -> Change {
        let Self { model, n, committee } = *self;
        let q = committee.map_or_else(|| model.default_q(n), |size| model.classical_quorum(size));
        Change {
            from: 1,
            q,
            p_sample: model.default_p_sample(n),
            p_vote: self.default_p_vote(q),
            p_prop: model.default_p_prop(n),
        }
    }

    fn default_p_vote(&self, q: u32) -> f64 {
        if self.committee.is_some() { 1.0 } else { self.model.default_p_vote(self.n, q) }
    }

    /// The parameters of `table`, with those that it leaves out kept from `before`.
    fn parameters(&self, table: &Table, from: u64, before: &Change) -> Result<Change, Problem> {
        let (max, bound) = self.committee.map_or((self.n, "n"), |size| (size, "committee"));
        let q = table.get("q", |q| at_most(q, max, bound))?.unwrap_or(before.q);
        let implied = if q == before.q { before.p_vote } else { self.default_p_vote(q) };
        Ok(Change {
            from,
            q,
            p_sample: table.get("p_sample", Field::share)?.unwrap_or(before.p_sample),
            p_vote: table.get("p_vote", |field| self.p_vote(field))?.unwrap_or(implied),
            p_prop: table.get("p_prop", Field::share)?.unwrap_or(before.p_prop),
        })
    }

    fn p_vote(&self, field: Field) -> Result<f64, Problem> {
        let p_vote = field.share()?;
        if self.committee.is_some() && p_vote < 1.0 {
            let problem = field.must_be("1, since every member of a committee votes");
            return Err(problem.remedy("remove `p_vote` or `committee`"));
        }
        Ok(p_vote)
    }
}
