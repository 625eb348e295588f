use std::fmt::Write;

use mchain_core::{Error, Meaning};
use mchain_io::{Source, read_matrix};

use crate::{assert_refused, assert_transitions, budget, read, read_as};

const BANNER: &str = "%%MatrixMarket matrix coordinate real general\n";

#[test]
fn every_storage_and_spelling_gives_the_same_generator() {
    for file in [
        "%%MatrixMarket matrix coordinate real general\n%\n2 2 4\n1 1 -3\n1 2 3E0\n2 1 2\n2 2 -2\n",
        "\n%%matrixmarket MATRIX Coordinate Double General\n% note\n\n 2 2 5 \n2\t2\t-2.\n\n1 2 .5\n% more\n2 1 +2\n1 2 25D-1\n1 1 -3",
        "%%MatrixMarket matrix coordinate integer general\n2 2 5\n1.0e+00 1.0e+00 -3\n1 2 3\n2 1 2\n2 2 -2\n2 1 0\n",
        "%%MatrixMarket matrix array real general\n2 2\n-3\n2\n3\n-2\n",
    ] {
        assert!(assert_transitions(read("q", file), [[0.0, 3.0], [2.0, 0.0]], file).warnings().is_empty());
    }
}

#[test]
fn a_symmetric_file_holds_one_triangle() {
    for file in [
        "%%MatrixMarket matrix coordinate pattern symmetric\n3 3 3\n1 1\n2 1\n3 2\n",
        "%%MatrixMarket matrix coordinate real symmetric\n3 3 3\n1 1 4\n1 2 4\n2 3 4\n",
        "%%MatrixMarket matrix array integer symmetric\n3 3\n1\n1\n0\n0\n1\n0\n",
    ] {
        assert_transitions(
            read_as("g.mtx", file, Meaning::Counts),
            [[0.5, 0.5, 0.0], [0.5, 0.0, 0.5], [0.0, 1.0, 0.0]],
            file,
        );
    }
    let both = "%%MatrixMarket matrix coordinate real symmetric\n2 2 2\n1 2 1\n2 1 1\n";
    assert_refused(read("g.mtx", both), &["row 1, column 2", "`general`"]);
}

#[test]
fn a_matrix_is_read_without_interpretation() {
    let source = Source::from_bytes("m.mtx", format!("{BANNER}2 2 3\n1 1 4\n1 2 -1\n2 2 7\n")).unwrap();
    assert_eq!(read_matrix(source, budget()).unwrap().csr(), (&[0, 2, 3][..], &[0, 1, 1][..], &[4.0, -1.0, 7.0][..]));
}

#[test]
fn a_faulty_file_is_refused_with_its_place() {
    for (body, words) in [
        ("", &["ends before"][..]),
        ("2 3 1\n1 2 1\n", &["line 2", "2 rows and 3 columns"]),
        ("0 0 0\n", &["no states"]),
        ("2 2 3\n1 2 1\n", &["declares 3 entries", "has 1"]),
        ("2 2 1\n1 2 1\n2 1 1\n", &["declares 1 entries", "has 2"]),
        ("2 2 1\n0 1 1\n", &["line 3", "no row `0`", "from 1 to 2"]),
        ("2 2 1\n1 18446744073709551617 1\n", &["line 3", "no column"]),
        ("2 2 1\n1 2\n", &["line 3", "`row column value`"]),
        ("2 2 1\n1 2.5\n", &["line 3", "`row column value`"]),
        ("2 2 1\n1 2 1 5\n", &["line 3", "`1 2 1 5`"]),
        ("2 2 1\n1 2 0,5\n", &["line 3", "`0,5`"]),
        ("2 2 1\n1 2 inf\n", &["line 3", "finite"]),
        ("2 2 1\n1 2 1e-400\n", &["line 3", "too small"]),
        ("2 2 1\n2 1 -1\n", &["row 2, column 1 is negative"]),
    ] {
        assert_refused(read("q.mtx", format!("{BANNER}{body}")), words);
    }
    assert_refused(read("q.mtx", "%%MatrixMarket matrix coordinate complex general\n1 1 0\n"), &["`complex`"]);
    assert_refused(read("q.mtx", "%%MatrixMarket matrix array real general\n2 2\n0 1\n2 0\n"), &["column by column"]);
    assert_refused(read_as("q.mtx", "3 3 2\n1 2 1\n2 1 1\n", Meaning::Rates), &["banner is missing"]);
}

#[test]
fn a_header_claims_no_memory() {
    for size in ["5000000000 5000000000 1", "3000 3000 90000000000", "20000000 20000000 1"] {
        assert!(matches!(read("q.mtx", format!("{BANNER}{size}\n1 2 1\n")), Err(Error::TooLarge(_))), "{size}");
    }
}

#[test]
fn a_file_of_many_blocks_keeps_its_entries_and_line_numbers() {
    const STATES: usize = 200_000;
    for line_end in ["\n", "\r\n", "\r"] {
        let mut file = format!("{BANNER}{STATES} {STATES} {STATES}\n");
        (1..=STATES).rev().for_each(|row| write!(file, "{row} {} {row}.5{line_end}", row % STATES + 1).unwrap());
        let chain = read_as("ring.mtx", &file, Meaning::Rates).unwrap();
        assert!(
            (0..STATES).all(|state| chain.generator().entries(state).eq([((state + 1) % STATES, state as f64 + 1.5)]))
        );
        assert_refused(read("ring.mtx", file + "oops"), &[&format!("line {}:", STATES + 3)]);
    }
}

#[test]
fn fortran_may_leave_out_the_letter_of_an_exponent() {
    let file = "%%MatrixMarket matrix array real general\n2 2\n0.0-100\n0.3+101\n0.1000-100\n0\n";
    assert_transitions(crate::read_as("q.mtx", file, mchain_core::Meaning::Rates), [[0.0, 1e-101], [3e100, 0.0]], file);
}
