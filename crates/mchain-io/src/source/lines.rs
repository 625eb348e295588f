//! Text a line or a block of lines at a time, so that a large file is never held whole.

use std::io::Read;

use mchain_core::{Cause, Error, Result, text};

use super::to_text;
use super::unpack::{Reader, unreadable};

/// Small enough to stay in a core's cache between reading and parsing.
const BLOCK_BYTES: usize = 256 << 10;
const MAX_LINE_BYTES: usize = 16 << 20;

/// One line that is not blank, without the spaces around it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Line<'a> {
    pub text: &'a str,
    pub number: u64,
}

impl Line<'_> {
    /// An error that quotes this line and says what it should have been.
    pub fn is_not(&self, expected: &str) -> Error {
        Error::input(format!("expected {expected}, but found `{}`", excerpt(self.text))).at_line(self.number)
    }
}

/// Some whole lines.
#[derive(Debug, Default)]
pub(crate) struct Block {
    pub text: String,
    pub first_line: u64,
}

/// The lines of a source that have not been read yet.
pub(crate) struct Lines {
    reader: Reader,
    /// The start of a line whose end has not been read.
    unfinished: Vec<u8>,
    text: String,
    /// Where in `text` the next line starts, and its number.
    position: usize,
    number: u64,
}

impl Lines {
    pub(super) fn new(head: Vec<u8>, reader: Reader) -> Self {
        Self { reader, unfinished: head, text: String::new(), position: 0, number: 1 }
    }

    /// The next line that is not blank, which stays unread.
    pub fn peek(&mut self) -> Result<Option<Line<'_>>> {
        Ok(self.find_line()?.map(|end| Line { text: self.text[self.position..end].trim(), number: self.number }))
    }

    /// Whether that line starts with a space.
    pub fn is_indented(&mut self) -> Result<bool> {
        Ok(self.find_line()?.is_some() && self.text[self.position..].starts_with(' '))
    }

    /// The next line that is not blank.
    pub fn next(&mut self) -> Result<Option<Line<'_>>> {
        self.next_unless(|_| false)
    }

    /// Like [`Lines::next`], but a line that `stops` stays unread and ends the input for now.
    pub fn next_unless(&mut self, stops: impl Fn(&str) -> bool) -> Result<Option<Line<'_>>> {
        let Some(end) = self.find_line()? else { return Ok(None) };
        let line = Line { text: self.text[self.position..end].trim(), number: self.number };
        if stops(line.text) {
            return Ok(None);
        }
        (self.position, self.number) = (end, self.number + 1);
        Ok(Some(line))
    }

    /// Passes over the lines that are `skipped`.
    pub fn skip_while(&mut self, skipped: impl Fn(&str) -> bool) -> Result<()> {
        while self.next_unless(|text| !skipped(text))?.is_some() {}
        Ok(())
    }

    /// The next few thousand lines, up to a line that starts with `#` and `stops`.
    pub fn next_block(&mut self, stops: impl Fn(&str) -> bool) -> Result<Option<Block>> {
        if self.peek()?.is_none_or(|line| stops(line.text)) {
            return Ok(None);
        }
        let unread = &self.text[self.position..];
        let mut length = unread.len();
        if memchr::memchr(b'#', unread.as_bytes()).is_some() {
            length = unread.split_inclusive('\n').take_while(|line| !stops(line.trim())).map(str::len).sum();
        }
        let text = if length == self.text.len() { std::mem::take(&mut self.text) } else { unread[..length].into() };
        let block = Block { text, first_line: self.number };
        self.position = self.text.len().min(self.position + length);
        self.number += memchr::memchr_iter(b'\n', block.text.as_bytes()).count() as u64;
        Ok(Some(block))
    }

    /// Moves on to a line that is not blank, and gives its end.
    fn find_line(&mut self) -> Result<Option<usize>> {
        while self.position < self.text.len() || self.refill()? {
            let unread = &self.text[self.position..];
            let length = memchr::memchr(b'\n', unread.as_bytes()).map_or(unread.len(), |end| end + 1);
            if !unread[..length].trim_start().is_empty() {
                return Ok(Some(self.position + length));
            }
            (self.position, self.number) = (self.position + length, self.number + 1);
        }
        Ok(None)
    }

    fn refill(&mut self) -> Result<bool> {
        let mut bytes = std::mem::take(&mut self.unfinished);
        loop {
            let known = bytes.len();
            bytes.reserve(BLOCK_BYTES);
            let read = self.reader.by_ref().take(BLOCK_BYTES as u64).read_to_end(&mut bytes);
            if read.map_err(|fault| unreadable(&fault))? < BLOCK_BYTES {
                self.reader = Box::new(std::io::empty());
                break;
            }
            // A carriage return at the very end may be half of a line end.
            let fresh = bytes[known..].strip_suffix(b"\r").unwrap_or(&bytes[known..]);
            if let Some(end) = memchr::memrchr2(b'\n', b'\r', fresh) {
                self.unfinished = bytes.split_off(known + end + 1);
                break;
            }
            check_length(bytes.len()).map_err(|error| error.at_line(self.number))?;
        }
        (self.text, self.position) = (to_text(bytes), 0);
        Ok(!self.text.is_empty())
    }
}

pub(super) fn check_length(line_bytes: usize) -> Result<()> {
    if line_bytes <= MAX_LINE_BYTES {
        return Ok(());
    }
    let message = format!("a line is longer than the limit of {}", text::bytes(MAX_LINE_BYTES as f64));
    Err(Cause::SizeLimit.error(message).with_help("put each row or entry on a line of its own"))
}

/// As much of `text` as a message can quote, with nothing in it that a terminal would obey.
pub(crate) fn excerpt(text: &str) -> String {
    const LONGEST: usize = 60;
    let shown = text.chars().take(LONGEST).map(|letter| if letter.is_control() { ' ' } else { letter });
    shown.chain(text.chars().nth(LONGEST).map(|_| '…')).collect()
}
