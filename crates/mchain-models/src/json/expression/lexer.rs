//! The words of an expression.

/// Longer symbols come before their prefixes.
const SYMBOLS: [&str; 20] =
    ["&&", "||", "==", "!=", "<=", ">=", "<", ">", "!", "+", "-", "*", "/", "%", "^", "(", ")", "[", "]", ","];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Token<'a> {
    /// Text that starts like a number, and may not be one.
    Number(&'a str),
    /// A name, or several joined by dots.
    Name(&'a str),
    /// Any name, with the backquotes around it.
    Quoted(&'a str),
    Symbol(&'a str),
    Stray(&'a str),
    End,
}

impl<'a> Token<'a> {
    /// The token that `text` starts with.
    pub(super) fn first_of(text: &'a str) -> Self {
        let Some(first) = text.chars().next() else { return Self::End };
        if first.is_ascii_digit() || first == '.' {
            Self::Number(&text[..number_length(text.as_bytes())])
        } else if first.is_alphabetic() || first == '_' {
            let is_letter = |next: char| next.is_alphanumeric() || next == '_';
            let goes_on =
                |(at, next): (usize, char)| is_letter(next) || (next == '.' && text[at + 1..].starts_with(is_letter));
            Self::Name(&text[..text.char_indices().find(|&next| !goes_on(next)).map_or(text.len(), |(end, _)| end)])
        } else if let Some(length) = text.strip_prefix('`').and_then(|rest| rest.find('`')) {
            Self::Quoted(&text[..length + 2])
        } else {
            let symbol = SYMBOLS.into_iter().find(|symbol| text.starts_with(symbol));
            symbol.map_or(Self::Stray(&text[..first.len_utf8()]), Self::Symbol)
        }
    }

    pub(super) fn text(self) -> &'a str {
        match self {
            Self::Number(text) | Self::Name(text) | Self::Quoted(text) | Self::Symbol(text) | Self::Stray(text) => text,
            Self::End => "",
        }
    }
}

fn number_length(text: &[u8]) -> usize {
    let digits_end =
        |start: usize| start + text[start..].iter().take_while(|&&next| next.is_ascii_digit() || next == b'.').count();
    let mantissa = digits_end(0);
    match text[mantissa..] {
        [b'e' | b'E', b'+' | b'-', b'0'..=b'9', ..] | [b'e' | b'E', b'0'..=b'9', ..] => digits_end(mantissa + 2),
        _ => mantissa,
    }
}

/// Whether an expression can refer to something by this name.
pub(super) fn is_name(text: &str) -> bool {
    Token::first_of(text) == Token::Name(text) && !text.contains('.') && !matches!(text, "true" | "false")
}
