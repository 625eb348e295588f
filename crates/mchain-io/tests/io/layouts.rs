//! A random chain, in a random layout, is read as itself or gets a warning or a refusal.

use mchain_core::{Chain, Meaning};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::strategy::ValueTree;
use proptest::test_runner::TestRunner;

use crate::properties::seeded;
use crate::read_as;

const CASES: usize = 5000;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Numbers {
    Counts,
    Rates,
    Generator,
    Probabilities,
    /// Probabilities to three decimals.
    Rounded,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Shape {
    Bare,
    NamedOnTop,
    NamedOnSide,
    /// With what is in the corner, if there is one.
    Named(Option<&'static str>),
    /// Named on both sides, without the rows and columns that are all zeros.
    Crosstab(&'static str),
    Edges(Option<[&'static str; 3]>),
    Brackets,
    MatrixMarket,
}

#[derive(Clone, Debug)]
struct Case {
    weights: Vec<Vec<u32>>,
    numbers: Numbers,
    shape: Shape,
    names: [&'static str; 5],
    delimiter: &'static str,
    zero: &'static str,
    title: &'static str,
    /// What the totals are called, and whether there is a column of them, and a row.
    totals: (&'static str, bool, bool),
    by_columns: bool,
    first_row: usize,
}

fn cases() -> impl Strategy<Value = Case> {
    use {Numbers::*, Shape::*};
    let weight = select(&[0_u32, 0, 0, 1, 1, 2, 3, 5, 17, 400]);
    let weights = (2..=5_usize)
        .prop_flat_map(move |size| prop::collection::vec(prop::collection::vec(weight.clone(), size), size));
    let shapes = vec![
        Bare,
        NamedOnTop,
        NamedOnSide,
        Named(None),
        Named(Some("")),
        Named(Some("state")),
        Named(Some("from\\to")),
        Crosstab(""),
        Crosstab("from"),
        Edges(None),
        Edges(Some(["from", "to", "value"])),
        Edges(Some(["state", "next", "n"])),
        Brackets,
        MatrixMarket,
    ];
    let names = vec![
        ["idle", "busy", "down", "new", "lost"],
        ["0", "1", "2", "3", "4"],
        ["1", "2", "3", "4", "5"],
        ["A", "B", "C", "D", "E"],
    ];
    let looks = (
        select(&[",", ";", "\t", " "]),
        select(&["0", "0", ""]),
        select(&["", "", "Plant 7, by shift\n\n", "# by hand\n", "Plant 7, by shift\n", "2×2 Matrix{Float64}:\n"]),
    );
    let totals = (select(&["Total", "All", "Overall"]), prop::bool::weighted(0.2), prop::bool::weighted(0.2));
    let numbers = select(&[Counts, Rates, Generator, Probabilities, Rounded]);
    (weights, numbers, select(shapes), select(names), looks, totals, prop::bool::weighted(0.3), 0..5_usize).prop_map(
        |(weights, numbers, shape, names, (delimiter, zero, title), totals, by_columns, first_row)| {
            let zero = if delimiter == " " { "0" } else { zero };
            Case { weights, numbers, shape, names, delimiter, zero, title, totals, by_columns, first_row }
        },
    )
}

impl Case {
    fn meaning(&self) -> Meaning {
        match self.numbers {
            Numbers::Counts => Meaning::Counts,
            Numbers::Rates => Meaning::Rates,
            _ => Meaning::Detect,
        }
    }

    /// The number that is written for the transition from one state to another.
    fn value(&self, from: usize, to: usize) -> f64 {
        let row = &self.weights[from];
        let (weight, total) = (f64::from(row[to]), f64::from(row.iter().sum::<u32>()));
        let probability = if total == 0.0 { f64::from(from == to) } else { weight / total };
        match self.numbers {
            Numbers::Rates if from == to => 0.0,
            Numbers::Generator if from == to => weight - total,
            Numbers::Probabilities => probability,
            Numbers::Rounded => (1000.0 * probability).round() / 1000.0,
            _ => weight,
        }
    }

    /// The transposed convention is used only where the sums or the corner show it.
    fn is_by_columns(&self) -> bool {
        let (states, total) = (0..self.weights.len(), f64::from(self.numbers != Numbers::Generator));
        let misses = |to| (states.clone().map(|from| self.value(from, to)).sum::<f64>() - total).abs() > 1e-9;
        let sums_show_it = self.meaning() == Meaning::Detect && states.clone().any(misses);
        let is_shown = sums_show_it || self.shape == Shape::Named(Some("from\\to"));
        self.by_columns && is_shown && !matches!(self.shape, Shape::Edges(_) | Shape::Crosstab(_))
    }

    fn text(&self) -> String {
        let size = self.weights.len();
        let at = |row, column| if self.is_by_columns() { self.value(column, row) } else { self.value(row, column) };
        let places = || {
            (0..size * size).map(|place| (place / size, place % size)).filter(|&(row, column)| at(row, column) != 0.0)
        };
        let lines: Vec<Vec<String>> = match self.shape {
            Shape::Brackets => {
                return format!(
                    "{:?}",
                    (0..size).map(|row| (0..size).map(|column| at(row, column)).collect()).collect::<Vec<Vec<_>>>()
                );
            }
            Shape::MatrixMarket => {
                let entries: String =
                    places().map(|(row, column)| format!("{} {} {}\n", row + 1, column + 1, at(row, column))).collect();
                return format!(
                    "%%MatrixMarket matrix coordinate real general\n{size} {size} {}\n{entries}",
                    places().count()
                );
            }
            Shape::Edges(header) => {
                let edges = places()
                    .map(|(from, to)| vec![self.names[from].into(), self.names[to].into(), at(from, to).to_string()]);
                header.map(|header| header.map(String::from).into()).into_iter().chain(edges).collect()
            }
            _ => self.square(&at),
        };
        lines.iter().fold(self.title.to_owned(), |text, cells| text + &cells.join(self.delimiter) + "\n")
    }

    fn square(&self, at: &dyn Fn(usize, usize) -> f64) -> Vec<Vec<String>> {
        let all: Vec<_> = (0..self.weights.len()).collect();
        let (mut rows, mut columns) = (all.clone(), all.clone());
        let corner = match self.shape {
            Shape::Named(Some("from\\to")) if self.is_by_columns() => Some("to\\from"),
            Shape::Named(corner) => corner,
            Shape::Crosstab(corner) => {
                rows.retain(|&row| all.iter().any(|&column| at(row, column) != 0.0));
                columns.retain(|&column| all.iter().any(|&row| at(row, column) != 0.0));
                Some(corner)
            }
            _ => None,
        };
        if matches!(self.shape, Shape::Named(_)) {
            rows.rotate_left(self.first_row % all.len());
        }
        // Each line stands for one state, or for all of them. The sum of one line would be only a copy.
        let (totals, has_column, has_row) = self.totals;
        let lines = |states: &[usize], has_totals: bool| -> Vec<_> {
            let totals = (has_totals && states.len() > 1 && self.numbers != Numbers::Generator)
                .then(|| (totals, states.to_vec()));
            states.iter().map(|&state| (self.names[state], vec![state])).chain(totals).collect()
        };
        let (rows, columns) = (lines(&rows, has_row), lines(&columns, has_column));
        let header = corner.into_iter().chain(columns.iter().map(|&(name, _)| name)).map(String::from).collect();
        let body = rows.iter().map(|(name, sources)| {
            let sums = columns.iter().map(|(_, targets)| {
                sources.iter().flat_map(|&row| targets.iter().map(move |&column| at(row, column))).sum::<f64>()
            });
            let label = Some(name.to_string()).filter(|_| !matches!(self.shape, Shape::Bare | Shape::NamedOnTop));
            label
                .into_iter()
                .chain(sums.map(|sum| if sum == 0.0 { self.zero.into() } else { sum.to_string() }))
                .collect()
        });
        Some(header)
            .filter(|_| !matches!(self.shape, Shape::Bare | Shape::NamedOnSide))
            .into_iter()
            .chain(body)
            .collect()
    }

    /// Whether `chain` has this case's transitions. A state that has none need not appear in a list.
    fn is(&self, chain: &Chain) -> bool {
        let size = self.weights.len();
        let state_of = |found: usize| match chain.names() {
            Some(names) => self.names[..size].iter().position(|name| *name == names[found]),
            None => Some(found).filter(|_| chain.states() == size),
        };
        let mut rates = vec![vec![0.0; size]; size];
        for from in 0..chain.states() {
            for (to, rate) in chain.generator().entries(from) {
                let Some((from, to)) = state_of(from).zip(state_of(to)) else { return false };
                rates[from][to] = rate;
            }
        }
        let is_discrete = !matches!(self.numbers, Numbers::Rates | Numbers::Generator);
        let is_right = |from: usize, to: usize| {
            let total = if is_discrete { (0..size).map(|to| self.value(from, to)).sum::<f64>().max(0.5) } else { 1.0 };
            from == to || (rates[from][to] - self.value(from, to) / total).abs() <= 1e-12 * rates[from][to]
        };
        (0..chain.states()).all(|found| state_of(found).is_some())
            && (0..size * size).all(|place| is_right(place / size, place % size))
    }
}

#[test]
fn no_layout_is_read_as_another_chain_in_silence() {
    let (mut runner, mut read_right, mut misread) = (TestRunner::new(seeded(1)), 0, Vec::new());
    let cases = cases();
    for _ in 0..CASES {
        let case = cases.new_tree(&mut runner).unwrap().current();
        let text = case.text();
        match read_as("chain.txt", &text, case.meaning()) {
            Ok(chain) if case.is(&chain) => read_right += 1,
            Ok(chain) if chain.warnings().is_empty() => {
                misread.push(format!(
                    "{:?} {:?} {text:?} is read as {}",
                    case.shape,
                    case.numbers,
                    chain.interpretation().unwrap()
                ));
            }
            _ => {}
        }
    }
    misread.sort_by_key(String::len);
    assert!(
        misread.is_empty(),
        "{} are misread, among them:\n{}",
        misread.len(),
        misread[..misread.len().min(40)].join("\n")
    );
    // Refusing everything would pass the test above.
    assert!(read_right > CASES * 9 / 10, "only {read_right} of {CASES} are read right");
}
