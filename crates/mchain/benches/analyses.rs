//! Times a mean passage and a derivative beside a plain solve, and the exact solution of repeating levels.

use std::time::Instant;

use mchain::{Differentiator, Loader, Result, Solver, Spec};

const RUNS: usize = 3;
const OVERFLOW: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../bench/models/overflow-2d.json");
const CALL_CENTRE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../models/m-g-c.json");

/// The least time that `work` takes, in seconds.
fn timed<T>(work: impl Fn() -> Result<T>) -> Result<f64> {
    (0..RUNS).try_fold(f64::INFINITY, |least, _| {
        let start = Instant::now();
        work().map(|_| least.min(start.elapsed().as_secs_f64()))
    })
}

/// A queue whose arrivals and services depend on one of `phases`, each of which can lead to any other.
fn modulated_queue(phases: usize, load: f64) -> Result<Spec> {
    let block = |rate: &dyn Fn(usize, usize) -> f64| -> Vec<Vec<f64>> {
        (0..phases).map(|from| (0..phases).map(|to| rate(from, to)).collect()).collect()
    };
    let up = block(&|from, to| f64::from(from == to) * load * (2 * from + 1) as f64 / phases as f64);
    let down = block(&|from, to| f64::from(from == to));
    let turns = block(&|from, to| f64::from(from != to) * (1 + (from + to) % 7) as f64 / (10 * phases) as f64);
    Spec::from_json(&format!(
        r#"{{"kind": "blocks", "levels": "unbounded", "blocks": [{{"from": [0, null], "step": 1, "rates": {up:?}}},
            {{"from": [1, null], "step": -1, "rates": {down:?}}}, {{"from": [0, null], "step": 0, "rates": {turns:?}}}]}}"#
    ))
}

fn erlang_queue(load: f64) -> Result<Spec> {
    Spec::from_json(&format!(
        r#"{{"kind": "blocks", "levels": "unbounded", "blocks": [
            {{"from": 0, "step": 1, "rates": [[{load}, 0]]}}, {{"from": 1, "step": -1, "rates": [[0], [2]]}},
            {{"from": [1, null], "step": 0, "rates": [[0, 2], [0, 0]]}},
            {{"from": [1, null], "step": 1, "rates": [[{load}, 0], [0, {load}]]}},
            {{"from": [2, null], "step": -1, "rates": [[0, 0], [2, 0]]}}]}}"#
    ))
}

fn main() -> Result<()> {
    // `cargo test --all-targets` runs this too, without the flag.
    if !std::env::args().any(|argument| argument == "--bench") {
        return Ok(());
    }
    let solver = Solver::new();
    for (name, spec) in
        [("M/E2/1 at load 0.99999", erlang_queue(0.99999)?), ("500 phases at load 0.9", modulated_queue(500, 0.9)?)]
    {
        println!("{name}: {:.2} s", timed(|| solver.solve(&spec.build()?))?);
    }

    let call_centre = Loader::new().set("agents", 300).set("arrival_rate", 75);
    let seconds = timed(|| solver.solve(&call_centre.load(CALL_CENTRE)?))?;
    println!("300 agents with lognormal handling times, and their service level: {seconds:.2} s");

    let spec = Loader::new().load_spec(OVERFLOW)?;
    let plain = timed(|| solver.solve(&spec.build()?))?;
    println!("overflow-2d, built and solved: {plain:.2} s");
    let report = |name: &str, more: f64| println!("  {name}: {more:.2} s more, or {:.2} solves", more / plain);
    let passage = Loader::new().initial(0).set("passages.fill", r#"{"until": "b == 999"}"#);
    report("a mean passage time", timed(|| solver.solve(&passage.build(&spec)?))? - plain);
    let solution = solver.solve(&spec.build()?)?;
    let differentiator = Differentiator::new(&spec, &Loader::new(), ["queues.0.arrival_rate"])?;
    report("the derivative of all measures", timed(|| differentiator.run(&solver, &solution))?);
    Ok(())
}
