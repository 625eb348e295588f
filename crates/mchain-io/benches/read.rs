//! Times each reader on an input and on one ten times as large, or on the files given.
//!
//! `cargo bench -p mchain-io [-- FILE…]`

use std::fmt::Write;
use std::path::Path;
use std::time::Instant;

use mchain_core::memory::Budget;
use mchain_core::{Matrix, Meaning, Result};
use mchain_io::{Source, read_chain, read_matrix};

const RUNS: usize = 3;
/// The states of the smaller input in a sparse format.
const STATES: usize = 50_000;

type Generate = fn(usize) -> String;

const FORMATS: [(&str, Generate); 7] = [
    ("coordinate.mtx", coordinate),
    ("array.mtx", array),
    ("square.csv", square),
    ("edges.csv", edges),
    ("prism.pexp", prism),
    ("storm.tra", storm),
    ("storm.drn", drn),
];

fn main() -> Result<()> {
    let budget = Budget::new(None);
    let files: Vec<_> = std::env::args().skip(1).filter(|argument| !argument.starts_with("--")).collect();
    for file in &files {
        let seconds = least_seconds(|| read_matrix(Source::open(Path::new(file))?, budget))?;
        println!("{file}: {seconds:.3} s");
    }
    if !files.is_empty() {
        return Ok(());
    }
    let folder = tempfile::tempdir().expect("a temporary folder");
    for (name, generate) in FORMATS {
        print!("{name:16}");
        for states in [STATES, 10 * STATES] {
            let (path, content) = (folder.path().join(name), generate(states));
            std::fs::write(&path, &content).expect("room for the input");
            let seconds = least_seconds(|| read_chain(Source::open(&path)?, Meaning::Rates, budget))?;
            print!("{:8.1} MB in {seconds:.3} s", content.len() as f64 / 1e6);
        }
        println!();
    }
    let states = 1_000_000;
    let matrix = Matrix::from_triplets(states, with_diagonal(states))?;
    let (starts, columns, values) = matrix.csr();
    let seconds = least_seconds(|| Matrix::from_csr(starts, columns, values)?.into_chain(Meaning::Detect))?;
    println!("CSR of {} entries to a chain in {seconds:.3} s", values.len());
    Ok(())
}

fn least_seconds<T>(work: impl Fn() -> Result<T>) -> Result<f64> {
    (0..RUNS).try_fold(f64::INFINITY, |least, _| {
        let start = Instant::now();
        let _kept_until_timed = work()?;
        Ok(least.min(start.elapsed().as_secs_f64()))
    })
}

/// Four transitions out of a state on a ring.
fn row(state: usize, states: usize) -> impl Iterator<Item = (usize, f64)> {
    [1, 2, 7, 31].into_iter().map(move |step| ((state + step) % states, 1.0 / (step + state % 5) as f64))
}

fn transitions(states: usize) -> impl Iterator<Item = (usize, usize, f64)> {
    (0..states).flat_map(move |from| row(from, states).map(move |(to, rate)| (from, to, rate)))
}

fn with_diagonal(states: usize) -> impl Iterator<Item = (usize, usize, f64)> {
    transitions(states).flat_map(|(from, to, rate)| [(from, to, rate), (from, from, -rate)])
}

fn lines<T>(header: String, items: impl Iterator<Item = T>, line: impl Fn(T) -> String) -> String {
    items.fold(header + "\n", |mut text, item| {
        writeln!(text, "{}", line(item)).expect("a string takes any text");
        text
    })
}

/// A dense table with about as many cells as a sparse format of `states` has entries.
fn dense_size(states: usize) -> usize {
    (4 * states).isqrt()
}

fn coordinate(states: usize) -> String {
    let header = format!("%%MatrixMarket matrix coordinate real general\n{states} {states} {}", 4 * states);
    lines(header, transitions(states), |(from, to, rate)| format!("{} {} {rate}", from + 1, to + 1))
}

fn array(states: usize) -> String {
    let size = dense_size(states);
    let header = format!("%%MatrixMarket matrix array real general\n{size} {size}");
    lines(header, 0..size * size, |place| (1.0 / (place % 9 + 1) as f64).to_string())
}

fn square(states: usize) -> String {
    let size = dense_size(states);
    let cells = |cell: &dyn Fn(usize) -> String| (0..size).map(cell).collect::<Vec<_>>().join(",");
    lines(format!(",{}", cells(&|column| format!("s{column}"))), 0..size, |row| {
        format!("s{row},{}", cells(&|column| (1.0 / ((row + column) % 9 + 1) as f64).to_string()))
    })
}

fn edges(states: usize) -> String {
    lines("from,to,rate".into(), transitions(states), |(from, to, rate)| format!("s{from},s{to},{rate}"))
}

fn prism(states: usize) -> String {
    let listed = |header| lines(header, transitions(states), |(from, to, rate)| format!("{from} {to} {rate}"));
    listed(format!("# Transitions (CTMC)\n{states} {}", 4 * states))
        + &lines("# States\n(n)".into(), 0..states, |state| format!("{state}:({state})"))
        + &lines("# Labels\n0=\"even\"".into(), (0..states).step_by(2), |state| format!("{state}: 0"))
        + &listed(format!("# Transition rewards\n{states} {}", 4 * states))
}

fn storm(states: usize) -> String {
    lines("ctmc".into(), transitions(states), |(from, to, rate)| format!("{from} {to} {rate}"))
}

fn drn(states: usize) -> String {
    lines(format!("@type: CTMC\n@reward_models\ncost\n@nr_states\n{states}\n@model"), 0..states, |state| {
        lines(format!("state {state} [1] up\n\taction 0 [2]"), row(state, states), |(to, rate)| {
            format!("\t\t{to} : {rate}")
        })
    })
}
