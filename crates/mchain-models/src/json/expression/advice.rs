//! What people type from other languages, and how it is written here.

/// Symbols, longer ones before their prefixes.
const SYMBOLS: [(&[&str], &str); 17] = [
    (&["=<", "≤"], "write `<=`"),
    (&["=>", "≥"], "write `>=`, or !a || b for \"a implies b\""),
    (&["<>", "~=", "/=", "=!", "!==", "≠"], "write `!=`"),
    (&["+=", "-=", "++", "--"], "give the new value in full, as in \"then\": {\"q\": \"q + 1\"}"),
    (
        &["'", "’", ":=", "<-"],
        "the variable is the key and its new value the expression, as in \"then\": {\"q\": \"q + 1\"}",
    ),
    (&["**"], "write `^` for a power"),
    (&["²", "³"], "write `^` for a power"),
    (&["//"], "write floor(a / b) to round a quotient down"),
    (&["===", "="], "write `==` to compare"),
    (&["&", "∧"], "write `&&`"),
    (&["|", "∨"], "write `||`"),
    (&["~", "¬"], "write `!`"),
    (&["?"], "write if(condition, then, otherwise)"),
    (&["%"], "`%` is a remainder; write 50% as 0.5"),
    (&["×", "·"], "write `*`"),
    (&["÷"], "write `/`"),
    (&["−", "–"], "write a plain `-`"),
];

const WORDS: [(&[&str], &str); 14] = [
    (&["not"], "write `!`, as in !(q > 0)"),
    (&["and"], "write `&&`"),
    (&["or"], "write `||`"),
    (&["mod", "rem"], "write a % b"),
    (&["pow", "power"], "write a ^ b"),
    (&["choose", "comb", "nchoosek", "binom"], "write binomial(n, k)"),
    (&["ln"], "`log` is the natural logarithm"),
    (&["log2", "log10"], "write log(x) / log(base)"),
    (&["round"], "write floor(x + 0.5)"),
    (&["true", "false"], "write `true` and `false` in lower case"),
    (&["if", "ifelse", "iif", "then", "else"], "write if(condition, then, otherwise)"),
    (&["range"], "write the count alone, as in sum(q[i] for i in k)"),
    (&["len", "length"], "a list has no length to ask for; keep it in a parameter"),
    (&["inf", "infinity", "infinite", "unlimited"], "numbers are finite; a size with no limit is \"unbounded\""),
];

/// The help for a symbol that is out of place at the start of `rest`. It may have begun in the text `before`.
pub(super) fn for_symbol(before: &str, rest: &str) -> Option<&'static str> {
    let straddles = |symbol: &str| {
        let mut splits = symbol.char_indices().map(|(split, _)| symbol.split_at(split));
        splits.any(|(start, end)| before.ends_with(start) && rest.starts_with(end))
    };
    let is_here = |symbol: &&str| match *symbol {
        // These read as operators, so the fault comes after them.
        "%" | "++" | "--" => before.trim_end().ends_with(symbol),
        _ => straddles(symbol),
    };
    SYMBOLS.iter().find(|(symbols, _)| symbols.iter().any(is_here)).map(|&(_, help)| help)
}

pub(super) fn for_word(word: &str) -> Option<&'static str> {
    WORDS.iter().find(|(words, _)| words.iter().any(|known| known.eq_ignore_ascii_case(word))).map(|&(_, help)| help)
}
