//! The keys of one section, by name.

use super::Field;
use crate::error::{Origin, Problem};
use crate::quoting::one_of;
use crate::tree::Entry;

/// The entries of one section, all with keys that it knows.
pub(crate) struct Table<'a> {
    pub entries: &'a [Entry],
    pub at: &'a Origin,
}

impl<'a> Table<'a> {
    /// Refuses the keys that the section has but `owner`, such as a kind of fault, does not.
    pub(crate) fn only(&self, keys: &[&str], owner: &str) -> Result<(), Problem> {
        match self.entries.iter().find(|entry| !keys.contains(&entry.key.as_str())) {
            Some(Entry { key, key_at, .. }) => {
                Err(key_at.problem(format!("`{owner}` takes no `{key}`")).remedy(one_of(keys)))
            }
            None => Ok(()),
        }
    }

    pub(crate) fn field(&self, key: &'static str) -> Option<Field<'a>> {
        let entry = self.entries.iter().find(|entry| entry.key == key)?;
        Some(Field { key, node: &entry.node })
    }

    /// Reads `key` if it is there.
    pub(crate) fn get<T>(
        &self,
        key: &'static str,
        read: impl FnOnce(Field<'a>) -> Result<T, Problem>,
    ) -> Result<Option<T>, Problem> {
        self.field(key).map(read).transpose()
    }

    /// A key with no default. `example` is a value for it, as the command line spells it.
    pub(crate) fn need(&self, key: &'static str, example: &str) -> Result<Field<'a>, Problem> {
        self.field(key).ok_or_else(|| {
            let example = match self.at {
                Origin::File(_) => format!("{key} = {}", as_toml(example)),
                _ => format!("{key}={example}"),
            };
            self.at
                .problem(format!("`{key}` is missing"))
                .remedy(format!("add it, as in {example}"))
        })
    }
}

fn as_toml(example: &str) -> String {
    let list = |text: &str, separator| {
        format!("[{}]", text.split(separator).map(as_toml).collect::<Vec<_>>().join(", "))
    };
    match ['/', ','].into_iter().find(|&separator| example.contains(separator)) {
        Some(separator) => list(example, separator),
        None if example.parse::<u64>().is_ok() => example.into(),
        None => format!("\"{example}\""),
    }
}
