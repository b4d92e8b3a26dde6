//! Untyped values that remember where they were written.

use std::ops::Range;

use toml::Spanned;
use toml::de::{DeTable, DeValue};
use toml_parser::lexer::TokenKind;

use crate::error::{Origin, Problem};
use crate::limits::MAX_NESTING;
use crate::quoting::quote;
use crate::units::has_thousands;

#[derive(Clone, Debug)]
pub(crate) struct Node {
    pub value: Value,
    pub at: Origin,
}

#[derive(Clone, Debug)]
pub(crate) enum Value {
    Text(String),
    /// A TOML number, boolean or date, in a spelling that `str::parse` takes.
    Literal(String),
    /// From the command line, where nothing is quoted: whatever its key needs.
    Word(String),
    List(Vec<Node>),
    Table(Vec<Entry>),
}

#[derive(Clone, Debug)]
pub(crate) struct Entry {
    pub key: String,
    pub key_at: Origin,
    pub node: Node,
}

/// Says where a byte range of some TOML text was written.
type Locate<'a> = &'a dyn Fn(Range<usize>) -> Origin;

impl Node {
    fn empty_table(at: Origin) -> Self {
        Self { value: Value::Table(Vec::new()), at }
    }

    /// The root table of a TOML document.
    pub(crate) fn from_file(text: &str) -> Result<Self, Problem> {
        let locate = &Origin::File;
        check_brackets(text, locate)?;
        let table = DeTable::parse(text).map_err(|error| syntax(&error, text, locate))?;
        let root = Spanned::new(table.span(), DeValue::Table(table.into_inner()));
        convert(&root, 0, locate)
    }

    /// The value of a `key=value` argument: a bare word, or TOML if it begins like that.
    pub(crate) fn from_argument(text: &str, at: &Origin) -> Result<Self, Problem> {
        let text = text.trim();
        if !text.starts_with(['[', '{', '"', '\'']) {
            return Ok(Self { value: Value::Word(text.into()), at: at.clone() });
        }
        let locate = &|_| at.clone();
        check_brackets(text, locate)?;
        convert(&DeValue::parse(text).map_err(|error| syntax(&error, text, locate))?, 0, locate)
    }

    /// Puts `new` at `path`, making the tables on the way. A number picks an entry of a list, and
    /// the number after the last adds one.
    pub(crate) fn set(&mut self, path: &[&str], new: Self) -> Result<(), Problem> {
        let Some((&step, deeper)) = path.split_first() else {
            *self = new;
            return Ok(());
        };
        let at = new.at.clone();
        let blank = || match deeper.first().map(|next| next.parse::<usize>()) {
            Some(Ok(_)) => Self { value: Value::List(Vec::new()), at: at.clone() },
            _ => Self::empty_table(at.clone()),
        };
        let child = match &mut self.value {
            Value::Table(entries) => {
                let known = entries.iter().position(|entry| entry.key == step);
                let index = known.unwrap_or_else(|| {
                    entries.push(Entry { key: step.into(), key_at: at.clone(), node: blank() });
                    entries.len() - 1
                });
                &mut entries[index].node
            }
            Value::List(items) => {
                let count = items.len();
                let Some(index) = step.parse::<usize>().ok().filter(|&index| index <= count) else {
                    let cause = format!("{} is not an entry of a list of {count}", quote(step));
                    let remedy = format!("count from 0, as in fault.0.until=20; {count} adds one");
                    return Err(at.problem(cause).remedy(remedy));
                };
                if index == count {
                    items.push(blank());
                }
                &mut items[index]
            }
            _ => {
                let cause = format!("{} follows a key that holds a single value", quote(step));
                return Err(at.problem(cause));
            }
        };
        child.set(deeper, new)
    }

    /// Adds an empty table under `key`, unless something is there.
    pub(crate) fn ensure_table(&mut self, key: &str, at: Origin) {
        if let Value::Table(entries) = &mut self.value
            && entries.iter().all(|entry| entry.key != key)
        {
            entries.push(Entry {
                key: key.into(),
                key_at: at.clone(),
                node: Self::empty_table(at),
            });
        }
    }
}

pub(crate) fn too_deep(at: &Origin) -> Problem {
    at.problem(format!("a scenario nests at most {MAX_NESTING} levels deep"))
}

/// The parser limits brackets and dotted keys separately; their product would overflow the stack.
fn check_brackets(text: &str, locate: Locate) -> Result<(), Problem> {
    let mut depth = 0usize;
    for token in toml_parser::Source::new(text).lex() {
        match token.kind() {
            TokenKind::LeftSquareBracket | TokenKind::LeftCurlyBracket => depth += 1,
            TokenKind::RightSquareBracket | TokenKind::RightCurlyBracket => {
                depth = depth.saturating_sub(1);
            }
            _ => {}
        }
        if depth > MAX_NESTING {
            let at = locate(token.span().start()..token.span().end());
            return Err(too_deep(&at).remedy("close the brackets before this one"));
        }
    }
    Ok(())
}

fn convert(value: &Spanned<DeValue>, depth: usize, locate: Locate) -> Result<Node, Problem> {
    let at = locate(value.span());
    if depth > MAX_NESTING {
        return Err(too_deep(&at));
    }
    let value = match value.get_ref() {
        DeValue::String(text) => Value::Text(text.to_string()),
        DeValue::Integer(integer) => Value::Literal(
            i128::from_str_radix(integer.as_str(), integer.radix())
                .map_or_else(|_| integer.to_string(), |number| number.to_string()),
        ),
        DeValue::Float(float) => Value::Literal(float.as_str().into()),
        DeValue::Boolean(flag) => Value::Literal(flag.to_string()),
        DeValue::Datetime(date) => Value::Literal(date.to_string()),
        DeValue::Array(items) => Value::List(
            items.iter().map(|item| convert(item, depth + 1, locate)).collect::<Result<_, _>>()?,
        ),
        DeValue::Table(table) => {
            // In the order of the file, so that the first mistake is the one reported.
            let mut pairs: Vec<_> = table.iter().collect();
            pairs.sort_by_key(|(key, _)| key.span().start);
            let entries = pairs.into_iter().map(|(key, value)| {
                let node = convert(value, depth + 1, locate)?;
                Ok(Entry { key: key.get_ref().to_string(), key_at: locate(key.span()), node })
            });
            Value::Table(entries.collect::<Result<_, Problem>>()?)
        }
    };
    Ok(Node { value, at })
}

fn syntax(error: &toml::de::Error, text: &str, locate: Locate) -> Problem {
    let span = error.span().unwrap_or_default();
    // With the brackets checked, only dotted keys can reach the parser's own limit.
    if error.message().contains("recursion") {
        return too_deep(&locate(span)).remedy("look for a key with many dots");
    }
    let rest = &text[text.floor_char_boundary(span.start)..];
    let line_start = text[..text.len() - rest.len()].rfind('\n').map_or(0, |newline| newline + 1);
    let line = text[line_start..].lines().next().unwrap_or_default();
    let code = rest.split(['\n', '#']).next().unwrap_or_default();
    let remedy = if code.contains(['“', '”', '„', '‘', '’']) {
        "replace the curly quotes with straight ones: \"".into()
    } else if let Some(odd) = code.chars().find(|c| !c.is_ascii()) {
        format!("retype this line: it holds U+{:04X}, which is not ASCII", u32::from(odd))
    } else if has_thousands(line.split(['#', '"', '\'', '[', '{']).next().unwrap_or_default()) {
        "write numbers without a thousands separator".into()
    } else if error.message().contains("duplicate") {
        "give each key and [section] once; entries that repeat have double brackets".into()
    } else {
        "write `key = value` lines, with quotes around words and units: round = \"100ms\"".into()
    };
    locate(span).problem(format!("invalid TOML: {}", error.message())).remedy(remedy)
}
