//! Every dialect of every format, read from content written for it, and everything written read back.

mod decoding;
mod edge_lists;
mod explicit;
mod layouts;
mod matrix_market;
mod properties;
mod readings;
mod tables;
mod umb;
mod vectors;
mod writing;

use std::fmt::Debug;
use std::io::Write;
use std::path::Path;
use std::sync::LazyLock;

use mchain_core::memory::Budget;
use mchain_core::{Chain, Meaning, Result};
use mchain_io::{Source, read_chain};

fn budget() -> Budget {
    static BUDGET: LazyLock<Budget> = LazyLock::new(|| Budget::new(Some(256 << 20)));
    *BUDGET
}

fn read_as(name: &str, content: impl AsRef<[u8]>, meaning: Meaning) -> Result<Chain> {
    read_chain(Source::from_bytes(name, content.as_ref())?, meaning, budget())
}

fn read(name: &str, content: impl AsRef<[u8]>) -> Result<Chain> {
    read_as(name, content, Meaning::Detect)
}

fn read_file(path: &Path) -> Result<Chain> {
    read_chain(Source::open(path)?, Meaning::Detect, budget())
}

fn gzip(content: impl AsRef<[u8]>) -> Vec<u8> {
    let mut packed = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packed.write_all(content.as_ref()).unwrap();
    packed.finish().unwrap()
}

fn tar(members: &[(&str, Vec<u8>)]) -> Vec<u8> {
    let mut archive = tar::Builder::new(Vec::new());
    for (name, bytes) in members {
        let mut header = tar::Header::new_ustar();
        header.set_size(bytes.len() as u64);
        archive.append_data(&mut header, name, &bytes[..]).unwrap();
    }
    archive.into_inner().unwrap()
}

/// A `.npy` file as NumPy's specification lays it out.
fn npy(kind: &str, is_by_columns: bool, shape: &str, data: &[u8]) -> Vec<u8> {
    let order = if is_by_columns { "True" } else { "False" };
    let header = format!("{:117}\n", format!("{{'descr': '{kind}', 'fortran_order': {order}, 'shape': {shape}, }}"));
    [b"\x93NUMPY\x01\x00\x76\x00", header.as_bytes(), data].concat()
}

/// Checks the off-diagonal entries of what was read from `content`. The diagonal of `expected` is ignored.
#[track_caller]
fn assert_transitions<const N: usize>(chain: Result<Chain>, expected: [[f64; N]; N], content: impl Debug) -> Chain {
    let chain = chain.unwrap_or_else(|error| panic!("{content:?} is refused: {error}"));
    assert_eq!(chain.states(), N, "{content:?}");
    for (state, mut row) in expected.into_iter().enumerate() {
        row[state] = 0.0;
        let mut found = [0.0; N];
        chain.generator().entries(state).for_each(|(target, rate)| found[target] = rate);
        let agrees = found.iter().zip(row).all(|(found, expected)| (found - expected).abs() <= 1e-15 * expected);
        assert!(agrees, "{content:?} has row {state} as {found:?}, not {row:?}");
    }
    chain
}

#[track_caller]
fn assert_refused(result: Result<impl Debug>, words: &[&str]) {
    let message = match result {
        Ok(accepted) => panic!("expected a refusal with {words:?}, but got {accepted:?}"),
        Err(error) => error.to_string(),
    };
    assert!(words.iter().all(|word| message.contains(word)), "expected {words:?} in: {message}");
}
