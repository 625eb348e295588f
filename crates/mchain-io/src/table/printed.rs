//! Matrices as programs print them and as source code holds them: `[[1, 2], [3, 4]]`, or `P = [1 2; 3 4];`.

use std::borrow::Cow;

use mchain_core::{Error, Result};

use super::cells::ROW_BREAK;
use crate::number;

/// How many lines are looked at for a form that is not read.
const OPENING_LINES: usize = 50;

/// A form that is not read: how a line gives it away, what it is, and the help.
type Form = (fn(&str) -> bool, &'static str, &'static str);

const UNREAD: [Form; 4] = [
    (
        |line| ["rbind(", "cbind(", "matrix(c(", "structure(c(", "<- matrix("].iter().any(|call| line.contains(call)),
        "R source code",
        "run it in R, and save the matrix with `write.csv(P, 'P.csv')`",
    ),
    (|line| line.contains("\\begin{"), "LaTeX", "keep only the numbers, with a row a line and commas for `&`"),
    (
        is_sparse_entry,
        "a print of a sparse matrix",
        "save it as Matrix Market, or as an edge list headed `from,to,rate`",
    ),
    (
        |line| line.starts_with("Columns 1 through") || line.starts_with("Columns 1 and"),
        "a print that is wrapped in blocks of columns",
        "save the matrix with `writematrix(P, 'P.csv')` or `csvwrite`",
    ),
];

/// `text` as plain rows, each on the line where it began.
pub(super) fn plain(text: &str) -> Result<Cow<'_, str>> {
    for (line, number) in text.lines().map(str::trim).zip(1..).take(OPENING_LINES) {
        if let Some((_, what, help)) = UNREAD.iter().find(|(shows, ..)| !line.starts_with(['#', '%']) && shows(line)) {
            return Err(Error::input(format!("this is {what}, not a table")).with_help(*help).at_line(number));
        }
    }
    Ok(match without_output_marks(text) {
        Some(output) => unbracketed(&output).into_owned().into(),
        None => unbracketed(text),
    })
}

/// `(0, 1) 0.5`, as SciPy and MATLAB print an entry, or Octave's `(1, 2) -> 0.5`.
fn is_sparse_entry(line: &str) -> bool {
    line.strip_prefix('(').and_then(|rest| rest.split_once(')')).is_some_and(|(place, value)| {
        let is_place = place
            .split_once(',')
            .is_some_and(|(row, column)| [row, column].iter().all(|index| number::whole(index.trim()).is_some()));
        is_place && number::value_of(value.trim().trim_start_matches("->").trim()).is_some()
    })
}

/// knitr puts `##` or `#>` before each line that R prints.
fn without_output_marks(text: &str) -> Option<String> {
    let unmarked = |line| match str::trim_start(line) {
        line if line.is_empty() || line.starts_with("```") => Some(""),
        line => line.strip_prefix("##").or_else(|| line.strip_prefix("#>")),
    };
    Some(text.lines().map(unmarked).collect::<Option<Vec<_>>>()?.join("\n"))
}

/// A matrix in brackets or braces as rows of words. Any other text stays as it is.
pub(crate) fn unbracketed(text: &str) -> Cow<'_, str> {
    rewrite(text).map_or(text.into(), Cow::Owned)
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

fn rewrite(text: &str) -> Option<String> {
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
