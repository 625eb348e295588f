//! The words of a model, and a cursor over them.

use mchain_core::{Error, Result};

use super::syntax::{Line, Name};
use crate::wording::abridged;

/// Longer symbols come before their prefixes. The operators of `system` are read as several of these.
const SYMBOLS: [&str; 29] = [
    "<=>", "=>", "->", "<=", ">=", "!=", "..", "<", ">", "=", "!", "&", "|", "+", "-", "*", "/", "^", "?", ":", ";",
    ",", "'", "(", ")", "[", "]", "{", "}",
];

const RESERVED: [&str; 26] = [
    "true",
    "false",
    "min",
    "max",
    "func",
    "ctmc",
    "stochastic",
    "dtmc",
    "probabilistic",
    "const",
    "int",
    "double",
    "bool",
    "rate",
    "prob",
    "formula",
    "label",
    "global",
    "module",
    "endmodule",
    "init",
    "endinit",
    "rewards",
    "endrewards",
    "system",
    "endsystem",
];

/// What people type from other languages, and the help.
const HABITS: [(&[&str], &str); 12] = [
    (&["=="], "write `=` to compare"),
    (&["&&", "and"], "write `&`"),
    (&["||", "or"], "write `|`"),
    (&["not"], "write `!`"),
    (&["=<"], "write `<=`"),
    (&["<>", "~="], "write `!=`"),
    (&["**"], "write `^` for a power"),
    (&["%"], "write mod(i, n) for a remainder"),
    (&["/*", "#"], "only `//` starts a comment"),
    (&[":="], "write an update as (x'=x+1)"),
    (&["’"], "write a plain ' after the variable"),
    (&["."], "a point needs digits after it, as in 5.0; a range is [0..5]"),
];

/// How deep expressions and systems may nest. It bounds the stack of parsing, compiling and evaluating.
pub(super) const MAX_DEPTH: usize = 500;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Kind {
    Word,
    Quoted,
    Int,
    Double,
    Symbol,
    Stray,
    End,
}

#[derive(Clone, Copy)]
pub(super) struct Token<'a> {
    pub kind: Kind,
    pub text: &'a str,
    pub line: Line,
    start: usize,
}

#[derive(Clone)]
pub(super) struct Cursor<'a> {
    text: &'a str,
    pub token: Token<'a>,
    previous: Token<'a>,
    depth: usize,
    /// Whether an operand may be a query, as it may in a property file.
    pub has_queries: bool,
}

fn is_word_byte(byte: &u8) -> bool {
    byte.is_ascii_alphanumeric() || *byte == b'_'
}

/// The kind and length of the token that `text` starts with.
fn scan(text: &str) -> (Kind, usize) {
    let bytes = text.as_bytes();
    let end_of =
        |start: usize, belongs: fn(&u8) -> bool| start + bytes[start..].iter().take_while(|byte| belongs(byte)).count();
    match bytes {
        [] => (Kind::End, 0),
        [b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..] => {
            let whole = end_of(0, u8::is_ascii_digit);
            let mantissa = if let [b'.', b'0'..=b'9', ..] = bytes[whole..] {
                end_of(whole + 1, u8::is_ascii_digit)
            } else {
                whole
            };
            let end = match bytes[mantissa..] {
                [b'e' | b'E', b'+' | b'-', b'0'..=b'9', ..] | [b'e' | b'E', b'0'..=b'9', ..] => {
                    end_of(mantissa + 2, u8::is_ascii_digit)
                }
                _ => mantissa,
            };
            (if end == whole { Kind::Int } else { Kind::Double }, end)
        }
        [first, ..] if is_word_byte(first) => (Kind::Word, end_of(0, is_word_byte)),
        [b'"', b'A'..=b'Z' | b'a'..=b'z' | b'_', ..] if bytes.get(end_of(1, is_word_byte)) == Some(&b'"') => {
            (Kind::Quoted, end_of(1, is_word_byte) + 1)
        }
        _ => match SYMBOLS.iter().find(|symbol| text.starts_with(**symbol)) {
            Some(symbol) => (Kind::Symbol, symbol.len()),
            None => (Kind::Stray, text.ceil_char_boundary(1)),
        },
    }
}

impl<'a> Cursor<'a> {
    /// A cursor at the first token of `text`, which starts on `line`.
    pub(super) fn new(text: &'a str, line: Line) -> Self {
        let before = Token { kind: Kind::End, text: "", line, start: 0 };
        let mut cursor = Self { text, token: before, previous: before, depth: 0, has_queries: false };
        cursor.advance();
        cursor
    }

    /// Moves on, and returns the token that it was at.
    pub(super) fn advance(&mut self) -> Token<'a> {
        let passed = &self.text[self.token.start + self.token.text.len()..];
        let mut rest = passed.trim_start();
        while rest.starts_with("//") {
            rest = rest[rest.find(['\n', '\r']).unwrap_or(rest.len())..].trim_start();
        }
        let ((kind, length), skipped) = (scan(rest), &passed[..passed.len() - rest.len()]);
        let lines = if kind == Kind::End { 0 } else { skipped.bytes().filter(|&byte| byte == b'\n').count() };
        let line = Line(self.token.line.0.map(|line| line + lines as u64));
        let next = Token { kind, text: &rest[..length], line, start: self.text.len() - rest.len() };
        self.previous = std::mem::replace(&mut self.token, next);
        self.previous
    }

    /// The token this many after the present one.
    pub(super) fn peek(&self, ahead: usize) -> Token<'a> {
        let mut cursor = self.clone();
        (0..ahead).for_each(|_| _ = cursor.advance());
        cursor.token
    }

    pub(super) fn is_at(&self, text: &str) -> bool {
        self.token.text == text
    }

    pub(super) fn follows(&self, text: &str) -> bool {
        self.previous.text == text
    }

    pub(super) fn is_on_later_line(&self) -> bool {
        self.token.line.0 > self.previous.line.0
    }

    /// Passes a symbol or a keyword, if it is next.
    pub(super) fn take(&mut self, text: &str) -> bool {
        let found = self.is_at(text);
        if found {
            self.advance();
        }
        found
    }

    pub(super) fn expect(&mut self, text: &str) -> Result<()> {
        if self.take(text) {
            return Ok(());
        }
        if text == ";" && self.is_on_later_line() {
            let what = format!("a `;` is missing after `{}`", abridged(self.previous.text));
            return Err(self.previous.line.refuse(what, "end each declaration, command and reward item with `;`"));
        }
        Err(self.unexpected(&format!("`{text}`")))
    }

    /// A name, of something that is described as `wanted`.
    pub(super) fn name(&mut self, wanted: &str) -> Result<Name> {
        match self.token {
            Token { kind: Kind::Word, text, line, .. } if RESERVED.contains(&text) => Err(line.refuse(
                format!("`{text}` is a reserved word, and stands where {wanted} should"),
                "use another name, or look for what is missing before it",
            )),
            Token { kind: Kind::Word, .. } => Ok(self.advance().into()),
            _ => Err(self.unexpected(wanted)),
        }
    }

    pub(super) fn quoted(&mut self) -> Option<Name> {
        (self.token.kind == Kind::Quoted).then(|| self.advance().into())
    }

    /// One or more of `item`, with a `separator` between them.
    pub(super) fn list<T>(&mut self, separator: &str, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.take(separator) {
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// Parses something that may hold others of its kind.
    pub(super) fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.depth == MAX_DEPTH {
            return Err(self.too_deep());
        }
        self.depth += 1;
        let parsed = parse(self);
        self.depth -= 1;
        parsed
    }

    #[cold]
    fn too_deep(&self) -> Error {
        self.token
            .line
            .refuse(format!("this is nested more than {MAX_DEPTH} deep"), "flatten it, or name parts of it as formulas")
    }

    #[cold]
    pub(super) fn unexpected(&self, wanted: &str) -> Error {
        let (token, previous) = (self.token, self.previous);
        let is_typed = |habit: &&str| {
            let is_symbol = !habit.bytes().all(|byte| is_word_byte(&byte));
            let starts_at = |token: Token<'_>| {
                token.text == *habit
                    || (is_symbol && self.text[token.start..].starts_with(habit) && token.text.len() == 1)
            };
            starts_at(token) || starts_at(previous)
        };
        let help = match HABITS.iter().find(|(habits, _)| habits.iter().any(is_typed)) {
            Some((_, help)) => (*help).to_owned(),
            None if token.text == "\"" => {
                "a quoted name has only letters, digits and `_`, and no digit first".to_owned()
            }
            None => format!("write {wanted} here"),
        };
        let what = match token.kind {
            Kind::End => format!("the text ends where {wanted} should be"),
            _ => format!("`{}` stands where {wanted} should", abridged(token.text)),
        };
        token.line.refuse(what, help)
    }
}

impl From<Token<'_>> for Name {
    fn from(token: Token<'_>) -> Self {
        Self { text: token.text.trim_matches('"').to_owned(), line: token.line }
    }
}
