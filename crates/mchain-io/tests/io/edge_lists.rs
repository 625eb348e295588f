use mchain_core::Meaning;

use crate::{assert_refused, assert_transitions, read, read_as};

#[test]
fn states_come_in_order_of_appearance_and_repeats_add_up() {
    for list in [
        "from,to,rate\nup 1,down,1\ndown,up 1,2\nup 1,down,0.5\n",
        "Repairs, 2024;;\n;;\nFrom State;To State;Rate (per hour)\nup 1;down;1,5\ndown;up 1;2\n;;\nSource: own data;;\n",
        "rate\ttarget\tsource\n3/2\tdown\tup 1\n2\tup 1\tdown\n",
        ",source,target,transitionRate\n0,up 1,down,1.5\n1,down,up 1,2.0\n",
        "\"from\" \"to\" \"rate\"\n\"1\" \"up 1\" \"down\" 1.5\n\"2\" \"down\" \"up 1\" 2\n",
        "# from to rate\n\"up 1\" down 1.5\n# a note\ndown \"up 1\" 2\n",
        "```csv\nfrom,to,rate\nup 1,down,1.5\ndown,up\u{a0}1,2\n```\n",
        "from,to,weight\nup 1,up 1,-1.5\nup 1,down,1.5\ndown,up 1,2\ndown,down,-2\n",
    ] {
        let chain = assert_transitions(read("e.csv", list), [[0.0, 1.5], [2.0, 0.0]], list);
        assert_eq!(chain.names().unwrap(), ["up 1", "down"]);
        assert!(!chain.is_discrete() && chain.warnings().is_empty());
    }
}

#[test]
fn the_heading_says_what_the_numbers_are() {
    for list in [
        "source,target,count\n7,7,3\n7,3,1\n3,7.0,5\n",
        "from,to,probability\n7,7,75%\n7,3,25%\n3,7,1\n",
        "\"\",\"Var1\",\"Var2\",\"Freq\"\n\"1\",\"7\",\"7\",3\n\"2\",\"3\",\"7\",2\n\"3\",\"7\",\"3\",1\n\"4\",\"3\",\"3\",0\n",
        "from,to,p\n7,7,0.75\n7,3,0.25\n3,7,1\n",
    ] {
        let chain = assert_transitions(read("e.csv", list), [[0.75, 0.25], [1.0, 0.0]], list);
        assert_eq!(chain.names().unwrap(), ["7", "3"]);
        assert!(chain.is_discrete());
    }
}

#[test]
fn of_several_values_one_must_be_picked() {
    let list = "from,to,count,rate\na,b,4,1\nb,a,4,2\n";
    assert_refused(read("e.csv", list), &["line 1", "Meaning::Rates"]);
    let chain = assert_transitions(read_as("e.csv", list, Meaning::Rates), [[0.0, 1.0], [2.0, 0.0]], list);
    assert_eq!(chain.warnings(), ["the column `count` is ignored"]);
}

#[test]
fn a_faulty_list_is_refused_with_its_line() {
    for (list, words) in [
        ("from,to,rate\na,b,1\nb,a,0,5\n", &["line 3", "4 cells"][..]),
        ("from,to,rate\n1,2,0,5\n2,1,1,5\n", &["line 2", "4 cells"]),
        ("from,to,rate\na,b,1\nb,a\n", &["line 3", "2 cells"]),
        ("from,to,rate\na,b,1\nb", &["line 3", "1 cells"]),
        ("from,to,rate\na,b,1\nb,a,1\n\nb,c,fast\n", &["line 5", "`fast`"]),
        ("from,to,rate\na,b,fast\nb,a,1\n", &["line 2", "`fast`"]),
        ("from,to,rate\na,b,3\na,b,-1\n", &["line 3", "`-1` is negative"]),
        ("from,to,rate\na,b,1\n,a,1\n", &["line 3", "name is missing"]),
        ("from,to,rate\n", &["no states"]),
        ("from,to,weight\na,b,3\nb,a,2\n", &["line 2", "Meaning::Rates"]),
        ("from,to,probability\na,a,0.5\nb,a,0.5\na,b,1\n", &["transpose"]),
    ] {
        assert_refused(read("e.csv", list), words);
    }
}
