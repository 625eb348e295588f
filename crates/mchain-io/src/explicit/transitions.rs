//! The `.tra` files of PRISM and of Storm.

use mchain_core::memory::Budget;
use mchain_core::{Error, MAX_STATES, Meaning, Result, check_state_count};

use super::headings::{declared_type, is_heading};
use super::measures::{Measures, START};
use super::model::{ExplicitModel, meaning_of_type, not_a_chain};
use crate::entries::{self, Fields, LineFormat};
use crate::number;
use crate::source::{Line, Lines};

const HEADER_HELP: &str = "start with `states transitions`, or with `ctmc` or `dtmc`";

/// Whether `line` is the model type with which Storm starts a `.tra`.
pub(crate) fn is_storm_header(line: &str) -> bool {
    ["ctmc", "dtmc", "mdp", "ma", "pomdp"].iter().any(|name| line.eq_ignore_ascii_case(name))
}

pub(super) fn read(lines: &mut Lines, budget: Budget) -> Result<ExplicitModel> {
    let mut stated = Meaning::Detect;
    while let Some(comment) = lines.next_unless(|text| !text.starts_with('#'))? {
        if let Some(name) = declared_type(comment.text) {
            stated = meaning_of_type(name).map_err(|error| error.at_line(comment.number))?;
        }
    }
    let header = lines
        .next()?
        .ok_or_else(|| Error::input("the file is empty, or holds only comments").with_help(HEADER_HELP))?;
    let (text, number) = (header.text.to_owned(), header.number);
    let header = Line { text: &text, number };
    let counts = if is_storm_header(header.text) {
        stated = meaning_of_type(header.text).map_err(|error| error.at_line(number))?;
        None
    } else {
        Some(parse_counts(header, lines.peek()?, budget).map_err(|error| error.at_line(number))?)
    };
    let starts = counts.map_or(Ok(Vec::new()), |(size, _)| read_starts(lines, size))?;
    let layout = LineFormat { fields: Fields::Transitions, size: counts.map_or(MAX_STATES, |(size, _)| size) };
    let entries = layout.read(lines, counts.map_or(0, |(_, declared)| declared), is_heading, budget)?;
    let (size, declared) = counts.unwrap_or((entries.extent, entries.listed));
    entries::check_count("transitions", declared, entries.listed, number)?;

    let shared_jumps = if entries.has_actions { entries.repeats() } else { Default::default() };
    let (matrix, mut measures) = (entries.into_matrix(size, budget)?, Measures::new(size, budget));
    for state in starts {
        let start = measures.label(START)?;
        measures.mark(start, state);
    }
    Ok(ExplicitModel { shared_jumps, ..ExplicitModel::new(matrix, stated, measures) })
}

fn parse_counts(header: Line<'_>, next: Option<Line<'_>>, budget: Budget) -> Result<(usize, u64)> {
    let words = |line: Line<'_>| line.text.split_whitespace().count();
    match number::all_whole(header.text).as_deref() {
        Some(&[states, transitions]) => {
            let states = check_state_count(states as f64)?;
            entries::require_room(transitions, budget)?;
            Ok((states, transitions))
        }
        Some([states, _, _] | [states, _, _, _]) if *states > 0 && next.is_none_or(|next| words(next) > 3) => {
            Err(not_a_chain("an MDP, since the header counts choices too"))
        }
        _ if words(header) >= 3 => {
            Err(Error::input("the header is missing: this line is a transition").with_help(HEADER_HELP))
        }
        _ => Err(header.is_not("`states transitions`").with_help(HEADER_HELP)),
    }
}

/// The `- 3 -` lines with which PRISM may list the initial states. The header does not count them.
fn read_starts(lines: &mut Lines, size: usize) -> Result<Vec<usize>> {
    let mut starts = Vec::new();
    while let Some(line) = lines.next_unless(|text| text.split_whitespace().next() != Some("-"))? {
        let ["-", state, "-"] = line.text.split_whitespace().collect::<Vec<_>>()[..] else {
            return Err(line.is_not("an initial state, like `- 0 -`"));
        };
        starts.push(number::index(state, "state", 0, size).map_err(|error| error.at_line(line.number))?);
    }
    Ok(starts)
}
