//! Files, the summary and the help.

use std::fs;

use mchain::Spec;

use crate::launch::{Job, RETRIAL, pi, queue};

#[test]
fn files_equal_those_of_one_process() {
    for (model, ranks) in [(RETRIAL.to_owned(), 3), (queue(0.5, 1).to_string(), 4)] {
        let (job, chain) = (Job::new(&model), Spec::from_json(&model).unwrap().build().unwrap());
        let pi = pi(&job.solve(ranks, "--json").report());
        for name in ["pi.npy", "pi.csv", "pi.json", "pi.npy.gz"] {
            mchain::write_distribution(&job.path(name), &chain, &pi).unwrap();
            let expected = fs::read(job.path(name)).unwrap();
            fs::write(job.path(name), vec![b'x'; 2 * expected.len()]).unwrap();
            assert!(job.solve(ranks, &format!("--json --out {name}")).report().get("pi").is_none());
            assert!(fs::read(job.path(name)).unwrap() == expected, "{name}");
        }
        assert_eq!(job.files(), ["model.json", "pi.csv", "pi.json", "pi.npy", "pi.npy.gz"]);
    }
}

#[test]
fn an_old_file_survives_a_failure_to_write() {
    let job = Job::new(queue(0.5, 400_000));
    fs::write(job.path("pi.csv"), "old").unwrap();
    // 5 MB leaves room for MPI's own files, and not for all of this one.
    let solve = "exec $0 solve model.json --out pi.csv";
    job.scripts(&[&format!("trap '' XFSZ; ulimit -f 10000; {solve}"), solve]).assert_fails(1, "pi.csv: cannot write");
    assert_eq!(fs::read_to_string(job.path("pi.csv")).unwrap(), "old");
    assert_eq!(job.files(), ["model.json", "pi.csv"]);
}

#[test]
fn a_destination_that_will_not_do_is_refused() {
    let job = Job::new(RETRIAL);
    job.solve(2, "--out pi.xlsx").assert_fails(2, "names no format");
    job.solve(2, "--out model.json").assert_fails(2, "would replace the input");
    job.solve(2, "--out nowhere/pi.npy").assert_fails(1, "no folder nowhere");
    assert_eq!(job.files(), ["model.json"]);
}

#[test]
fn the_summary_lists_the_likeliest_states_of_all_ranks() {
    let run = Job::new(queue(2.0, 5)).run(3, "solve - --set queues.0.capacity=29");
    assert_eq!(run.code, Some(0), "{}", run.stderr);
    let listed = run.stdout.lines().skip_while(|line| !line.starts_with("most likely states")).skip(1);
    let states: Vec<_> = listed.filter_map(|line| line.split("  ").next()).collect();
    assert_eq!(states, ["29 (q=29)", "28 (q=28)", "27 (q=27)", "26 (q=26)", "25 (q=25)"]);
}

#[test]
fn a_closed_pipe_ends_the_run_quietly() {
    let solve = "$0 solve model.json --json";
    let run = Job::new(queue(0.5, 200_000)).scripts(&[&format!("{solve} | head -c 11"), solve]);
    assert_eq!((run.code, run.stdout.as_str()), (Some(0), "{\"format\":1"));
    assert!(!run.stderr.contains("error:"), "{}", run.stderr);
}

#[test]
fn help_is_printed_once() {
    let run = Job::new("").run(2, "solve --help");
    assert_eq!((run.code, run.stdout.matches("Usage:").count()), (Some(0), 1));
    assert!(run.stdout.contains("mpirun -n 4 mchain-mpi solve"));
}
