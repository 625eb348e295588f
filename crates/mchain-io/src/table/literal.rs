//! Matrices in brackets, as Python, MATLAB and Julia write them: `[[1, 2], [3, 4]]` and `P = [1 2; 3 4];`.

use std::borrow::Cow;

use super::cells::ROW_BREAK;

/// A matrix in brackets as rows of words, each on the line where it began. Any other text stays as it is.
pub(crate) fn unbracketed(text: &str) -> Cow<'_, str> {
    rewrite(text).map_or(text.into(), Cow::Owned)
}

fn rewrite(text: &str) -> Option<String> {
    let (open, close) = (text.find('[')?, text.rfind(']')?);
    let (before, literal, after) = (&text[..open], text.get(open..=close)?, text[close + 1..].trim());
    let lead = before.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with(['#', '%']));
    // A quote or a dot after the brackets would transpose or scale what is in them.
    if !lead.into_iter().all(|line| line.ends_with(['=', '('])) || !after.chars().all(|letter| ");".contains(letter)) {
        return None;
    }
    let is_nested = literal[1..].trim_start().starts_with('[');
    let row_depth = 1 + usize::from(is_nested);
    let mut rows = "\n".repeat(before.matches('\n').count());
    let (mut depth, mut wrapped_lines) = (0_usize, 0);
    for letter in literal.chars() {
        match letter {
            '[' if depth < row_depth => depth += 1,
            '[' => return None,
            ']' => {
                depth = depth.checked_sub(1)?;
                rows.push(ROW_BREAK);
                rows.extend(std::iter::repeat_n('\n', std::mem::take(&mut wrapped_lines)));
            }
            // NumPy wraps a long row, while in MATLAB a new line is a new row.
            '\n' if is_nested && depth == row_depth => {
                wrapped_lines += 1;
                rows.push(' ');
            }
            ';' => rows.push(ROW_BREAK),
            ',' => rows.push(' '),
            _ if depth == row_depth || letter.is_whitespace() => rows.push(letter),
            _ => return None,
        }
    }
    (depth == 0).then_some(rows)
}
