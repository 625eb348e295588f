//! Tables that can be read in two ways, or that are no plain square.

use mchain_core::Meaning::{self, Counts, Detect, Rates};

use crate::{assert_refused, assert_transitions, read, read_as};

/// The counts 6 3 1, 2 5 3 and 4 0 6, by rows.
const SHIFTS: [[f64; 3]; 3] = [[0.6, 0.3, 0.1], [0.2, 0.5, 0.3], [0.4, 0.0, 0.6]];

/// Checks the chain, and that there is a warning with each of `warned` and no other.
#[track_caller]
fn assert_read<const N: usize>(table: &str, meaning: Meaning, expected: [[f64; N]; N], warned: &[&str]) -> String {
    let chain = assert_transitions(read_as("t.csv", table, meaning), expected, table);
    let warnings = chain.warnings();
    let as_expected =
        warnings.len() == warned.len() && warnings.iter().zip(warned).all(|(said, words)| said.contains(words));
    assert!(as_expected, "{table:?}: {warnings:?}");
    chain.interpretation().unwrap().to_owned()
}

#[test]
fn totals_are_dropped_wherever_they_are_and_whatever_they_are_called() {
    for table in [
        "a,b,c,Total\n6,3,1,10\n2,5,3,10\n4,0,6,10\n12,8,10,30\n",
        "a,6,3,1,10\nb,2,5,3,10\nc,4,0,6,10\nSum,12,8,10,\n",
        ",a,All,b,c\na,6,10,3,1\nAll,12,30,8,10\nb,2,10,5,3\nc,4,10,0,6\n",
        ",a,b,c\na,6,3,1\nb,2,5,3\nc,4,0,6\nAll,0.4,0.27,0.33\n",
        ",a,b,c,Total\n0,6,3,1,10\n1,2,5,3,10\n2,4,0,6,10\n",
        "from,1,2,3,All\n1,6,3,1,10\n2,2,5,3,10\n3,4,0,6,10\nAll,12,8,10,30\n",
    ] {
        assert!(assert_read(table, Counts, SHIFTS, &[]).ends_with("totals dropped"));
    }
    for table in [
        ",a,b,c,Yhteensä\na,6,3,1,10\nb,2,5,3,10\nc,4,0,6,10\nYhteensä,12,8,10,30\n",
        ",a,b,c,out\na,6,3,1,10\nb,2,5,3,10\nc,4,0,6,10\nin,12,8,10,30\n",
        ",n,a,b,c\na,10,6,3,1\nb,10,2,5,3\nc,10,4,0,6\n",
        "6,3,1,10\n2,5,3,10\n4,0,6,10\n12,8,10,30\n",
    ] {
        assert_read(table, Counts, SHIFTS, &["could also be"]);
    }
    let interpretation = assert_read("0.6 0.3 0.1 1\n0.2 0.5 0.3 1\n0.4 0 0.6 1\n", Detect, SHIFTS, &[]);
    assert_eq!(interpretation, "3 × 3 probabilities, rows are the states left, totals dropped");
}

#[test]
fn a_state_that_holds_half_of_each_row_is_no_total_where_the_sums_say_so() {
    assert_read(
        "0.2,0.3,0.5\n0.1,0.4,0.5\n0.3,0.2,0.5\n",
        Detect,
        [[0.2, 0.3, 0.5], [0.1, 0.4, 0.5], [0.3, 0.2, 0.5]],
        &[],
    );
    assert_read("0,1,1\n1,0,1\n1,1,0\n", Rates, [[0.0, 1.0, 1.0], [1.0, 0.0, 1.0], [1.0, 1.0, 0.0]], &[]);
}

#[test]
fn captions_say_which_way_a_table_runs() {
    for table in [
        "to\\from,a,b,c\na,6,2,4\nb,3,5,0\nc,1,3,6\n",
        "next / previous;1;2;3\n1;6;2;4\n2;3;5;0\n3;1;3;6\n",
        ",,From,,\n,,a,b,c\nTo,a,6,2,4\n,b,3,5,0\n,c,1,3,6\n",
        "from a b c\nto\na 6 2 4\nb 3 5 0\nc 1 3 6\n",
        "   from\nto  a b c\n  a 6 2 4\n  b 3 5 0\n  c 1 3 6\n",
        ",from a,from b,from c\nto a,6,2,4\nto b,3,5,0\nto c,1,3,6\n",
    ] {
        assert!(assert_read(table, Counts, SHIFTS, &[]).contains("columns are the states left"));
    }
    assert_read("col_0 a b c\nrow_0\na 6 3 1\nb 2 5 3\nc 4 0 6\n", Counts, SHIFTS, &[]);
    assert_read("To,a,b,c\na,0.6,0.3,0.1\nb,0.2,0.5,0.3\nc,0.4,0,0.6\n", Detect, SHIFTS, &[]);
    assert_refused(read_as("t.csv", "To,a,b\na,1,2\nb,3,4\n", Counts), &["line 1", "`from\\to`"]);
}

#[test]
fn a_crosstab_may_lack_a_row_or_a_column() {
    let never_entered = [[0.5, 0.5, 0.0], [0.2, 0.8, 0.0], [1.0, 0.0, 0.0]];
    let never_left = [[0.5, 0.25, 0.25], [0.2, 0.8, 0.0], [0.0; 3]];
    for table in ["state,a,b\nc,1,0\na,3,3\nb,1,4\n", ",1,2\n1,3,3\n2,1,4\n3,1,0\n", "a b\na 3 3\nb 1 4\nc 1 0\n"] {
        assert_read(table, Counts, never_entered, &["a row but no column for `"]);
    }
    assert_read("from,1,2\n1,3,3\n2,1,4\n3,1,0\n", Counts, never_entered, &["no column for `3`", "could also be"]);
    assert_read(
        ",a,b,c,All\na,2,1,1,4\nb,1,4,0,5\nAll,3,5,1,9\n",
        Counts,
        never_left,
        &["a column but no row for `c`"],
    );
    let both = [[0.5, 0.25, 0.25, 0.0], [0.2, 0.8, 0.0, 0.0], [0.0; 4], [1.0, 0.0, 0.0, 0.0]];
    assert_read(",on,off,lost\non,2,1,1\noff,1,4,0\nnew,1,0,0\n", Counts, both, &["`lost`", "`new`"]);
    assert_refused(read_as("t.csv", ",on,off,idle\non,2,1,1\noff,1,4,0\nidel,1,0,0\n", Counts), &["line 4", "`idle`?"]);
    assert_refused(read_as("t.csv", ",a,b\n0,2,1\n1,1,4\n2,1,0\n", Counts), &["line 2", "no such column"]);
}

#[test]
fn a_sum_that_fails_for_a_missing_row_says_so() {
    let renamed = ",sun,rain,fog\nfair,0.7,0.2,0.1\nrain,0.3,0.4,0.3\nfog,0.25,0.25,0.5\n";
    assert_refused(read("weather.csv", renamed), &["`sun` sums to 0", "no row for `sun`", "no column for `fair`"]);
}

#[test]
fn triples_need_no_header() {
    let repair = [[0.0, 1.0], [3.0, 0.0]];
    assert_read("up down 1\ndown up 3\n", Rates, repair, &[]);
    assert_read(
        "here,there,speed\nup,down,1\ndown,up,3\n",
        Rates,
        repair,
        &["`here` is taken to head the states left"],
    );
    assert_read("0 1 1\n1 0 0.5\n1 1 0.5\n0 0 0\n", Detect, [[0.0, 1.0], [0.5, 0.5]], &[]);
    assert_read("1 1 -1\n1 2 0.5\n1 2 0.5\n2 1 3\n2 2 -3\n2 2 0\n", Detect, repair, &[]);
    let square = [[0.0, 1.0, 2.0], [1.0, 0.0, 3.0], [2.0, 0.0, 0.0]];
    assert_read("0 1 2\n1 2 3\n2 0 6\n", Rates, square, &["could also be an edge list"]);
}

#[test]
fn the_ends_of_an_edge_go_by_many_names() {
    for header in ["state,next_state", "prev,next", "previous_state,state", "Before,After", "prev,current", "von,nach"]
    {
        assert_read(&format!("{header},rate\nup,down,1\ndown,up,3\n"), Detect, [[0.0, 1.0], [3.0, 0.0]], &[]);
    }
    assert_read("next,state,rate\nup,down,1\ndown,up,3\n", Detect, [[0.0, 1.0], [3.0, 0.0]], &[]);
}

#[test]
fn what_looks_like_a_slip_in_an_edge_list_is_named() {
    assert_read("from,to,rate\nup,down,1\ndown,up,\n", Detect, [[0.0, 1.0], [0.0, 0.0]], &["line 3 has no value"]);
    let apart = [[0.0, 1.0, 0.0], [0.0, 0.0, 3.0], [0.0; 3]];
    assert_read("from,to,rate\nin use,down,1\ndown,In  use,3\n", Detect, apart, &["`in use` and `In  use`"]);
    assert_read("from,to,rate\nup,% down,1\n# up,off,9\n% down,up,3\n", Detect, [[0.0, 1.0], [3.0, 0.0]], &[]);
}

#[test]
fn observed_states_are_counted() {
    let steps = [[1.0 / 3.0, 2.0 / 3.0], [0.5, 0.5]];
    for observed in [
        "a\na\nb\nb\na\nb\n",
        "a, a, b, b, a, b\n",
        "1 1 2 2 1 2\n",
        "Shifts,\n,\nday,state\n1,a\n2,a\n3,b\n4,b\n5,a\n6,b\n",
        "state\n7\n7\n3\n3\n7\n3\n",
        "date,state\nMon,a\nTue,a\nWed,b\nThu,b\nFri,a\nSat,b\n",
        "Level 1\nLevel 1\nLevel 2\nLevel 2\nLevel 1\nLevel 2\n",
        "very low\nvery low\nvery high\nvery high\nvery low\nvery high\n",
        "from,to\na,a\na,b\nb,b\nb,a\na,b\n",
        "prev;next\n1;1\n1;2\n2;2\n2;1\n1;2\n",
        "a a\na b\nb b\nb a\na b\n",
    ] {
        assert_read(observed, Counts, steps, &[]);
        assert!(read("t.csv", observed).is_err());
    }
    assert_read("id,from,to\n5,a,a\n5,a,b\n6,b,b\n7,b,a\n9,a,b\n", Counts, steps, &["`id` is ignored"]);
    assert_refused(read("t.csv", "a\nb\na\n"), &["Meaning::Counts"]);
}

#[test]
fn prints_and_literals_are_read() {
    for table in [
        "## [,1] [,2] [,3]\n## [1,] 0.6 0.3 0.1\n## [2,] 0.2 0.5 0.3\n## [3,] 0.4 0.0 0.6\n",
        "3 x 3 sparse Matrix of class \"dgCMatrix\"\n\n[1,] 0.6 0.3 0.1\n[2,] 0.2 0.5 0.3\n[3,] 0.4 . 0.6\n",
        "{{0.6, 0.3, 0.1}, {0.2, 1/2, 0.3}, {0.4, 0, 0.6}}",
        "import numpy as np\nP = np.array([\n [0.6, 0.3, 0.1],  # idle [0]\n [0.2, 0.5, 0.3],\n [0.4, 0, 0.6],\n], dtype=np.float32)\n",
        "P = [0.6 0.3 ...\n 0.1; % idle\n 0.2 0.5 0.3; ...\n 0.4 0 60%];\n",
        "// shifts\n[[0.6, 0.3, 0.1], [0.2, 0.5, 0.3], [0.4, 0, 0.6]]",
        "| |a|b|c|\n|-|-|-|-|\n|a|0.6|0.3|0.1|\n|b|0.2|0.5|0.3|\n|c|0.4|-|0.6|\n",
        "|a|b|c|\n|:-|-|--|\n|0.6|0.3|0.1|\n|0.2|0.5|0.3|\n|0.4|-|0.6|\n",
        "a|b|c\n-|-|-\n0.6|0.3|0.1\n0.2|0.5|0.3\n0.4|-|0.6\n",
    ] {
        assert_read(table, Counts, SHIFTS, &[]);
    }
    assert_transitions(read("p.json", "[[0.5, 0.5], [1, 0]]"), [[0.5, 0.5], [1.0, 0.0]], "a nested list");
    assert_read("|a|b|\n|-|-|\n|3|-|\n", Rates, [[0.0, 0.0], [3.0, 0.0]], &[]);
}

#[test]
fn other_prints_are_refused_by_name() {
    for (table, name) in [
        ("P <- matrix(c(1, 2,\n 3, 4), 2)\n", "R source"),
        ("\\begin{bmatrix}\n1 & 2 \\\\\n3 & 4\n\\end{bmatrix}\n", "LaTeX"),
        ("  (1,2)   0.5\n  (2,1)   0.5\n", "sparse"),
        ("P =\n Columns 1 through 2\n1 2\n3 4\n5 6\n Column 3\n7\n8\n9\n", "wrapped"),
        ("  a b\na 1 2\nb 3 4\nc 5 6\n  c\na 7\nb 8\nc 9\n", "wrapped"),
        ("very low 1 2\nhigh 3 4\n", "space"),
        ("a b {}\nb a {}\n", "NetworkX"),
        ("0,1,{'weight': 2}\n1,0,{'weight': 3}\n", "NetworkX"),
        ("print(P)\n## 1 2\n## 3 4\n", "`##`"),
    ] {
        assert_refused(read_as("t.txt", table, Counts), &[name]);
    }
}

#[test]
fn no_step_is_counted_across_a_missing_state() {
    for observed in [
        "a\na\nb\n\"\"\na\nb\nb\na\n",
        "a\na\nb\nNA\na\nb\nb\na\n",
        "a,a,b,,a,b,b,a",
        "1 1 2 NaN 1 2 2 1",
        "day,state\n1,a\n2,a\n3,b\n4,\n5,a\n6,b\n7,b\n8,a\n",
    ] {
        assert_read(observed, Counts, [[1.0 / 3.0, 2.0 / 3.0], [0.5, 0.5]], &["across a gap"]);
    }
}

#[test]
fn the_times_of_a_log_are_not_lost_in_silence() {
    for log in
        ["time,state\n0,a\n1,b\n9,a\n", "timestamp,state\n2026-03-01 01:30,a\n2026-03-01 04:00,b\n2026-03-02 00:00,a\n"]
    {
        assert_read(log, Counts, [[0.0, 1.0], [1.0, 0.0]], &["share of time"]);
    }
    for (log, words) in [
        ("id,state\n1,a\n1,b\n2,a\n2,b\n", "`id`"),
        ("machine,time,state\nM1,0.5,a\nM1,0.7,b\nM2,0.1,a\nM2,0.9,b\nM2,1.2,a\n", "`machine`"),
        ("machine,state,hours\nM1,a,3\nM1,b,1\nM1,a,2\n", "`machine`"),
        ("state,duration\na,3\nb,1\na,2\n", "`duration`"),
        ("M1,2026-03-01 01:30:00,a\nM1,2026-03-01 02:30:00,b\nM1,2026-03-01 05:30:00,a\n", "`2026-03-01 01:30:00`"),
    ] {
        for meaning in [Counts, Detect] {
            assert_refused(read_as("log.csv", log, meaning), &["log", words, "share of time"]);
        }
    }
}

#[test]
fn what_stands_around_the_numbers_is_not_taken_for_states() {
    let names = |table: &str, warned: &[&str]| {
        assert_read(table, Detect, [[0.9, 0.1], [0.5, 0.5]], warned);
        read("t.csv", table).unwrap().names().unwrap_or_default().join("|")
    };
    for title in ["Depot 4, by week\n\n", "Depot 4, by week\n", "Weather, daily\n\n", "States, in order:\n"] {
        assert_eq!(names(&format!("{title}0.9,0.1\n0.5,0.5\n"), &[]), "");
        assert_eq!(names(&format!("{title}a,0.9,0.1\nb,0.5,0.5\n"), &[]), "a|b");
    }
    for (table, expected) in [
        ("2×2 Matrix{Float64}:\n 0.9  0.1\n 0.5  0.5\n", ""),
        ("a,b\n\n0.9,0.1\n0.5,0.5\n", "a|b"),
        ("in use, down\n0.9, 0.1\n0.5, 0.5\n", "in use|down"),
        ("     very low high\nvery low 0.9 0.1\nhigh 0.5 0.5\n", "very low|high"),
        ("to Line 1 Line 2\nfrom\nLine 1 0.9 0.1\nLine 2 0.5 0.5\n", "Line 1|Line 2"),
        ("a,b\n(per day),(per day)\n0.9,0.1\n0.5,0.5\n", "a|b"),
        (",a,b\n,-,-\na,0.9,0.1\nb,0.5,0.5\n", "a|b"),
        ("from,to,probability\n,,-\na,a,0.9\na,b,0.1\nb,a,0.5\nb,b,0.5\n", "a|b"),
        (",1,2\n,%,%\n1,0.9,0.1\n2,0.5,0.5\n", "1|2"),
        ("from,to,probability\n-,-,1/step\na,a,0.9\na,b,0.1\nb,a,0.5\nb,b,0.5\n", "a|b"),
    ] {
        assert_eq!(names(table, &[]), expected, "{table:?}");
    }
    for table in [",a,b,Remarks\na,0.9,0.1,checked\nb,0.5,0.5,a guess\n", "a;b;;Note\n0,9;0,1;;\n0,5;0,5;;checked\n"] {
        assert_eq!(names(table, &["`checked`"]), "a|b");
    }
    assert_refused(read("t.csv", "b,a,\n0.1,0.9,a\n0.5,0.5,b\n"), &["t.csv"]);
    assert_refused(read("t.csv", "a,b\n1/h,1/day\n-1,1\n3,-3\n"), &["line 2", "units differ"]);
    assert_refused(read_as("t.csv", ",a,b\na,1,x\nb,2,y\n", Counts), &["t.csv"]);
}
