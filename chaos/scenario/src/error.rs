//! What is wrong, where it was written, and how to mend it.

use std::ops::Range;
use std::rc::Rc;

use annotate_snippets::{AnnotationKind, Level, Renderer, Snippet};

use crate::quoting::{printable, shorten};
use qscale_report::is_layout_control;

/// Enough of a line after the fault to recognise it.
const MAX_SHOWN_CHARS: usize = 100;

/// A refused scenario or command. It displays without an `error:` prefix, colour or control
/// characters: as an excerpt for a place in a file, and as one line otherwise.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

/// Where a key or value was written.
#[derive(Clone, Debug)]
pub(crate) enum Origin {
    /// A byte range of the decoded file.
    File(Range<usize>),
    /// A command-line argument, ready to print.
    Argument(Rc<str>),
    /// No one place.
    Whole,
}

/// What is wrong with a key or a value, and where it was written.
#[derive(Debug)]
pub struct Problem {
    at: Origin,
    cause: String,
    remedy: Option<String>,
}

impl Origin {
    pub(crate) fn argument(text: &str) -> Self {
        Self::Argument(shorten(text).into())
    }

    pub(crate) fn problem(&self, cause: impl Into<String>) -> Problem {
        Problem { at: self.clone(), cause: cause.into(), remedy: None }
    }
}

impl Error {
    /// Something is wrong with the file `name` as a whole.
    pub(crate) fn in_file(name: &str, cause: impl std::fmt::Display) -> Self {
        Self(printable(&format!("{name}: {cause}")))
    }
}

impl Problem {
    pub(crate) fn remedy(self, remedy: impl Into<String>) -> Self {
        Self { remedy: Some(remedy.into()), ..self }
    }

    pub(crate) fn into_line(self) -> Error {
        let place = match &self.at {
            Origin::Argument(argument) => format!("{argument}: "),
            Origin::File(_) | Origin::Whole => String::new(),
        };
        let remedy = self.remedy.map(|remedy| format!("; {remedy}")).unwrap_or_default();
        Error(printable(&format!("{place}{}{remedy}", self.cause)))
    }

    /// Shows the line of `text`, the file `name`, if the problem is there.
    pub(crate) fn render(self, name: &str, text: &str) -> Error {
        let Origin::File(span) = &self.at else { return self.into_line() };
        let start = text.floor_char_boundary(span.start);
        let line_start = text[..start].rfind('\n').map_or(0, |newline| newline + 1);
        let tail = text[start..].split('\n').next().unwrap_or_default();
        let (marked, after) = tail.split_at(tail.floor_char_boundary(span.len()));

        let mut line: String = visible(&text[line_start..start]).collect();
        let mark_start = line.len();
        line.extend(visible(marked).take(MAX_SHOWN_CHARS));
        let mark = mark_start..line.len();
        line.extend(visible(after).take(MAX_SHOWN_CHARS));

        let snippet = Snippet::source(line)
            .path(printable(name))
            .line_start(1 + text[..start].matches('\n').count())
            .annotation(AnnotationKind::Primary.span(mark));
        let report = Level::ERROR
            .no_name()
            .primary_title(printable(&self.cause))
            .element(snippet)
            .elements(self.remedy.map(|remedy| Level::HELP.message(printable(&remedy))));
        Error(Renderer::plain().render(&[report]))
    }
}

/// One character for each of `text`, so that columns stay right.
fn visible(text: &str) -> impl Iterator<Item = char> {
    text.chars().map(|c| match c {
        '\t' => ' ',
        c if is_layout_control(c) => char::REPLACEMENT_CHARACTER,
        c => c,
    })
}
