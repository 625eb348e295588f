use std::sync::Arc;

use mchain_core::{Chain, Generator, Result, VariableTable};
use mchain_io::{Source, read_vector};

use crate::{assert_refused, budget, npy};

const PI: [f64; 3] = [0.125, 0.375, 0.5];

fn bare(states: usize) -> Chain {
    Generator::from_transitions(states, []).unwrap().into()
}

fn named(names: &[&str]) -> Chain {
    bare(names.len()).with_names(names.iter().map(|&name| name.into()).collect()).unwrap()
}

fn read(content: impl AsRef<[u8]>, chain: &Chain) -> Result<Vec<f64>> {
    read_vector(Source::from_bytes("pi", content.as_ref())?, chain, budget())
}

#[track_caller]
fn assert_all_read(chain: &Chain, expected: &[f64], files: &[&str]) {
    for file in files {
        assert_eq!(read(file, chain).unwrap_or_else(|error| panic!("{file:?}: {error}")), expected, "{file:?}");
    }
}

#[test]
fn unlabelled_values_keep_their_order() {
    let files = [
        "0.125\n0.375\n0.5",
        "# stationary\n1.25e-1\n3/8\n50%\n",
        "pi\n0,125\n0,375\n0,5\n",
        "0,125\n0,375\n0,5\n",
        "0\n0.125\n0.375\n0.5\n",
        "0.125,0.375,0.5\n",
        "[0.125 0.375\n 0.5]",
        "[0.125, 0.375, 0.5]",
        ",0\n0,0.125\n1,0.375\n2,0.5\n",
        "\"x\"\n\"1\" 0.125\n\"2\" 0.375\n\"3\" 0.5\n",
        "state,probability\n2,0.5\n0,0.125\n1,0.375\n",
        "{\"format\": 1, \"states\": 3, \"pi\": [0.125, 0.375, 0.5]}",
    ];
    assert_all_read(&bare(3), &PI, &files);
    assert_all_read(
        &bare(2),
        &[0.25, 0.75],
        &["0.25 0.75", "0,0.25\n1,0.75\n", "0,1\n0.25,0.75\n", ",0,1\n0,0.25,0.75\n"],
    );
    assert_all_read(&bare(1), &[1.0], &["1", "state,probability\n0,1.0\n"]);
}

#[test]
fn named_values_are_matched_by_name() {
    let files = [
        "c,0.5\na,0.125\nb,0.375\n",
        ",state,pi\n0,c,0.5\n1,a,0.125\n2,b,0.375\n",
        "probability;state\n0,5;c\n0,125;a\n0,375;b\n",
        "c,a,b\n0.5,0.125,0.375\n",
        "\"\",\"c\",\"a\",\"b\"\n\"1\",0.5,0.125,0.375\n",
        "{\"names\": [\"c\", \"a\", \"b\"], \"pi\": [0.5, 0.125, 0.375]}",
        "{\"c\": 0.5, \"a\": 0.125, \"b\": 0.375}",
    ];
    assert_all_read(&named(&["a", "b", "c"]), &PI, &files);
    assert_all_read(&named(&["2", "0", "1"]), &PI, &["0,0.375\n1,0.5\n2,0.125\n"]);
    assert_all_read(&named(&["a", "b"]), &[0.25, 0.75], &["b,a\n0.75,0.25\n", "b,0.75\na,0.25\n"]);
}

#[test]
fn rows_are_matched_by_their_variables() {
    let variables = VariableTable { names: vec!["n".into(), "up".into()], values: vec![0, 1, 1, 0, 1, 1] };
    let chain = bare(3).with_variables(Arc::new(variables));
    assert_all_read(&chain, &PI, &["up,n,p\ntrue,1,0.5\ntrue,0,0.125\nfalse,1,0.375\n"]);
    assert_refused(read("n,up,p\n0,1,0.125\n1,0,0.375\n2,1,0.5\n", &chain), &["state 2 (n=1, up=1)"]);
    assert_refused(read("n,p\n2,0.125\n1,0.375\n0,0.5\n", &chain), &["`up`"]);
}

#[test]
fn numpy_vectors_come_in_several_types_and_shapes() {
    for file in [
        npy("<f8", false, "(3,)", &PI.map(f64::to_le_bytes).concat()),
        npy(">f8", true, "(3, 1)", &PI.map(f64::to_be_bytes).concat()),
        npy("<f4", false, "(1, 3)", &PI.map(|value| (value as f32).to_le_bytes()).concat()),
        npy("<c16", false, "(3,)", &PI.map(|value| [value.to_le_bytes(), [0; 8]].concat()).concat()),
    ] {
        assert_eq!(read(file, &bare(3)).unwrap(), PI);
    }
    assert_refused(read(npy("<f8", false, "(3,)", &[0; 20]), &bare(3)), &["20 bytes"]);
    assert_refused(read(npy("|u1", false, "(2, 2)", &[0; 4]), &bare(4)), &["shape [2, 2]"]);
    assert_refused(read(npy("|O", false, "(3,)", &[]), &bare(3)), &["`|O`"]);
}

#[test]
fn a_vector_that_does_not_fit_is_refused() {
    for (file, words) in [
        ("0.5\n0.5\n", &["2 values", "3 states"][..]),
        ("0.25 0.25 0.25 0.25", &["4 values"]),
        ("", &["empty"]),
        ("0.5\nnan\n0.5\n", &["line 2", "`nan`"]),
        ("a,0.5\nb,0.25\nd,0.25\n", &["`d`"]),
        ("a,0.5\nb,0.25\nb,0.25\n", &["`b` labels two"]),
        ("{\"states\": 3, \"method\": \"gth\"}", &["no list `pi`"]),
        ("{\"pi\": [0.5, null, 0.5]}", &["entry 1"]),
    ] {
        assert_refused(read(file, &named(&["a", "b", "c"])), words);
    }
}
