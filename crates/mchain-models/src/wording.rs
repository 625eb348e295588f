//! How messages quote a model and suggest a name.

use mchain_core::text;

/// The longest piece of input that a message repeats.
const QUOTED_CHARS: usize = 60;

/// `text`, cut short if it would swamp a message.
pub(crate) fn abridged(text: &str) -> String {
    match text.char_indices().nth(QUOTED_CHARS) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.to_owned(),
    }
}

/// The part of `text` around a `column`, counted from 0 in characters.
pub(crate) fn excerpt(text: &str, column: usize) -> String {
    let skipped = column.saturating_sub(QUOTED_CHARS / 2);
    let shown: String = text.chars().skip(skipped).take(QUOTED_CHARS + 1).collect();
    format!("{}{}", if skipped > 0 { "…" } else { "" }, abridged(&shown))
}

/// The help for a `word` that is none of `known`, which are called `plural`.
pub(crate) fn suggestion<'a>(word: &str, plural: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    const LISTED: usize = 20;
    let known: Vec<_> = known.into_iter().collect();
    match text::nearest(word, known.iter().copied()) {
        Some(near) => format!("did you mean `{near}`?"),
        None if known.is_empty() => format!("there are no {plural}"),
        None if known.len() > LISTED => format!("the {plural} are {}, …", known[..LISTED].join(", ")),
        None => format!("the {plural} are {}", known.join(", ")),
    }
}
