//! Splitting a row into cells.
//!
//! The `csv` crate has no runs of spaces as a delimiter, and no quotes after a space. Real tables have both.

use std::borrow::Cow;

/// Ends a row but not a line. Decoded text has none of its own.
pub(super) const ROW_BREAK: char = '\r';

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Delimiter {
    /// One of these between two cells, either of which may be empty.
    Byte(u8),
    /// Any run of spaces and tabs.
    Blanks,
}

impl Delimiter {
    pub const TAB: Self = Self::Byte(b'\t');
    pub const SEMICOLON: Self = Self::Byte(b';');
    pub const COMMA: Self = Self::Byte(b',');
    pub const BAR: Self = Self::Byte(b'|');
    /// Those that are tried. Of two that do equally well, the earlier is taken.
    pub const USUAL: [Self; 5] = [Self::TAB, Self::SEMICOLON, Self::COMMA, Self::BAR, Self::Blanks];

    fn ends_cell(self, byte: u8) -> bool {
        is_row_end(byte) || self == Self::Byte(byte) || (self == Self::Blanks && (byte == b' ' || byte == b'\t'))
    }

    fn skip_padding(self, text: &str) -> &str {
        text.trim_start_matches(|letter: char| match letter {
            '\n' | ROW_BREAK => false,
            '\t' => self != Self::TAB,
            _ => is_padding(letter),
        })
    }
}

fn is_row_end(byte: u8) -> bool {
    byte == b'\n' || byte == ROW_BREAK as u8
}

/// Text pasted from a page or joined from files brings along characters of no width.
fn is_padding(letter: char) -> bool {
    letter.is_whitespace() || matches!(letter, '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{feff}')
}

/// The cells of the row with which some text starts, without their quotes and padding.
#[derive(Clone)]
pub(crate) struct Cells<'a> {
    rest: &'a str,
    delimiter: Delimiter,
    /// How many more cells may follow.
    left: usize,
}

impl<'a> Cells<'a> {
    pub(super) fn new(text: &'a str, delimiter: Delimiter, columns: usize) -> Self {
        Self { rest: text, delimiter, left: columns }
    }

    /// The text after the cells that have been read.
    pub(super) fn rest(&self) -> &'a str {
        self.rest
    }

    /// The quoted cell at the start of `text`, and what follows it. A stray quote is part of a plain cell.
    fn quoted(&self, text: &'a str) -> Option<(Cow<'a, str>, &'a str)> {
        let inside = text.strip_prefix('"')?;
        let mut end = inside.find('"')?;
        while inside[end + 1..].starts_with('"') {
            end += 2 + inside[end + 2..].find('"')?;
        }
        let (cell, after) = (inside[..end].trim_matches(is_padding), &inside[end + 1..]);
        let after = if self.delimiter == Delimiter::Blanks { after } else { self.delimiter.skip_padding(after) };
        let cell = if cell.contains('"') { cell.replace("\"\"", "\"").into() } else { cell.into() };
        after.bytes().next().is_none_or(|byte| self.delimiter.ends_cell(byte)).then_some((cell, after))
    }

    fn plain(&self, text: &'a str) -> (Cow<'a, str>, &'a str) {
        let length = text.bytes().position(|byte| self.delimiter.ends_cell(byte)).unwrap_or(text.len());
        (text[..length].trim_end_matches(is_padding).into(), &text[length..])
    }
}

impl<'a> Iterator for Cells<'a> {
    type Item = Cow<'a, str>;

    fn next(&mut self) -> Option<Self::Item> {
        self.left = self.left.checked_sub(1)?;
        let text = self.delimiter.skip_padding(self.rest);
        let (cell, after) = self.quoted(text).unwrap_or_else(|| self.plain(text));
        if after.bytes().next().is_none_or(is_row_end) {
            self.left = 0;
        }
        self.rest = after.get(1..).unwrap_or_default();
        let is_trailing_space = self.delimiter == Delimiter::Blanks && after.len() == text.len();
        (!is_trailing_space).then_some(cell)
    }
}
