//! The sections of a scenario, the keys of each, and advice for a key that is in none.

use crate::Catalog;
use crate::error::{Origin, Problem};
use crate::keys::Field;
pub(super) use crate::keys::Table;
use crate::quoting::{did_you_mean, nearest, one_of, quote};
use crate::tree::{Entry, Node, Value};

/// A table of the format.
pub(super) struct Section {
    /// Its dotted name; empty for the top level.
    path: &'static str,
    repeats: bool,
    keys: &'static [&'static str],
}

pub(super) const TOP: Section = Section {
    path: "",
    repeats: false,
    keys: &[
        "format",
        "n",
        "seed",
        "epochs",
        "gst",
        "application",
        "protocol",
        "node",
        "host",
        "load",
        "byzantine",
        "fault",
        "nemesis",
        "expect",
    ],
};
pub(super) const PROTOCOL: Section = Section {
    path: "protocol",
    repeats: false,
    keys: &[
        "model",
        "q",
        "kappa",
        "p_sample",
        "p_vote",
        "p_prop",
        "leaders",
        "tenure",
        "forward_votes",
        "commit_rule",
        "committee",
        "max_block",
        "change",
    ],
};
pub(super) const CHANGE: Section = Section {
    path: "protocol.change",
    repeats: true,
    keys: &["from", "q", "p_sample", "p_vote", "p_prop"],
};
pub(super) const HOST: Section = Section {
    path: "host",
    repeats: false,
    keys: &[
        "clock",
        "round",
        "crypto",
        "share",
        "fsync",
        "socket_buffer",
        "max_disk",
        "stall_timeout",
    ],
};
pub(super) const NODE: Section = Section { path: "node", repeats: false, keys: &["tolerates"] };
pub(super) const LOAD: Section = Section {
    path: "load",
    repeats: false,
    keys: &["per_epoch", "size", "from", "until", "replay", "earlier"],
};
pub(super) const EARLIER_LOAD: Section =
    Section { path: "load.earlier", repeats: true, keys: &["per_epoch", "size", "from", "until"] };
pub(super) const BYZANTINE: Section =
    Section { path: "byzantine", repeats: true, keys: &["who", "does", "rate", "from"] };
/// Each kind of fault adds keys of its own.
pub(super) const FAULT: Section = Section {
    path: "fault",
    repeats: true,
    keys: &["kind", "name", "from", "until", "for", "every", "phase", "only"],
};
pub(super) const NEMESIS: Section =
    Section { path: "nemesis", repeats: false, keys: &["from", "until", "kinds"] };
pub(super) const EXPECT: Section = Section {
    path: "expect",
    repeats: false,
    keys: &[
        "safety",
        "liveness",
        "commit_within",
        "max_stall",
        "min_height",
        "load_committed",
        "safe_at_kappa",
    ],
};

/// A key that several sections have is sent to the first of them.
const SECTIONS: [Section; 10] =
    [TOP, PROTOCOL, HOST, FAULT, BYZANTINE, LOAD, EXPECT, CHANGE, NEMESIS, NODE];

impl Section {
    pub(super) fn keys_with(&self, catalog: &Catalog) -> Vec<&'static str> {
        let kinds = catalog.kinds().iter().filter(|_| self.path == FAULT.path);
        let mut keys = self.keys.to_vec();
        for key in kinds.flat_map(|kind| kind.keys) {
            keys.extend((!keys.contains(key)).then_some(key));
        }
        keys
    }

    fn header(&self) -> String {
        if self.repeats { format!("[[{}]]", self.path) } else { format!("[{}]", self.path) }
    }

    fn place(&self) -> String {
        match self.path {
            "" => "at the top level".into(),
            _ => format!("under {}", self.header()),
        }
    }

    /// The name of one of its keys for `--set`.
    fn setting(&self, key: &str) -> String {
        match (self.path, self.repeats) {
            ("", _) => key.into(),
            (path, false) => format!("{path}.{key}"),
            (path, true) => format!("{path}.0.{key}"),
        }
    }

    /// How to put `key` here, for someone who wrote it at `at`.
    fn directions(&self, key: &str, at: &Origin) -> String {
        let setting = self.setting(key);
        let section = SECTIONS.iter().find(|section| section.path == setting);
        match (at, section) {
            (Origin::File(_), Some(section)) => format!("write {}", section.header()),
            (Origin::File(_), None) if self.path.is_empty() => {
                format!("`{key}` belongs at the top of the file, before any [section]")
            }
            (Origin::File(_), None) => format!("`{key}` belongs {}", self.place()),
            _ => format!("did you mean `{setting}`?"),
        }
    }

    fn unknown(
        &self,
        Entry { key, key_at, .. }: &Entry,
        keys: &[&str],
        table_at: &Origin,
    ) -> Problem {
        let problem = key_at.problem(format!("unknown key {} {}", quote(key), self.place()));
        // Only a live command's table has no place of its own, and it can name no other section.
        if matches!(table_at, Origin::Whole) {
            return problem.remedy(did_you_mean(key, keys));
        }
        // Whoever writes this means `n`, however close it is to `node`.
        if key == "nodes" {
            return problem.remedy(one_of(keys));
        }
        let keys_of = |section: &Section| section.keys_with(&Catalog::default());
        let home = |key: &str| {
            let section = SECTIONS.iter().find(|section| keys_of(section).contains(&key))?;
            Some(section.directions(key, key_at))
        };
        let anywhere: Vec<_> = SECTIONS.iter().flat_map(keys_of).collect();
        let remedy = home(key)
            .or_else(|| nearest(key, keys).map(|name| format!("did you mean `{name}`?")))
            .or_else(|| nearest(key, &anywhere).and_then(home))
            .unwrap_or_else(|| one_of(keys));
        problem.remedy(remedy)
    }
}

impl<'a> Table<'a> {
    /// A section that is left out has no entries.
    pub(super) fn open(field: Option<Field<'a>>, section: &Section) -> Result<Self, Problem> {
        Self::open_with(field, section, section.keys)
    }

    pub(super) fn open_with(
        field: Option<Field<'a>>,
        section: &Section,
        keys: &[&str],
    ) -> Result<Self, Problem> {
        let Some(field) = field else { return Ok(Self { entries: &[], at: &Origin::Whole }) };
        let Value::Table(entries) = &field.node.value else {
            return Err(wrong_shape(field, section));
        };
        match entries.iter().find(|entry| !keys.contains(&entry.key.as_str())) {
            Some(entry) => Err(section.unknown(entry, keys, &field.node.at)),
            None => Ok(Self { entries, at: &field.node.at }),
        }
    }
}

/// The entries of a section that repeats, at most `max` of them.
pub(super) fn repeated<'a>(
    field: Option<Field<'a>>,
    section: &Section,
    max: usize,
) -> Result<Vec<Field<'a>>, Problem> {
    let Some(field) = field else { return Ok(Vec::new()) };
    let Value::List(items) = &field.node.value else { return Err(wrong_shape(field, section)) };
    if let Some(Node { at, .. }) = items.get(max) {
        let cause = format!("a scenario has at most {max} {} entries", section.header());
        return Err(at.problem(cause));
    }
    Ok(items.iter().map(|item| field.with(item)).collect())
}

fn wrong_shape(field: Field, section: &Section) -> Problem {
    let (wanted, brackets) =
        if section.repeats { ("a list of sections", "double") } else { ("one section", "single") };
    field.must_be(wanted).remedy(match field.node.at {
        Origin::File(_) => format!("write {}, with {brackets} brackets", section.header()),
        _ => format!("name one of its keys, as in {}", section.setting(section.keys[0])),
    })
}
