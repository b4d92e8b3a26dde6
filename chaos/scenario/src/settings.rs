//! The keys of one entry with their values, ready to be written to a file or sent to a replica.

use crate::Selector;
use crate::error::Origin;
use crate::tree::{Entry, Node, Value};
use borsh::{BorshDeserialize, BorshSerialize};
use std::fmt::{self, Display};

/// Keys and values, in the order in which they are written. It displays as lines of TOML.
#[derive(Clone, Debug, Default, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Settings(Vec<(String, Setting)>);

#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
enum Setting {
    Bare(String),
    Text(String),
    List(Vec<String>),
    Matrix(Vec<Vec<String>>),
}

impl Settings {
    /// The senders and the receivers of a link fault.
    pub fn links(who: &Selector, to: &Selector) -> Self {
        Self::default().text("who", who).text("to", to)
    }

    /// Sets a number or a boolean.
    pub fn bare(self, key: &str, value: impl Display) -> Self {
        self.set(key, Setting::Bare(value.to_string()))
    }

    /// Sets a share, with the fewest digits that read back to the same bits.
    pub fn share(self, key: &str, value: f64) -> Self {
        self.bare(key, format_args!("{value:?}"))
    }

    /// Sets a word, a selector, or an amount with its unit.
    pub fn text(self, key: &str, value: impl Display) -> Self {
        self.set(key, Setting::Text(value.to_string()))
    }

    pub fn list(self, key: &str, items: &[impl Display]) -> Self {
        self.set(key, Setting::List(items.iter().map(ToString::to_string).collect()))
    }

    pub fn matrix(self, key: &str, rows: Vec<Vec<String>>) -> Self {
        self.set(key, Setting::Matrix(rows))
    }

    /// Sets a number if there is one.
    pub(crate) fn optional(self, key: &str, value: Option<impl Display>) -> Self {
        value.into_iter().fold(self, |settings, value| settings.bare(key, value))
    }

    pub(crate) fn optional_text(self, key: &str, value: Option<impl Display>) -> Self {
        value.into_iter().fold(self, |settings, value| settings.text(key, value))
    }

    pub(crate) fn and(mut self, more: Self) -> Self {
        self.0.extend(more.0);
        self
    }

    /// The same with every flag false.
    pub fn without_flags(mut self) -> Self {
        let set = self.0.iter_mut().filter(|(_, value)| *value == Setting::Bare("true".into()));
        set.for_each(|(_, value)| *value = Setting::Bare("false".into()));
        self
    }

    fn set(mut self, key: &str, value: Setting) -> Self {
        match self.0.iter_mut().find(|(known, _)| known == key) {
            Some((_, old)) => *old = value,
            None => self.0.push((key.into(), value)),
        }
        self
    }

    /// The table that reading its TOML would give.
    pub(crate) fn to_node(&self) -> Node {
        let node = |value| Node { value, at: Origin::Whole };
        let texts = |items: &Vec<String>| {
            node(Value::List(items.iter().cloned().map(Value::Text).map(node).collect()))
        };
        let entries = self.0.iter().map(|(key, value)| {
            let node = match value {
                Setting::Bare(text) => node(Value::Literal(text.clone())),
                Setting::Text(text) => node(Value::Text(text.clone())),
                Setting::List(items) => texts(items),
                Setting::Matrix(rows) => node(Value::List(rows.iter().map(texts).collect())),
            };
            Entry { key: key.clone(), key_at: Origin::Whole, node }
        });
        node(Value::Table(entries.collect()))
    }
}

impl Display for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let string = |text: &String| toml::Value::String(text.clone()).to_string();
        let brackets = |items: Vec<String>| format!("[{}]", items.join(", "));
        let list = |items: &Vec<String>| brackets(items.iter().map(string).collect());
        self.0.iter().try_for_each(|(key, value)| match value {
            Setting::Bare(text) => writeln!(f, "{key} = {text}"),
            Setting::Text(text) => writeln!(f, "{key} = {}", string(text)),
            Setting::List(items) => writeln!(f, "{key} = {}", list(items)),
            Setting::Matrix(rows) => {
                writeln!(f, "{key} = {}", brackets(rows.iter().map(list).collect()))
            }
        })
    }
}
