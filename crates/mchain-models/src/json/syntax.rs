//! What a model file may have beyond JSON, and the errors of what it may not.

use mchain_core::{Error, Result};
use serde_json::error::Category;

use crate::wording::excerpt;

/// `text` with spaces for its comments and trailing commas, so that every line and column stays where it is.
pub(super) fn blank_extensions(text: &str) -> Result<Vec<u8>> {
    let mut bytes = text.as_bytes().to_vec();
    // The last byte that is neither space nor comment, and its place if it is a comma that follows a value.
    let (mut at, mut previous, mut comma) = (0, b'[', None);
    while let Some(&byte) = bytes.get(at) {
        let comment = match bytes[at..] {
            [b'/', b'/', ..] => text[at..].find(['\n', '\r']).unwrap_or(text.len() - at),
            [b'/', b'*', ..] => {
                let never_closed = || located(text, at, "this comment is never closed", "end it with */");
                text[at + 2..].find("*/").ok_or_else(never_closed)? + 4
            }
            _ => 0,
        };
        bytes[at..at + comment].iter_mut().filter(|byte| **byte != b'\n').for_each(|byte| *byte = b' ');
        if comment > 0 || byte.is_ascii_whitespace() {
            at += comment.max(1);
            continue;
        }
        if let (Some(comma), b']' | b'}') = (comma, byte) {
            bytes[comma] = b' ';
        }
        comma = (byte == b',' && !b"[{,:".contains(&previous)).then_some(at);
        previous = byte;
        at += 1;
        while let (b'"', Some(&inside)) = (byte, bytes.get(at)) {
            at += if inside == b'\\' { 2 } else { 1 };
            if inside == b'"' {
                break;
            }
        }
    }
    Ok(bytes)
}

/// What `serde_json` found wrong with `text`, with the line and advice that fits it.
pub(super) fn syntax_error(text: &str, fault: &serde_json::Error) -> Error {
    let message = fault.to_string();
    let what = message.rsplit_once(" at line ").map_or(message.as_str(), |(what, _)| what);
    let line_start: usize = text.split_inclusive('\n').take(fault.line().saturating_sub(1)).map(str::len).sum();
    // A fault at the end of a line is reported in column 0 of the next.
    let at = text.floor_char_boundary((line_start + fault.column()).saturating_sub(1));
    match fault.classify() {
        Category::Eof => Error::input("the JSON ends too soon")
            .at_line(fault.line() as u64)
            .with_help("close every bracket and string; the file may be cut short"),
        Category::Data => located(text, at, what, "keep one of them"),
        _ if what.starts_with("recursion") => located(text, at, "the JSON is nested 128 deep", "no model needs that"),
        _ => located(text, at, what, advice(what, &text[..at], &text[at..])),
    }
}

fn advice(what: &str, before: &str, rest: &str) -> &'static str {
    let word = &text_of_word(before, rest).to_ascii_lowercase();
    let follows_value = what.starts_with("expected `,`");
    match rest.chars().next().unwrap_or_default() {
        _ if what.starts_with("control character") => "close the string on its own line, with a double quote",
        _ if what.contains("escape") => "write a backslash in a string twice",
        _ if what.starts_with("number out of range") => "a number is at most about 1.8e308",
        '\'' | '“' | '”' | '‘' | '’' => "write strings and keys in plain double quotes",
        '`' if rest.starts_with("```") => "remove the lines of Markdown around the model",
        '#' => "start a comment with //",
        '%' if follows_value => "write 50% as 0.5",
        '=' => "write `:` between a key and its value",
        ';' => "part items with commas",
        ',' => "leave out the extra comma, or put a value before it",
        _ if what.starts_with("trailing") => "a model is one object; look for a closing brace that comes too soon",
        _ if what.starts_with("expected `:`") => "write `:` between a key and its value",
        _ if what.starts_with("key must be") && before.ends_with(',') && rest.starts_with(char::is_numeric) => {
            "write a decimal point, as in 0.5"
        }
        _ if what.starts_with("key must be") => "write a key in double quotes; only a list holds values without keys",
        _ if ["true", "false", "none", "null"].contains(&word.as_str()) => "write true, false and null in lower case",
        _ if ["nan", "inf", "infinity"].contains(&word.as_str()) => {
            "numbers are finite; a size with no limit is \"unbounded\""
        }
        ']' | '}' if follows_value => "this bracket does not match the one that is open",
        '"' | '{' | '[' | '0'..='9' if follows_value => "put a comma before this",
        '.' | '+' if !follows_value => "write a number as 0.5 or 5e-1, with a digit first",
        _ if what.starts_with("invalid number") => {
            "write a number as 0.5 or 5e-1: digits on both sides of a point, and no leading zero"
        }
        '(' if !follows_value => "write a list in square brackets, and an expression in double quotes",
        ']' | '}' => "put a value here",
        _ => "write a name or an expression in double quotes, as in \"1/3\"",
    }
}

/// The letters on both sides of the place between `before` and `rest`.
fn text_of_word(before: &str, rest: &str) -> String {
    let is_other = |next: char| !next.is_alphabetic();
    [before.rsplit(is_other).next(), rest.split(is_other).next()].into_iter().flatten().collect()
}

/// An error at a byte of `text`, which quotes its line.
fn located(text: &str, at: usize, what: &str, help: &str) -> Error {
    let start = text[..at].rfind('\n').map_or(0, |end| end + 1);
    let (line, column) = (text[start..].lines().next().unwrap_or_default(), text[start..at].chars().count());
    Error::input(format!("column {}: {what}, in `{}`", column + 1, excerpt(line, column).trim()))
        .at_line(1 + text[..at].matches('\n').count() as u64)
        .with_help(help)
}
