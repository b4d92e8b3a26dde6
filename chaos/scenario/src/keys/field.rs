//! One value, read as the type and range that its key needs.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use crate::error::Problem;
use crate::limits::{BANDWIDTH, DELAY, LENGTH, MAX_EPOCH};
use crate::quoting::{did_you_mean, quote};
use crate::tree::{Node, Value};
use crate::units::{
    has_thousands, parse_bits, parse_duration, parse_share, parse_size, show_duration, show_size,
};
use crate::{Keyword, Length, Offset};
use qscale_report::is_layout_control;

/// A value, and the key that messages call it by.
#[derive(Clone, Copy)]
pub(crate) struct Field<'a> {
    pub key: &'static str,
    pub node: &'a Node,
}

impl<'a> Field<'a> {
    pub(crate) fn problem(self, cause: impl Into<String>) -> Problem {
        self.node.at.problem(cause)
    }

    /// "`key` must be `wanted`, not" what it is.
    pub(crate) fn must_be(self, wanted: impl Display) -> Problem {
        let found = match &self.node.value {
            Value::Text(text) | Value::Word(text) if text.is_empty() => "empty".into(),
            Value::Text(text) | Value::Literal(text) | Value::Word(text) => quote(text),
            Value::List(_) => "a list".into(),
            Value::Table(_) => "a table".into(),
        };
        let comma = match self.text().is_some_and(has_thousands) {
            true => " (write numbers without a thousands separator)",
            false => "",
        };
        self.problem(format!("`{}` must be {wanted}, not {found}{comma}", self.key))
    }

    /// The spelling of a single value, quoted or not.
    pub(crate) fn text(self) -> Option<&'a str> {
        match &self.node.value {
            Value::Text(text) | Value::Literal(text) | Value::Word(text) => Some(text.trim()),
            Value::List(_) | Value::Table(_) => None,
        }
    }

    /// A number or a boolean, which TOML writes without quotes.
    fn bare<T>(self, wanted: &str, parse: impl Fn(&str) -> Option<T>) -> Result<T, Problem> {
        match (self.text().and_then(parse), &self.node.value) {
            (Some(_), Value::Text(_)) => Err(self
                .problem(format!("`{}` must be {wanted}, not text", self.key))
                .remedy("remove the quotes")),
            (Some(value), _) => Ok(value),
            (None, _) => Err(self.must_be(wanted)),
        }
    }

    pub(crate) fn flag(self) -> Result<bool, Problem> {
        self.bare("true or false", |text| text.parse().ok())
    }

    pub(crate) fn integer<T>(self, range: RangeInclusive<T>) -> Result<T, Problem>
    where
        T: TryFrom<u64> + PartialOrd + Display,
    {
        let wanted = format!("a whole number from {} to {}", range.start(), range.end());
        self.bare(&wanted, |text| {
            T::try_from(text.parse().ok()?).ok().filter(|number| range.contains(number))
        })
    }

    pub(crate) fn epoch(self) -> Result<u64, Problem> {
        self.integer(1..=MAX_EPOCH)
    }

    /// The end of something that begins in epoch `from`.
    pub(crate) fn epoch_after(self, from: u64) -> Result<u64, Problem> {
        match self.epoch()? {
            until if until > from => Ok(until),
            _ => Err(self.must_be(format!("later than `from`, which is {from}")).remedy(format!(
                "it ends as epoch `until` begins, so until = {} lasts one epoch",
                from + 1
            ))),
        }
    }

    pub(crate) fn share(self) -> Result<f64, Problem> {
        self.text().and_then(parse_share).ok_or_else(|| {
            self.must_be("a share from 0 to 1").remedy("write a tenth as 0.1 or \"10%\"")
        })
    }

    pub(crate) fn size<T>(self, range: RangeInclusive<T>) -> Result<T, Problem>
    where
        T: TryFrom<u64> + Into<u64> + PartialOrd + Copy,
    {
        let bytes = self.text().and_then(parse_size);
        bytes
            .and_then(|bytes| T::try_from(bytes).ok())
            .filter(|size| range.contains(size))
            .ok_or_else(|| {
                let [min, max] = [*range.start(), *range.end()].map(|end| show_size(end.into()));
                let problem = self.must_be(format!("a size from {min} to {max}"));
                match bytes {
                    Some(_) => problem,
                    None => problem.remedy(
                        "give bytes, as a number or with a unit such as kB, KiB, MB or MiB",
                    ),
                }
            })
    }

    /// Bytes per second, and a warning if the unit could have meant bits.
    pub(crate) fn bandwidth(self) -> Result<(u64, Option<String>), Problem> {
        let Some(text) = self.text() else { return self.size(BANDWIDTH).map(|size| (size, None)) };
        if let Some(bits) = parse_bits(text) {
            let remedy = format!("it is {bits} bits a second");
            let bytes = self.with(&self.word(&(bits / 8).to_string())).size(BANDWIDTH);
            return bytes.map(|bytes| (bytes, None)).map_err(|problem| problem.remedy(remedy));
        }
        let size = text.strip_suffix("/s").or(text.strip_suffix("ps")).unwrap_or(text);
        let bytes = self.with(&self.word(size)).size(BANDWIDTH)?;
        let doubt = size.strip_suffix('b').map(|amount| {
            let (text, bits) = (quote(text), quote(&format!("{amount}bit/s")));
            format!("reads {text} as {bytes} bytes a second; for bits, write {bits}")
        });
        Ok((bytes, doubt))
    }

    /// A number of epochs, or a time.
    pub(crate) fn length(self) -> Result<Length, Problem> {
        let remedy = "write epochs as a number, as in 10, or a time with its unit, as in \"3s\"";
        match self.text().filter(|text| text.ends_with(char::is_alphabetic)) {
            Some(_) => self.duration(LENGTH).map(Length::Time).map_err(|it| it.remedy(remedy)),
            None => self.epoch().map(Length::Epochs),
        }
    }

    pub(crate) fn duration(self, range: RangeInclusive<Duration>) -> Result<Duration, Problem> {
        self.duration_in(self.text().unwrap_or_default(), range, "\"100ms\" or \"2s\"")
    }

    /// `50ms..900ms`, or one duration for both ends.
    pub(crate) fn span(self) -> Result<RangeInclusive<Duration>, Problem> {
        const EXAMPLES: &str = "\"200ms\", or \"50ms..900ms\" for a range";
        let text = self.text().unwrap_or_default();
        let (min, max) = text.split_once("..").unwrap_or((text, text));
        let min = self.duration_in(min, DELAY, EXAMPLES)?;
        let max = self.duration_in(max, DELAY, EXAMPLES)?;
        if min > max {
            return Err(self.must_be("a rising range").remedy("put the shorter duration first"));
        }
        Ok(min..=max)
    }

    pub(crate) fn offset(self) -> Result<Offset, Problem> {
        let text = self.text().unwrap_or_default();
        let amount = text.strip_prefix(['+', '-']).unwrap_or(text);
        let by = self.duration_in(amount, DELAY, "\"30ms\" for ahead or \"-30ms\" for behind")?;
        Ok(if text.starts_with('-') { Offset::Behind(by) } else { Offset::Ahead(by) })
    }

    fn duration_in(
        self,
        text: &str,
        range: RangeInclusive<Duration>,
        examples: &str,
    ) -> Result<Duration, Problem> {
        let duration = parse_duration(text);
        duration.filter(|duration| range.contains(duration)).ok_or_else(|| {
            let (min, max) = (show_duration(*range.start()), show_duration(*range.end()));
            let problem = self.must_be(format!("a duration from {min} to {max}"));
            match duration {
                Some(_) => problem,
                None => problem.remedy(format!("write it with a unit, as in {examples}")),
            }
        })
    }

    pub(crate) fn path(self) -> Result<PathBuf, Problem> {
        match &self.node.value {
            Value::Text(path) if path.contains(char::REPLACEMENT_CHARACTER) => Err(self
                .problem(format!("`{}` holds bytes that are not UTF-8", self.key))
                .remedy("retype it and save the file as UTF-8")),
            Value::Text(path) | Value::Word(path)
                if !path.is_empty() && !path.contains(is_layout_control) =>
            {
                Ok(path.into())
            }
            _ => Err(self.must_be("the name of a file")),
        }
    }

    pub(crate) fn keyword<T: Keyword>(self) -> Result<T, Problem> {
        self.choice(T::ALL, |choice| choice.name())
    }

    /// The one of `choices` that it names.
    pub(crate) fn choice<T: Copy>(
        self,
        choices: &[T],
        name: impl Fn(&T) -> &'static str,
    ) -> Result<T, Problem> {
        let word = self.text();
        choices.iter().copied().find(|choice| Some(name(choice)) == word).ok_or_else(|| {
            let names: Vec<_> = choices.iter().map(name).collect();
            let problem = match word {
                Some(word) => self.problem(format!("`{}` cannot be {}", self.key, quote(word))),
                None => self.must_be("one word"),
            };
            problem.remedy(did_you_mean(word.unwrap_or_default(), &names))
        })
    }

    /// Reads each item of a list. On the command line, `separator` stands between the items.
    pub(crate) fn list<T>(
        self,
        separator: char,
        max: usize,
        example: &str,
        read: impl Fn(Field) -> Result<T, Problem>,
    ) -> Result<Vec<T>, Problem> {
        let words: Vec<Node>;
        let items = match &self.node.value {
            Value::List(items) => items,
            Value::Word(text) => {
                words = text.split(separator).take(max + 1).map(|word| self.word(word)).collect();
                &words
            }
            _ => return Err(self.must_be("a list").remedy(format!("write it like {example}"))),
        };
        if let Some(extra) = items.get(max) {
            return Err(extra.at.problem(format!("`{}` lists at most {max} items", self.key)));
        }
        items.iter().map(|item| read(self.with(item))).collect()
    }

    /// Reads one word, several with commas between them, or a list that is not empty.
    pub(crate) fn words<T>(
        self,
        max: usize,
        example: &str,
        read: impl Fn(Field) -> Result<T, Problem>,
    ) -> Result<Vec<T>, Problem> {
        let word = self.text().map(|text| self.word(text));
        let items = self.with(word.as_ref().unwrap_or(self.node)).list(',', max, example, read)?;
        let empty =
            || self.problem(format!("`{}` is empty", self.key)).remedy("leave it out for all");
        if items.is_empty() { Err(empty()) } else { Ok(items) }
    }

    /// Another value under the same key.
    pub(crate) fn with(self, node: &Node) -> Field<'_> {
        Field { key: self.key, node }
    }

    fn word(self, text: &str) -> Node {
        Node { value: Value::Word(text.into()), at: self.node.at.clone() }
    }
}
