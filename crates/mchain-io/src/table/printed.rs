//! Matrices as programs print them and as source code holds them: `[[1, 2], [3, 4]]`, or `P = [1 2; 3 4];`.

use std::borrow::Cow;

use mchain_core::{Error, Result};

use super::cells::ROW_BREAK;
use super::numerals::is_number;
use crate::number;

/// How many lines are looked at for a form that is not read.
const OPENING_LINES: usize = 50;
/// A longer text, in bytes, is no print.
const LONGEST_PRINT: usize = 1 << 20;

/// A form that is not read: how a line gives it away, what it is, and the help.
type Form = (fn(&str) -> bool, &'static str, &'static str);

const UNREAD: [Form; 5] = [
    (|line| R_CALLS.iter().any(|call| line.contains(call)), "R source code", "run it, and use `write.csv(P, 'P.csv')`"),
    (|line| line.contains("\\begin{"), "LaTeX", "keep only the numbers, with a row a line and commas for `&`"),
    (is_networkx_edge, "NetworkX's list of edges and their data", "write it with `data=False` or `data=[\"weight\"]`"),
    (is_sparse_entry, "a print of a sparse matrix", "save it as Matrix Market, or list the edges as `from,to,rate`"),
    (|line| line.starts_with("Columns 1 "), "a print wrapped in blocks of columns", "use `writematrix` or `csvwrite`"),
];
const R_CALLS: [&str; 5] = ["rbind(", "cbind(", "matrix(c(", "structure(c(", "<- matrix("];

/// `text` as plain rows, each on the line where it began.
pub(super) fn plain(text: &str) -> Result<Cow<'_, str>> {
    for (line, number) in text.lines().map(str::trim).zip(1..).take(OPENING_LINES) {
        if let Some((_, what, help)) = UNREAD.iter().find(|(shows, ..)| !line.starts_with(['#', '%']) && shows(line)) {
            return Err(Error::input(format!("this is {what}, not a table")).with_help(*help).at_line(number));
        }
    }
    let mut text = Cow::Borrowed(text);
    for rewrite in [without_output_marks, unbracketed, with_quoted_names] {
        if let Some(plainer) = rewrite(&text) {
            text = plainer.into();
        }
    }
    Ok(text)
}

/// An aligned print, with quotes around its names if they hold spaces. The header shows where each name ends.
fn with_quoted_names(text: &str) -> Option<String> {
    let text = Some(text).filter(|text| text.len() < LONGEST_PRINT && !text.contains(['"', '\t', ROW_BREAK]))?;
    let lines: Vec<_> = text.trim_end().lines().map(|line| Vec::from_iter(line.split_whitespace())).collect();
    let numbers = lines.last()?.iter().rev().take_while(|word| is_number(word)).count();
    (2..=numbers.min(lines.len() - 1)).rev().take(2).find_map(|size| {
        let (above, rows) = lines.split_at(lines.len() - size);
        let names: Vec<_> = rows.iter().map(|row| &row[..row.len().saturating_sub(size)]).collect();
        let words = names.concat();
        let is_header = |line: &Vec<_>| words.len() > size && !is_number(words[0]) && line.ends_with(&words);
        let header = above.iter().rposition(is_header)?;
        let quoted: Vec<_> = names.iter().map(|name| format!("\"{}\"", name.join(" "))).collect();
        let mut plain: Vec<_> = above.iter().map(|line| line.join(" ")).collect();
        plain[header] = above[header][..above[header].len() - words.len()].join(" ") + " " + &quoted.join(" ");
        plain.extend((0..size).map(|row| format!("{} {}", quoted[row], rows[row][names[row].len()..].join(" "))));
        Some(plain.join("\n"))
    })
}

/// `(0, 1) 0.5`, as SciPy and MATLAB print an entry, or Octave's `(1, 2) -> 0.5`.
fn is_sparse_entry(line: &str) -> bool {
    let Some((place, value)) = line.strip_prefix('(').and_then(|rest| rest.split_once(')')) else { return false };
    let is_place = place.split(',').map(|index| number::whole(index.trim()).is_some()).eq([true; 2]);
    is_place && number::value_of(value.trim().trim_start_matches("->").trim()).is_some()
}

/// `a b {}` or `a b {'weight': 2}`.
fn is_networkx_edge(line: &str) -> bool {
    line.split_once('{').is_some_and(|(ends, data)| ends.len() > 2 && (data == "}" || data.starts_with('\'')))
}

/// knitr puts `##` or `#>` before each line that R prints.
fn without_output_marks(text: &str) -> Option<String> {
    let unmarked = |line| match str::trim_start(line) {
        line if line.is_empty() || line.starts_with("```") => Some(""),
        line => line.strip_prefix("##").or_else(|| line.strip_prefix("#>")),
    };
    Some(text.lines().map(unmarked).collect::<Option<Vec<_>>>()?.join("\n"))
}

/// `line` up to a comment. A `%` after a digit is a percentage.
fn uncommented(line: &str) -> &str {
    let starts_comment = |&(at, mark): &(usize, &str)| match mark {
        "%" => !line[..at].ends_with(|last: char| last.is_ascii_digit()),
        "/" => line[at..].starts_with("//"),
        _ => true,
    };
    line.match_indices(['#', '%', '/']).find(starts_comment).map_or(line, |(at, _)| &line[..at]).trim_end()
}

/// A matrix in brackets or braces as rows of words, if `text` is one.
pub(crate) fn unbracketed(text: &str) -> Option<String> {
    let is_lead = |line: &str| line.is_empty() || line.ends_with(['=', '(']) || line.starts_with("import ");
    let lead = text.lines().map(uncommented).find(|line| !is_lead(line))?;
    lead.split_once(['[', '{']).filter(|(before, _)| is_lead(before.trim()))?;

    let code = text.lines().map(uncommented).collect::<Vec<_>>().join("\n").replace('{', "[").replace('}', "]");
    let (open, close) = (code.find('[')?, code.rfind(']')?);
    let (literal, after) = (code.get(open..=close)?, code[close + 1..].trim_matches([')', ';', ',', ' ', '\n']));
    // A quote or a dot after the brackets would transpose or scale what is in them.
    let is_type = |name: &str| name.chars().all(|letter| letter.is_alphanumeric() || "._'\"".contains(letter));
    if !after.is_empty() && !after.strip_prefix("dtype=").is_some_and(is_type) {
        return None;
    }
    let is_nested = literal[1..].trim_start().starts_with('[');
    let row_depth = 1 + usize::from(is_nested);
    let mut rows = "\n".repeat(code[..open].matches('\n').count());
    let (mut depth, mut wrapped_lines) = (0_usize, 0);
    for letter in literal.chars() {
        match letter {
            '[' if depth < row_depth => depth += 1,
            '[' => return None,
            // NumPy wraps a long row, while in MATLAB a new line is a new row unless `...` goes before it.
            '\n' if (is_nested && depth == row_depth) || (!is_nested && rows.ends_with("...")) => {
                rows.truncate(rows.len() - if is_nested { 0 } else { "...".len() });
                wrapped_lines += 1;
                rows.push(' ');
            }
            ']' | ';' | '\n' => {
                depth = depth.checked_sub(usize::from(letter == ']'))?;
                rows.push(if letter == '\n' { letter } else { ROW_BREAK });
                rows.extend(std::iter::repeat_n('\n', std::mem::take(&mut wrapped_lines)));
            }
            ',' => rows.push(' '),
            _ if depth == row_depth || letter.is_whitespace() => rows.push(letter),
            _ => return None,
        }
    }
    (depth == 0).then_some(rows)
}
