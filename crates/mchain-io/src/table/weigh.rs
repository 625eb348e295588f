//! The readings of a table, and the choice among them.

use std::cmp::Reverse;

use mchain_core::{Axis, Chain, Error, Matrix, Meaning, Naming, Reading, Result, Warning, text};

use super::{doubt, names};

const TO_SETTLE: &str =
    "name the rows and the columns in words, head any totals `Total`, or head an edge list `from,to,rate`";

/// One reading of a table.
pub(crate) struct Table {
    pub matrix: Matrix,
    pub(super) legend: Legend,
}

/// What a table says beside its numbers.
#[derive(Clone, Default)]
pub(super) struct Legend {
    pub names: Option<Vec<String>>,
    /// The line of each state's row.
    pub lines: Vec<u64>,
    /// What the header of an edge list says that the numbers are.
    pub stated: Meaning,
    /// What the table is if it is no square, such as "an edge list".
    pub listing: Option<String>,
    pub sources: Option<Axis>,
    /// What was made of the margins, such as "totals dropped".
    pub notes: Vec<&'static str>,
    pub warnings: Vec<Warning>,
}

/// How far the looks of a table bear a reading out, before its sums are known.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Support {
    /// Good only for saying what is wrong when nothing else reads.
    Faint,
    /// It fits the shape, but takes something on trust.
    Possible,
    /// The plain reading of the shape.
    Likely,
    /// The table says so itself. If this reading is faulty, then so is the table.
    Certain,
}

/// A way to read a table. It is carried out only if it is in contention, and may give several tables, the likeliest first.
pub(super) struct Proposal<'a> {
    pub support: Support,
    read: Box<dyn FnOnce() -> Result<Vec<Table>> + 'a>,
}

impl<'a> Proposal<'a> {
    pub fn new(support: Support, read: impl FnOnce() -> Result<Vec<Table>> + 'a) -> Self {
        Self { support, read: Box::new(read) }
    }
}

/// Whether the sums will be checked, so that a wrong reading cannot pass.
pub(super) fn is_checked(meaning: Meaning) -> bool {
    matches!(meaning, Meaning::Detect | Meaning::Probabilities)
}

/// The best supported reading whose sums fit, with a warning if it has a rival or rests on trust.
pub(super) fn choose(mut proposals: Vec<Proposal<'_>>, meaning: Meaning) -> Result<Table> {
    proposals.sort_by_key(|proposal| Reverse(proposal.support));
    let (mut tables, mut fault, mut best) = (Vec::new(), None, None);
    for Proposal { support, read } in proposals {
        if best.is_some_and(|best| support == Support::Faint || (best == Support::Certain && support < best)) {
            break;
        }
        match read() {
            Ok(found) if found.is_empty() || support == Support::Faint => continue,
            Ok(found) => tables.extend(found.into_iter().map(|table| (support, table))),
            Err(error) => fault = fault.or(Some(error)),
        }
        best.get_or_insert(support);
    }

    let is_lone = tables.len() == 1 && fault.is_none();
    let (fitting, misfits): (Vec<_>, Vec<_>) =
        tables.into_iter().partition(|(_, table)| is_lone || table.fits(meaning));
    let mut fitting = fitting.into_iter();
    let Some((support, mut table)) = fitting.next() else {
        // The best supported reading has the fault to report: in its sums, or before them.
        return match misfits.into_iter().next().filter(|&(support, _)| Some(support) == best) {
            Some((_, table)) => Ok(table),
            None => Err(fault.unwrap_or_else(|| Error::input("the table is not square").with_help(TO_SETTLE))),
        };
    };
    let reason = match fitting.find(|(_, rival)| rival.matrix != table.matrix) {
        Some((_, rival)) => format!("it could also be {}", rival.layout()),
        None if support == Support::Possible && !is_checked(meaning) => "nothing in it confirms that".into(),
        None => return Ok(table),
    };
    table.legend.warnings.push(doubt(format!("the table is read as {}, but {reason}; {TO_SETTLE}", table.layout())));
    Ok(table)
}

impl Table {
    pub fn into_chain(self, meaning: Meaning) -> Result<Chain> {
        let chain = self.matrix.into_chain_with(self.legend.meaning_given(meaning), &self.legend.reading());
        let Legend { names, notes, mut warnings, .. } = self.legend;
        // A line that the reader filled with zeros is the likely cause of a sum that does not fit.
        let chain = match chain {
            Err(error) if !warnings.is_empty() => return Err(error.with_help_first(warnings.join("; "))),
            chain => chain?,
        };
        let interpretation = chain.interpretation().into_iter().chain(notes).collect::<Vec<_>>().join(", ");
        warnings.extend(names.as_deref().and_then(names::lookalike_warning));
        let chain = chain.with_interpretation(interpretation).with_warnings(warnings);
        if let Some(names) = names { chain.with_names(names) } else { Ok(chain) }
    }

    fn fits(&self, meaning: Meaning) -> bool {
        self.matrix.fits(self.legend.meaning_given(meaning), &self.legend.reading())
    }

    fn layout(&self) -> String {
        let size = text::count(self.matrix.size());
        match (&self.legend.listing, &self.legend.notes[..]) {
            (Some(listing), _) => listing.clone(),
            (None, []) => format!("a {size} × {size} matrix"),
            (None, notes) => format!("a {size} × {size} matrix ({})", notes.join(", ")),
        }
    }
}

impl Legend {
    fn meaning_given(&self, chosen: Meaning) -> Meaning {
        if chosen == Meaning::Detect { self.stated } else { chosen }
    }

    fn reading(&self) -> Reading<'_> {
        let naming = self.names.as_deref().map_or(Naming::FromOne, Naming::States);
        let (lines, sources, listing) = (&self.lines, self.sources, self.listing.as_deref());
        Reading { naming, lines, sources, listing, never_transpose: listing.is_some(), ..Reading::default() }
    }
}
