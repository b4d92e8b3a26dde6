//! Selectors in their places: what each place allows, and who may be named twice.

use super::Field;
use crate::error::Problem;
use crate::limits::{MAX_GROUPS, MAX_TERMS};
use crate::quoting::{did_you_mean, quote};
use crate::units::without_thousands;
use crate::{Placement, Selector, SelectorError, Term};

/// Whom a selector can name.
#[derive(Clone, Copy)]
pub(crate) struct Members<'a> {
    pub n: u32,
    pub placement: &'a Placement,
}

/// The text with each `host:NAME` replaced by that host's ids.
fn without_hosts(field: Field, text: &str, members: Members) -> Result<String, Problem> {
    let blocks = || members.placement.blocks(members.n);
    let term = |term: &str| {
        let Some(name) = term.trim().strip_prefix("host:") else { return Ok(term.to_owned()) };
        if let Some((_, ids)) = blocks().find(|(known, _)| ***known == *name) {
            return Ok(format!("{}-{}", ids.start, ids.end - 1));
        }
        let remedy = match *members.placement == Placement::default() {
            true => "only `up` and `run` with --hosts or --on have hosts, and the scenario.toml \
                     that they store has the ids"
                .into(),
            false => did_you_mean(name, &blocks().map(|(name, _)| &**name).collect::<Vec<_>>()),
        };
        Err(field.problem(format!("no replica runs on the host {}", quote(name))).remedy(remedy))
    };
    // One more than a selector may have is enough for it to be refused.
    let terms = text.split(',').take(MAX_TERMS + 1).map(term);
    Ok(terms.collect::<Result<Vec<_>, _>>()?.join(","))
}

fn selector(field: Field, members: Members) -> Result<Selector, Problem> {
    let Some(text) = field.text() else {
        return Err(field.must_be("one selector").remedy("write it like \"0-9,20\" or \"10%\""));
    };
    let (n, parsed) = (members.n, without_hosts(field, text, members)?.parse::<Selector>());
    let is_backwards = matches!(parsed, Err(SelectorError::Backwards { .. }));
    if let Some(joined) = without_thousands(text).filter(|_| is_backwards || has_padded_group(text))
    {
        let cause = format!("{} has a thousands separator, but a comma parts ids", quote(text));
        return Err(field.problem(cause).remedy(format!("write {}", quote(&joined))));
    }
    let selector = parsed.map_err(|error| field.problem(error.to_string()))?;
    match selector.id_ranges().last().map(|ids| *ids.end()) {
        Some(id) if id >= n => Err(field
            .problem(format!("there is no replica {id}"))
            .remedy(format!("with n = {n}, ids run from 0 to {}", n - 1))),
        _ => Ok(selector),
    }
}

/// Whether a comma is followed by something like `000` or `050`, which nobody writes for an id
/// unless they pad all of them.
fn has_padded_group(text: &str) -> bool {
    let is_padded = |number: &str| number.starts_with('0') && number.len() > 1;
    let groups = text.split(',').skip(1).map(|term| term.split('-').next().unwrap_or_default());
    let before = text.split(',').next().and_then(|term| term.rsplit('-').next());
    before.is_some_and(|number| number.len() < 3 && !is_padded(number))
        && groups.into_iter().any(is_padded)
}

/// The `who` or `to` of a fault.
pub(crate) fn side(field: Field, members: Members) -> Result<Selector, Problem> {
    let selector = selector(field, members)?;
    if selector.terms.contains(&Term::Rest) {
        let problem = field.problem("`rest` has a meaning only in `groups`");
        return Err(problem.remedy("name the replicas, or write `all`"));
    }
    Ok(selector)
}

/// The groups of a partition or of zones.
pub(crate) fn groups(field: Field, members: Members) -> Result<Vec<Selector>, Problem> {
    // A fault is shown with bars between its groups, and people paste that.
    let separator = if field.text().is_some_and(|text| text.contains('|')) { '|' } else { '/' };
    let groups = field
        .list(separator, MAX_GROUPS, "[\"0-9\", \"rest\"]", |group| selector(group, members))?;
    if groups.len() < 2 {
        let remedy = "add `rest` for everyone else; on the command line, put / between groups";
        return Err(field.problem("`groups` needs at least two groups").remedy(remedy));
    }
    let naming = |term: &Term| groups.iter().filter(|group| group.terms.contains(term)).count();
    if naming(&Term::All) > 0 {
        let problem = field.problem("`all` overlaps the other groups");
        return Err(problem.remedy("write `rest` for everyone in no other group"));
    }
    let roles = [Term::Rest, Term::Byzantine, Term::Leader, Term::NextLeader, Term::Twins];
    let twice = match roles.iter().find(|role| naming(role) > 1) {
        Some(role) => Some(format!("`{role}`")),
        None => shared_id(&groups).map(|id| format!("replica {id}")),
    };
    match twice {
        Some(who) => Err(field.problem(format!("{who} is in two groups")).remedy("keep it in one")),
        None => Ok(groups),
    }
}

/// The `who` of a Byzantine entry that joins the `earlier` ones.
pub(crate) fn faulty(
    field: Field,
    members: Members,
    earlier: &[&Selector],
) -> Result<Selector, Problem> {
    let (who, n) = (selector(field, members)?, members.n);
    let fixed = |term: &&Term| matches!(term, Term::Ids(_) | Term::Percent(_) | Term::All);
    if let Some(role) = who.terms.iter().find(|term| !fixed(term)) {
        let problem = field.problem(format!("`{role}` cannot choose Byzantine replicas"));
        return Err(problem.remedy("give ids, a percentage or `all`"));
    }
    let entries = || earlier.iter().copied().chain([&who]);
    if let Some(id) = shared_id(entries()) {
        let problem = field.problem(format!("replica {id} is already Byzantine"));
        return Err(problem.remedy("give each replica one behaviour"));
    }
    let total: u64 = entries().map(|who| who.fixed_count(n)).sum();
    if total > n.into() {
        let problem = field.problem(format!("this makes {total} Byzantine replicas of {n}"));
        return Err(problem.remedy("name fewer: the entries do not overlap"));
    }
    Ok(who)
}

/// An id that two of the selectors spell out.
fn shared_id<'a>(selectors: impl IntoIterator<Item = &'a Selector>) -> Option<u32> {
    let mut ranges: Vec<_> = selectors.into_iter().flat_map(Selector::id_ranges).collect();
    ranges.sort_by_key(|ids| *ids.start());
    ranges.windows(2).find(|pair| pair[1].start() <= pair[0].end()).map(|pair| *pair[1].start())
}
