//! Putting a user's words into messages.

use qscale_report::is_layout_control;

/// Longer quotations would push the remedy off the screen.
const MAX_QUOTED_CHARS: usize = 60;
/// A word with more than one slip in so many characters is another word, not a misspelling.
const CHARS_PER_SLIP: usize = 3;

/// `text` on one line, with control characters spelt as escapes.
pub(crate) fn printable(text: &str) -> String {
    text.chars()
        .map(|c| if is_layout_control(c) { c.escape_default().to_string() } else { c.into() })
        .collect()
}

/// `text`, printable and cut short.
pub(crate) fn shorten(text: &str) -> String {
    match text.char_indices().nth(MAX_QUOTED_CHARS) {
        Some((cut, _)) => printable(&text[..cut]) + "…",
        None => printable(text),
    }
}

/// `text` in backticks, printable and cut short.
pub(crate) fn quote(text: &str) -> String {
    format!("`{}`", shorten(text))
}

/// The name that `word` most likely misspells, if one is close.
pub(crate) fn nearest<'a>(word: &str, names: &[&'a str]) -> Option<&'a str> {
    let word = word.chars().take(MAX_QUOTED_CHARS).collect::<String>().to_lowercase();
    let scored = names.iter().map(|&name| (strsim::damerau_levenshtein(&word, name), name));
    let (slips, name) = scored.min_by_key(|&(slips, _)| slips)?;
    (slips * CHARS_PER_SLIP <= word.chars().count()).then_some(name)
}

/// A remedy for an unknown word: the nearest name, or else all of them.
pub(crate) fn did_you_mean(word: &str, names: &[&str]) -> String {
    match nearest(word, names) {
        Some(name) => format!("did you mean `{name}`?"),
        None => one_of(names),
    }
}

/// A remedy that lists the choices.
pub(crate) fn one_of(names: &[&str]) -> String {
    format!("use one of: {}", names.join(", "))
}
