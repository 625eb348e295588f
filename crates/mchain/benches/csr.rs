//! Times a million-state matrix from SciPy's three arrays to its distribution.
//!
//! Given a folder, it also leaves the arrays there, so that the Python benchmark can time the same ones.

use std::error::Error;
use std::path::Path;
use std::time::Instant;
use std::{env, fs};

use mchain::{Matrix, Meaning, Solver};

const SIDE: usize = 1000;
const RUNS: usize = 5;

/// Two queues in tandem, with the diagonal.
fn tandem() -> mchain::Result<Matrix> {
    let row = |state: usize| {
        let (first, second) = (state / SIDE, state % SIDE);
        let jumps = [
            (first + 1 < SIDE).then(|| (state + SIDE, 0.9)),
            (second + 1 < SIDE).then(|| (state + 1, 0.1)),
            (first > 0 && second + 1 < SIDE).then(|| (state + 1 - SIDE, 1.0)),
            (second > 0).then(|| (state - 1, 1.1)),
        ];
        jumps.into_iter().flatten().flat_map(move |(target, rate)| [(state, target, rate), (state, state, -rate)])
    };
    Matrix::from_triplets(SIDE * SIDE, (0..SIDE * SIDE).flat_map(row))
}

fn main() -> Result<(), Box<dyn Error>> {
    // `cargo test --all-targets` runs this too, without the flag.
    if !env::args().any(|argument| argument == "--bench") {
        return Ok(());
    }
    let matrix = tandem()?;
    let (starts, columns, data) = matrix.csr();
    let indptr: Vec<i32> = starts.iter().map(|&start| start as i32).collect();
    let indices: Vec<i32> = columns.iter().map(|&column| column as i32).collect();
    if let Some(folder) = env::args().skip(1).find(|argument| !argument.starts_with('-')) {
        let write = |name: &str, bytes: Vec<u8>| fs::write(Path::new(&folder).join(name), bytes);
        write("indptr", indptr.iter().flat_map(|start| start.to_ne_bytes()).collect())?;
        write("indices", indices.iter().flat_map(|column| column.to_ne_bytes()).collect())?;
        write("data", data.iter().flat_map(|value| value.to_ne_bytes()).collect())?;
    }

    let (mut read, mut total) = (f64::INFINITY, f64::INFINITY);
    for _ in 0..RUNS {
        let start = Instant::now();
        let chain = Matrix::from_csr(&indptr, &indices, data)?.into_chain(Meaning::Detect)?;
        read = read.min(start.elapsed().as_secs_f64());
        let _solution = Solver::new().solve(&chain)?;
        total = total.min(start.elapsed().as_secs_f64());
    }
    println!(r#"{{"runs": {RUNS}, "read": {read}, "total": {total}}}"#);
    Ok(())
}
