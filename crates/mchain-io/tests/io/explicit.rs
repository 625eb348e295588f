use std::fs;

use mchain_core::{Chain, Result};

use crate::{assert_refused, assert_transitions, gzip, read, read_file};

/// A machine that fails at rate 1, is inspected at rate 4 with no change of state, and is repaired at rate 3.
const MACHINE: [[f64; 2]; 2] = [[0.0, 1.0], [3.0, 0.0]];
const TRANSITIONS: &str = "# Transitions (CTMC)\n2 4\n0 0 4 inspect\n0 1 1/2 wear\n0 1 0.5 break\n1 0 3\n";
const STATES: &str = "# States\n(spares,up)\n0:(-1,true)\n1:(7,false)\n";
const LABELS: &str = "# Labels\n0=\"init\" 1=\"deadlock\" 2=\"up\"\n0: 2\n1: 0\n";
const IDLE_COST: &str = "# Reward structure \"cost\"\n# State rewards\n2 1\n1 8\n";
const JUMP_COST: &str = "# Reward structure \"cost\"\n# Transition rewards\n2 2\n0 0 1\n1 0 4\n";

/// Writes the files into one folder, and reads the first.
fn read_files(files: &[(&str, &str)]) -> Result<Chain> {
    let folder = tempfile::tempdir().unwrap();
    for (name, content) in files {
        fs::write(
            folder.path().join(name),
            if name.ends_with(".gz") { gzip(content) } else { content.as_bytes().into() },
        )
        .unwrap();
    }
    read_file(&folder.path().join(files[0].0))
}

/// The measures when three quarters of the time is spent in state 0.
#[track_caller]
fn assert_measures(chain: &Chain, expected: &[(&str, f64)]) {
    let measures = chain.measures(&[0.75, 0.25], 0.0, None, &[]);
    assert_eq!(measures.iter().map(|measure| (measure.name.as_str(), measure.value)).collect::<Vec<_>>(), expected);
}

#[test]
fn prism_files_are_read_apart_or_as_one() {
    let apart = [
        ("m.sm.tra.gz", TRANSITIONS),
        ("m.sm.sta", STATES),
        ("m.sm.lab.gz", LABELS),
        ("m.sm1.srew", IDLE_COST),
        ("m.sm1.trew", JUMP_COST),
    ];
    let together = [TRANSITIONS, STATES, LABELS, IDLE_COST, JUMP_COST].join("\n");
    for chain in [read_files(&apart), read("m.pexp", together)] {
        let chain = assert_transitions(chain, MACHINE, "the machine");
        // 8 × 1/4 while down, 1 × 4 × 3/4 for inspections, and 4 × 3 × 1/4 for repairs.
        assert_measures(&chain, &[("up", 0.75), ("cost", 8.0)]);
        assert_eq!(chain.describe_state(0), "0 (spares=-1, up=1)");
        assert_eq!(chain.initial(), Some(&[(1, 1.0)][..]));
    }
}

#[test]
fn rewards_with_no_name_are_numbered_and_another_models_are_left_alone() {
    let (four, other) = ("2 1\n0 4\n", "9 0\n");
    let files = [
        ("m.tra", TRANSITIONS),
        ("m.srew", four),
        ("m10.srew", four),
        ("m3.trew", "2 2\n0 1 4\n0 1 4\n"),
        ("m2.tra", other),
        ("m2.srew", other),
        ("m21.srew", other),
    ];
    assert_measures(&read_files(&files).unwrap(), &[("reward", 3.0), ("reward3", 3.0), ("reward10", 3.0)]);
    let together = format!("{TRANSITIONS}# State rewards\n{four}# Transition rewards\n2 1\n1 0 4\n");
    assert_measures(&read("m.pexp", together).unwrap(), &[("reward", 6.0)]);
}

#[test]
fn a_label_gives_way_to_a_reward_of_its_name() {
    let chain = read_files(&[("m.tra", TRANSITIONS), ("m.lab", "0=\"cost\"\n0: 0\n"), ("m.srew", IDLE_COST)]).unwrap();
    assert_measures(&chain, &[("cost_label", 0.75), ("cost", 2.0)]);
    assert_eq!(chain.warnings().len(), 1);
}

#[test]
fn without_a_type_the_sums_tell_it() {
    assert!(read("m.tra", "2 2\n0 0 0.25\n0 1 0.75\n").unwrap().is_discrete());
    assert!(!read("m.tra", "2 2\n0 1 1\n1 0 0.999\n").unwrap().is_discrete());
    assert_refused(read("m.tra", "# Transitions (DTMC)\n2 2\n0 1 0.5\n1 0 1\n"), &["row 0 sums to 0.5"]);
}

#[test]
fn exact_fractions_may_be_longer_than_a_float() {
    let zeros = "0".repeat(400);
    assert_transitions(read("m.tra", format!("2 2\n0 1 1{zeros}/4{zeros}\n1 0 3\n")), [[0.0, 0.25], [3.0, 0.0]], "1/4");
}

#[test]
fn storm_lists_labels_by_name() {
    let labels = "#DECLARATION\ninit deadlock up never\n#END\n0 init up\n1 init\n";
    let chain =
        assert_transitions(read_files(&[("m.tra", "CTMC\n0 0 0\n0 1 1\n1 0 3\n"), ("m.lab", labels)]), MACHINE, labels);
    assert_measures(&chain, &[("up", 0.75), ("never", 0.0)]);
    assert_eq!(chain.initial(), Some(&[(0, 0.5), (1, 0.5)][..]));
}

const DRN: &str = "// Exported by storm\n@type: CTMC\n@value_type: double\n@parameters\n\n@reward_models\ncost jumps \n\
    @nr_states\n2\n@nr_choices\n2\n@model\nstate 0 !5.01 [0, 0] init \"in use\"\n//[up=1]\n\taction __NOLABEL__ [0, 1]\n\
    \t\t0 : 4\n\t\t1 : 1\nstate 1 !3 [8, 0]\n\taction 0 [4, 1]\n\t\t0 : 3\n";

#[test]
fn a_drn_action_earns_at_each_jump() {
    let chain = assert_transitions(read("m.drn", DRN), MACHINE, DRN);
    assert_measures(&chain, &[("in use", 0.75), ("cost", 5.0), ("jumps", 4.5)]);
    let steps = "@type: DTMC\n@parameters\n\n@reward_models\n\n@nr_states\n2\n@model\nstate 0 [1]\naction 0 [3]\n0 : 2/3\n1 : 1/3\nstate 1 [0]\naction 0 [8]\n";
    assert_measures(&read("m.drn", steps).unwrap(), &[("reward", 5.0)]);
}

#[test]
fn other_kinds_of_model_are_refused_by_name() {
    for (content, name) in [
        ("2 3 3\n0 0 1 1 go\n0 1 0 1 stay\n1 0 0 1\n".into(), "MDP"),
        ("# Transitions (POMDP)\n1 1 1 1\n0 0 0 1 0\n".into(), "POMDP"),
        ("mdp\n0 0 1 1\n".into(), "MDP"),
        ("2 1\n0 1 [0.9,1]\n".into(), "interval"),
        (DRN.replace("CTMC", "Markov Automaton"), "Markov automaton"),
        (DRN.replace("double", "double-interval"), "interval"),
        (DRN.replace("@parameters\n", "@parameters\np q"), "parametric"),
        (format!("{DRN}\taction 1 [0, 0]\n"), "MDP"),
    ] {
        assert_refused(read("input", content), &[name]);
    }
}

#[test]
fn a_fault_is_named_in_the_file_that_has_it() {
    for (name, content, words) in [
        ("m.sta", "(x)\n0:(1)\n", &["m.sta", "state 1 is missing"][..]),
        ("m.sta", "(x)\n0:(1,2)\n", &["m.sta: line 2"]),
        ("m.lab", "0=\"init\"\n2: 0\n", &["m.lab: line 2", "no state `2`"]),
        ("m.lab", "0=\"init\"\n1: 5\n", &["m.lab: line 2", "`5` is not declared"]),
        ("m.srew", "3 0\n", &["m.srew: line 1", "for 3 states"]),
        ("m.srew", "2 2\n0 1\n", &["m.srew: line 1", "declares 2 rewards"]),
        ("m.srew", "2 2\n0 1\n0 2\n", &["m.srew: line 3", "twice"]),
    ] {
        assert_refused(read_files(&[("m.tra", TRANSITIONS), (name, content)]), words);
    }
    assert_refused(read("m.tra", "2 3\n0 1 1\n1 0 1\n"), &["line 1", "declares 3 transitions"]);
    assert_refused(read("m.tra", "1 2 3\n2 1 1\n"), &["line 1", "header is missing"]);
    assert_refused(read("m", "2 2\n0 1:1\n1 1:0\n"), &["line 2", "export by rows"]);
    assert_refused(read("m.tra", "ctmc\n0 0 1 0.5\n"), &["line 2", "MDP"]);
    assert_refused(read("m.drn", &DRN[..DRN.find("state 1").unwrap()]), &["declares 2 states"]);
}

#[test]
fn a_companion_points_to_its_transitions() {
    for name in ["m2.lab", "m21.srew"] {
        assert_refused(read_files(&[(name, LABELS), ("m2.tra", TRANSITIONS)]), &["no transitions", "m2.tra`"]);
    }
}

#[test]
fn actions_that_share_a_jump_earn_their_own_rewards_or_none_is_reported() {
    let transitions = "2 3\n0 1 1 arrive\n1 0 1 quit\n1 0 2 serve\n";
    let with_rewards = |rewards| read_files(&[("m.tra", transitions), ("m.trew", rewards)]).unwrap();
    assert_measures(&with_rewards("2 2\n1 0 9\n1 0 1.5\n"), &[("reward", 3.0)]);
    let unmatched = with_rewards("2 1\n1 0 9\n");
    assert_measures(&unmatched, &[]);
    assert!(unmatched.warnings()[0].contains("from state 1 to state 0 has 1 reward for 2 actions"));
}

#[test]
fn the_transitions_may_list_the_initial_states() {
    let chain = assert_transitions(read("m", "2 2\n- 1 -\n0 1 1\n1 0 3\n"), MACHINE, "a start");
    assert_eq!(chain.initial(), Some(&[(1, 1.0)][..]));
}

#[test]
fn a_drn_reward_with_no_name_is_found_by_its_gap() {
    for (names, expected) in
        [(" cost ", [("cost", 4.5), ("reward", 5.0)]), ("cost  ", [("cost", 5.0), ("reward", 4.5)])]
    {
        let chain = read("m.drn", DRN.replace("cost jumps ", names).replace(" \"in use\"", "")).unwrap();
        assert_measures(&chain, &expected);
    }
}

#[test]
fn what_prism_drops_from_a_drn_file_is_noticed() {
    let by_prism = DRN.replace("by storm", "by prism").replace("!5.01", "!5.0");
    assert_refused(read("m.drn", DRN.replace("!3", "!4")), &["line 18", "state 1 add up to 3", "to 4"]);
    assert_refused(read("m.drn", by_prism.replace("!5.0", "!5.000001")), &["state 0", "share a target"]);
    assert_measures(&read("m.drn", &by_prism).unwrap(), &[("in use", 0.75)]);
    let chain = read("m.drn", by_prism.replace("[4, 1]", "[0, 0]").replace("[0, 1]", "[0, 0]")).unwrap();
    assert_measures(&chain, &[("in use", 0.75), ("cost", 2.0)]);
    assert!(chain.warnings()[0].contains("`cost` is read as earned in states alone"));
    assert!(chain.warnings()[1].contains("`jumps` is left out"));
}
