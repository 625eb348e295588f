//! Every failure gives one message and its exit code, and none hangs.

use crate::launch::{Job, RETRIAL, one_phase, queue};

#[test]
fn bad_input_is_named() {
    let job = Job::new(RETRIAL);
    job.run(3, "solve absent.json").assert_fails(2, "absent.json");
    job.solve(3, "--set orbit.capasity=5").assert_fails(2, "capasity");
    job.solve(3, "--tol -1").assert_fails(2, "give a positive number");
}

#[test]
fn a_model_without_a_formula_for_its_rows_is_refused_by_name() {
    Job::new(RETRIAL).solve(2, "--set orbit.capacity=unbounded").assert_fails(2, "unbounded");
}

#[test]
fn a_fault_in_a_state_of_a_prism_model_has_its_line() {
    let model = "ctmc\nmodule m x : [0..3];\n[] true -> (x'=x+1);\nendmodule";
    Job::new(model).solve(3, "").assert_fails(2, "line 3");
}

#[test]
fn a_bad_row_on_the_last_rank_is_named_by_its_state() {
    let model = one_phase(9, &[(0, 7, 1, 1.0), (8, 8, -1, 1e308), (8, 8, -2, 1e308)]);
    Job::new(model).solve(3, "").assert_fails(2, "model.json: the rates out of state 8");
}

#[test]
fn several_closed_classes_with_no_start_have_no_one_answer() {
    let ruin = one_phase(7, &[(1, 5, 1, 1.0), (1, 5, -1, 1.0)]);
    let two_pairs = one_phase(4, &[(0, 0, 1, 1.0), (1, 1, -1, 1.0), (2, 2, 1, 1.0), (3, 3, -1, 1.0)]);
    for (model, ranks) in [(&ruin, 1), (&ruin, 3), (&two_pairs, 2)] {
        Job::new(model).solve(ranks, "--json").assert_fails(2, "2 closed classes");
    }
}

#[test]
fn two_metastable_sets_too_deep_to_weigh_give_no_answer() {
    let moves = [(0, 39, 1, 0.1), (1, 40, -1, 1.0), (40, 80, 1, 1.0), (41, 81, -1, 0.1)];
    Job::new(one_phase(82, &moves)).solve(2, "--json").assert_fails(3, "no error bound could be proved");
}

#[test]
fn a_limit_ends_the_run_with_no_distribution() {
    let job = Job::new(RETRIAL);
    job.solve(2, "--max-iterations 2 --out pi.npy").assert_fails(3, "reached the limit of 2 iterations");
    job.solve(2, "--tol 1e-20 --out pi.npy").assert_fails(3, "an error near");
    job.solve(2, "--time-limit 1e-9 --out pi.npy").assert_fails(3, "time limit");
    assert_eq!(job.files(), ["model.json"]);
}

#[test]
fn a_chain_too_large_is_refused_before_it_is_built() {
    // Which limit it meets depends on the width of PETSc's indices.
    Job::new(queue(0.5, 4_000_000_000)).solve(2, "--max-memory 1GB").assert_fails(3, "4,000,000,001 states");
}

#[test]
fn a_bad_petsc_option_is_bad_usage() {
    Job::new(RETRIAL).solve(3, "-pc_type nonsense").assert_fails(2, "nonsense");
    Job::new(RETRIAL).solve(3, "-options_file absent").assert_fails(2, "absent");
}

#[test]
fn a_failure_on_some_ranks_ends_them_all() {
    let (job, good) = (Job::new(RETRIAL), "exec $0 solve model.json");
    for (flags, code, words) in
        [("--max-memory 1kB", 3, "--max-memory"), ("--bogus", 2, "--bogus"), ("-sub_pc_type nonsense", 2, "nonsense")]
    {
        let bad = format!("{good} {flags}");
        job.scripts(&[good, &bad, &bad]).assert_fails(code, words);
    }
}

#[test]
fn the_time_limit_holds_whatever_test_of_convergence_is_chosen() {
    // Richardson's method with so small a step never ends, and with `skip` PETSc would not notice if it did.
    let endless = "-ksp_type richardson -ksp_richardson_scale 1e-9 -ksp_pc_side left -ksp_convergence_test skip";
    Job::new(RETRIAL)
        .solve(2, &format!("--time-limit 1e-9 --max-iterations 2000000000 {endless}"))
        .assert_fails(3, "time limit");
}
