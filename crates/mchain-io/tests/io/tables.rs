use mchain_core::Meaning::{self, Counts, Rates};
use mchain_io::{Source, read_matrix};

use crate::{assert_refused, assert_transitions, budget, npy, read, read_as};

const WEATHER: [[f64; 3]; 3] = [[0.2, 0.8, 0.0], [0.1, 0.3, 0.6], [0.5, 0.0, 0.5]];

#[track_caller]
fn assert_weather(names: &[&str], tables: &[&str]) {
    for table in tables {
        // With counts no sum would catch a misread, so the layout alone must be right.
        assert_transitions(read_as("w.csv", table, Counts), WEATHER, table);
        let chain = assert_transitions(read("w.csv", table), WEATHER, table);
        assert_eq!(chain.names().unwrap_or_default(), names, "{table:?}");
        assert!(chain.is_discrete() && chain.warnings().is_empty(), "{table:?}: {:?}", chain.warnings());
    }
}

#[test]
fn bare_numbers_under_any_delimiter() {
    assert_weather(
        &[],
        &[
            "0.2,0.8,0\n0.1,0.3,0.6\n0.5,0,0.5",
            "0.2, 0.8, 0,\n\n0.1,\t0.3 , 0.6,\n0.5, 0, 0.5,\n",
            "0,2;0,8;0\n0,1;0,3;0,6\n0,5;0;0,5\n",
            "0,200 0,800 0,000\n0,100 0,300 0,600\n0,500 0,000 0,500\n",
            "\"0,2\",\"0,8\",0\n\"0,1\",\"0,3\",\"0,6\"\n\"0,5\",0,\"0,5\"\n",
            "0.2\t0.8\t\n0.1\t0.3\t0.6\n0.5\t\t0.5\n",
            "\t0.2\t\t0.8\t0\n\t0.1\t0.3\t\t0.6\n\t0.5\t0\t0.5\n",
            "sep=:\n0.2:0.8:0\n0.1:0.3:0.6\n0.5:0:0.5\n",
            "sep=;\n20 %;80 %;-\n10,0%;30%;60%\n1/2;;1/2\n",
            ",,,,\n,0.2,0.8,,\n,0.1,0.3,0.6,\n,0.5,,0.5,\n,,,,\n",
            "3\n.2 .8 0\n.1 .3 .6\n.5 0 .5\n",
        ],
    );
}

#[test]
fn as_numpy_matlab_and_octave_write_them() {
    assert_weather(
        &[],
        &[
            "# daily weather chain\n2.0e-01 8.0e-01 0.0e+00\n1.0e-01 3.0e-01 6.0e-01\n5.0e-01 0.0e+00 5.0e-01\n",
            "   2.0000000e-01   8.0000000e-01   0.0000000e+00\n   1.0e-01   3.0e-01   6.0e-01\n   5.0e-01   0   5.0e-01\n",
            "# name: P\n# type: matrix\n# rows: 3\n# columns: 3\n 0.2 0.8 0\n 0.1 0.3 0.6\n 0.5 0 0.5\n\n\n",
            "P =\n\n    0.2000    0.8000         0\n    0.1000    0.3000    0.6000\n    0.5000         0    0.5000\n",
            "P = [0.2 0.8 0; 0.1, 0.3, 0.6;\n 0.5 0 0.5];\n",
            "[[0.2 0.8 0. ]\n [0.1 0.3\n  0.6]\n [0.5 0.  0.5]]\n",
            "array([[0.2, 0.8, 0], [0.1, 0.3, 0.6], [0.5, 0, 0.5]])",
        ],
    );
}

#[test]
fn names_on_either_side_or_both() {
    assert_weather(
        &["sun", "cloud", "rain"],
        &[
            "sun,cloud,rain\n0.2,0.8,0\n0.1,0.3,0.6\n0.5,0,0.5\n",
            "# sun,cloud,rain\n0.2,0.8,0\n0.1,0.3,0.6\n0.5,0,0.5\n",
            "sun,0.2,0.8,\ncloud,0.1,0.3,0.6\nrain,0.5,,0.5\n",
            "from/to,sun,cloud,rain\nrain,0.5,0,0.5\nsun,0.2,0.8,0\ncloud,0.1,0.3,0.6\n",
            "\"From\nTo\",sun,cloud,rain\nRain ,0.5,0,0.5\nSun,0.2,0.8,0\nCloud,0.1,0.3,0.6\n",
            "sun,cloud,rain\nrain,0.5,0,0.5\nsun,0.2,0.8,0\ncloud,0.1,0.3,0.6\n",
            "from \\ to sun cloud rain\nrain 0.5 0 0.5\nsun 0.2 0.8 0\ncloud 0.1 0.3 0.6\n",
            "| | sun | cloud | rain |\n|---|---|---|---|\n| sun | 0.2 | 0.8 | 0 |\n| cloud | 0.1 | 0.3 | 0.6 |\n| rain | 0.5 | 0 | 0.5 |\n",
        ],
    );
    assert_weather(
        &["day 1", "day 2", "a,\"b\""],
        &["day 1\t0.2\t0.8\t0\nday 2\t0.1\t0.3\t0.6\n\"a,\"\"b\"\"\"\t0.5\t0\t0.5\n"],
    );
    assert_weather(&["é", "e", "a"], &[",é,e,a\ne,0.1,0.3,0.6\ne\u{301},0.2,0.8,0\na,0.5,0,0.5\n"]);
    assert_weather(&["Sus", "Inf", "NA"], &[",Sus,Inf,NA\nSus,0.2,0.8,0\nNA,0.5,0,0.5\nInf,0.1,0.3,0.6\n"]);
    assert_weather(
        &["source", "target", "sink"],
        &[
            "source,target,sink\n0.2,0.8,0\n0.1,0.3,0.6\n0.5,0,0.5\n",
            ",source,target,sink\nsource,0.2,0.8,0\ntarget,0.1,0.3,0.6\nsink,0.5,0,0.5\n",
        ],
    );
}

#[test]
fn as_spreadsheets_surround_them() {
    assert_weather(
        &["sun", "cloud", "rain"],
        &[
            "Weather, daily;;;\nYear;2024;;\n;;;\n;sun;cloud;rain\nsun;0,2;0,8;\ncloud;0,1;0,3;0,6\nrain;0,5;;0,5\n;;;\nSource: own data;;;\n",
            ",,To,,\n,,sun,cloud,rain\nFrom,sun,0.2,0.8,0\n,cloud,0.1,0.3,0.6\n,rain,0.5,0,0.5\n",
            ",sun,cloud,rain,Sum\nsun,0.2,0.8,0,1\ncloud,0.1,0.3,0.6,1\nrain,0.5,0,0.5,1\n",
            "Weather 2024\nsun,0.2,0.8,0\ncloud,0.1,0.3,0.6\nrain,0.5,0,0.5\n",
        ],
    );
}

#[test]
fn as_pandas_and_r_write_them() {
    assert_weather(
        &["sun", "cloud", "rain"],
        &[
            ",sun,cloud,rain\n0,0.2,0.8,0.0\n1,0.1,0.3,0.6\n2,0.5,0.0,0.5\n",
            ",0,1,2\nsun,0.2,0.8,0.0\ncloud,0.1,0.3,0.6\nrain,0.5,0.0,0.5\n",
            "to     sun  cloud  rain\nfrom\nsun    0.2    0.8   0.0\ncloud  0.1    0.3   0.6\nrain   0.5    0.0   0.5\n",
            "\"\";\"sun\";\"cloud\";\"rain\"\n\"1\";0,2;0,8;0\n\"2\";0,1;0,3;0,6\n\"3\";0,5;0;0,5\n",
            "\"sun\" \"cloud\" \"rain\"\n\"sun\" 0.2 0.8 0\n\"cloud\" 0.1 0.3 0.6\n\"rain\" 0.5 0 0.5\n",
        ],
    );
    assert_weather(
        &["V1", "V2", "V3"],
        &["\"\",\"V1\",\"V2\",\"V3\"\n\"1\",0.2,0.8,0\n\"2\",0.1,0.3,0.6\n\"3\",0.5,0,0.5\n"],
    );
    assert_weather(&["X5", "X7", "a.b"], &["X5 X7 a.b\n7 0.1 0.3 0.6\n5 0.2 0.8 0\n\"a b\" 0.5 0 0.5\n"]);
}

#[test]
fn names_may_be_numbers() {
    assert_weather(
        &["1", "2", "3"],
        &[
            ",1,2,3\n3,0.5,0,0.5\n1.0,0.2,0.8,0\n2,0.1,0.3,0.6\n",
            "Daily weather\nstate,1,2,3\n1,0.2,0.8,0\n2,0.1,0.3,0.6\n3,0.5,0,0.5\n",
            "1 2 3\n1 0.2 0.8 0\n2 0.1 0.3 0.6\n3 0.5 0 0.5\n",
            "     [,1] [,2] [,3]\n[1,]  0.2  0.8  0.0\n[2,]  0.1  0.3  0.6\n[3,]  0.5  0.0  0.5\n",
            "1,2,3\n0.2,0.8,0\n0.1,0.3,0.6\n0.5,0,0.5\n",
            "1,0.2,0.8,0\n2,0.1,0.3,0.6\n3,0.5,0,0.5\n",
        ],
    );
    assert_weather(
        &["0", "1", "2+"],
        &[",0,1,2+\n0,0.2,0.8,0\n2+,0.5,0,0.5\n1,0.1,0.3,0.6\n", "0,1,2+\n0.2,0.8,0\n0.1,0.3,0.6\n0.5,0,0.5\n"],
    );
}

#[test]
fn an_empty_corner_may_be_a_zero() {
    let rates = ",1,2\n3,,4\n5,6,\n";
    assert_transitions(read_as("r.csv", rates, Rates), [[0.0, 1.0, 2.0], [3.0, 0.0, 4.0], [5.0, 6.0, 0.0]], rates);
    let symmetric = ",0.25,0.75\n0.25,0.75,\n0.75,,0.25\n";
    assert_transitions(read("p.csv", symmetric), [[0.0, 0.25, 0.75], [0.25, 0.0, 0.0], [0.75, 0.0, 0.0]], symmetric);
    assert_transitions(read("p.csv", ",1\n1,\n"), [[0.0, 1.0], [1.0, 0.0]], "a flip");
    for (table, states) in [(",5,7\n5,,3\n7,3,\n", 3), (",1,2\n1,,3\n2,4,\n", 2)] {
        let chain = read_as("r.csv", table, Rates).unwrap();
        assert!(chain.states() == states && chain.warnings()[0].contains("the first row and column as names"));
    }
}

#[test]
fn an_empty_row_is_a_state_that_is_never_left() {
    for table in [",1,3\n,,2\n,,\n", "a,b,c\n,1,3\n,,2\n,,\n", ",a,b,c\nc,,,\na,,1,3\nb,,,2\n", "a,,1,3\nb,,,2\nc,,,\n"]
    {
        assert_transitions(read_as("r.csv", table, Rates), [[0.0, 1.0, 3.0], [0.0, 0.0, 2.0], [0.0; 3]], table);
    }
}

#[test]
fn the_margins_of_a_cross_tabulation_are_no_state() {
    let table = "from,a,b,All\na,1,3,4\nb,2,2,4\nAll,3,5,8\n";
    assert_transitions(read_as("c.csv", table, Counts), [[0.25, 0.75], [0.5, 0.5]], table);
    let all_is_a_state = ",none,all\nnone,1,3\nall,2,6\n";
    assert_transitions(read_as("c.csv", all_is_a_state, Counts), [[0.25, 0.75], [0.25, 0.75]], all_is_a_state);
}

#[test]
fn a_mark_before_three_digits_is_settled_or_refused() {
    let rates = |table: &str, meaning: Meaning, expected: f64, is_quiet: bool| {
        let chain = assert_transitions(read_as("r.csv", table, meaning), [[0.0, expected], [2.0, 0.0]], table);
        assert_eq!(chain.warnings().is_empty(), is_quiet, "{table:?}");
    };
    rates("0,1.250\n2,0\n", Rates, 1.25, true);
    rates("0;1,250\n2;0\n", Rates, 1.25, true);
    rates("0\t1,250\n2,0\t0\n", Rates, 1.25, true);
    rates("0;1.250\n2,0;0\n", Rates, 1250.0, false);
    rates("0,\"1,250.5\"\n2,0\n", Rates, 1250.5, true);
    rates("\u{2212}1\u{a0}250;1\u{a0}250\n2;\u{2212}2\n", Meaning::Detect, 1250.0, true);
    assert_refused(read("r.tsv", "-1,250\t1,250\n2\t-2\n"), &["line 1", "decimals or thousands"]);
    let counts = "\"3,000\",\"1,000\"\n1,1\n";
    assert_transitions(read_as("c.csv", counts, Counts), [[0.75, 0.25], [0.5, 0.5]], counts);
}

#[test]
fn a_faulty_table_is_refused_whatever_its_numbers_mean() {
    for (table, words) in [
        ("1,2,3\n4,5,6,7\n7,8,9\n", &["line 2", "4 values"][..]),
        ("1,2,3\n4,5\n7,8,9\n", &["line 2", "2 values"]),
        ("2,8,0\n1,3,6\n4,0,4\n1,1,1\n", &["4 rows by 3 columns", "from,to,rate"]),
        ("5,1,2\n3,4,6\n", &["2 rows by 3 columns"]),
        ("0,2,0,8\n0,1,0,9\n", &["semicolons"]),
        ("1,2x,3\n4,5,6\n7,8,9\n", &["line 1", "column 2", "`2x`"]),
        ("1,2\n3,four\n", &["line 2", "`four`"]),
        ("O.5,2\n3,4\n", &["line 1", "`O.5`"]),
        ("1,2\nNaN,NaN\n", &["line 2", "`NaN`"]),
        ("1,1e-999\n3,4\n", &["line 1", "too small"]),
        ("1,2\n-3,4\n", &["line 2", "column 1 is negative"]),
        (",a,b\na,1,#DIV/0!\nb,3,4\n", &["line 2", "#DIV/0!"]),
        (",a,b\na,x,2\nb,3,4\n", &["line 2", "`x`"]),
        (",sun,rain\nrian,1,2\nsun,3,4\n", &["line 2", "did you mean `rain`"]),
        (",a,b\nx,1,2\ny,3,4\n", &["line 2", "row `x`"]),
        (",a,a\na,1,2\na,3,4\n", &["two columns are named `a`"]),
        (",1,2,3\n0,1,2,4\n1,4,5,6\n2,7,8,9\n", &["line 2", "row `0`"]),
        (",1,2\n0,1,2\n1,4,5\n", &["line 2", "row `0`"]),
        ("[[1, 2], [3, 4]].T", &["w.csv"]),
        (" \n\n", &["empty"]),
    ] {
        for meaning in [Meaning::Detect, Counts, Rates] {
            assert_refused(read_as("w.csv", table, meaning), words);
        }
    }
}

#[test]
fn a_bad_sum_is_named_by_line_and_state() {
    assert_refused(
        read("w.csv", "Title\n,a,b\nb,0.5,0.4\na,0.3,0.7\n"),
        &["w.csv: line 3", "row `b` sums to 0.9", ".meaning("],
    );
}

#[test]
fn a_numpy_array_is_read_in_either_order() {
    let data = [-1_i16, 1, 2, -2].map(i16::to_le_bytes).concat();
    let matrix = |is_by_columns| {
        read_matrix(Source::from_bytes("q.npy", npy("<i2", is_by_columns, "(2, 2)", &data)).unwrap(), budget()).unwrap()
    };
    assert_eq!(matrix(false).csr().2, [-1.0, 1.0, 2.0, -2.0]);
    assert_eq!(matrix(true).csr().2, [-1.0, 2.0, 1.0, -2.0]);
}

#[test]
fn a_numpy_array_may_hold_half_or_extended_floats() {
    let values = |kind: &str, floats: [u128; 4], bytes: usize| {
        let data: Vec<_> = floats.iter().flat_map(|float| float.to_le_bytes().into_iter().take(bytes)).collect();
        read_matrix(Source::from_bytes("q.npy", npy(kind, false, "(2, 2)", &data))?, budget())
            .map(|matrix| matrix.csr().2.to_vec())
    };
    assert_eq!(values("<f2", [0xbe00, 0x3e00, 0x0001, 0], 2).unwrap(), [-1.5, 1.5, 2_f64.powi(-24)]);
    let (padding, x87) = (0x7ffd_1234 << 80, |top: u128, significand: u128| top << 64 | significand << 60);
    let extended = [x87(0xbfff, 0xc), x87(0x3fff, 0xc) | padding, x87(0x3ffe, 0x8), padding];
    let quadruple = [0xbfff8, 0x3fff8, 0x3ffe0, 0].map(|top| top << 108);
    for floats in [extended, quadruple] {
        assert_eq!(values("<f16", floats, 16).unwrap(), [-1.5, 1.5, 0.5]);
    }
    assert_refused(values("<f16", [x87(0x3000, 0x8), 0, 0, 0], 16), &["entry 0", "beyond the range"]);
}
