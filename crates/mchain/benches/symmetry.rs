//! Times a lumped chain from its text to its proof, and the search for symmetry in models that have none.

use std::time::Instant;

use mchain::{Loader, Result, Solver, Spec, Symmetry};

const RUNS: usize = 5;
const SHORTEST_QUEUE: &str = include_str!("../../../models/shortest-queue.json");
const CLOSED_NETWORK: &str = include_str!("../../../models/closed-network.json");

/// The least time that each of two pieces of work takes, in seconds. They take turns, so both meet the same load.
fn timed(work: [&dyn Fn() -> Result<()>; 2]) -> Result<[f64; 2]> {
    let mut least = [f64::INFINITY; 2];
    for _ in 0..RUNS {
        for (least, work) in least.iter_mut().zip(work) {
            let start = Instant::now();
            work()?;
            *least = least.min(start.elapsed().as_secs_f64());
        }
    }
    Ok(least)
}

/// Queues whose rates differ, or else are the same but for a ring along which jobs move. Neither can be lumped.
fn unlike_queues(queues: usize, is_ring: bool) -> Result<Spec> {
    let (rate, next) = if is_ring { ("1", r#", "q[(i + 1) % k]": 1"#) } else { ("1 + i / 100", "") };
    Spec::from_json(&format!(
        r#"{{"kind": "rules", "parameters": {{"k": {queues}}}, "variables": [{{"name": "q", "size": "k", "max": 2}}],
            "transitions": [{{"for": {{"i": "k"}}, "when": "q[i] < 2", "rate": 0.5, "then": {{"q[i]": "q[i] + 1"}}}},
                {{"for": {{"i": "k"}}, "when": "q[i] > 0", "rate": "{rate}", "then": {{"q[i]": "q[i] - 1"{next}}}}}],
            "measures": {{"jobs": "sum(q)"}}}}"#
    ))
}

fn main() -> Result<()> {
    // `cargo test --all-targets` runs this too, without the flag.
    if !std::env::args().any(|argument| argument == "--bench") {
        return Ok(());
    }
    let (solver, farm) = (Solver::new(), Spec::from_json(SHORTEST_QUEUE)?);
    let loader = Loader::new().set("queues", 50).set("places", 4);
    let solution = solver.solve(&loader.build(&farm)?)?;
    let [build, whole] = timed([&|| loader.build(&farm).map(drop), &|| solver.solve(&loader.build(&farm)?).map(drop)])?;
    let (orbits, is_proved) = (solution.pi().len(), solution.is_proved());
    println!("50 shortest queues, {orbits} orbits: {whole:.2} s, of which {build:.2} s to build; proved: {is_proved}");

    for (name, spec) in [
        ("closed-network", Spec::from_json(CLOSED_NETWORK)?),
        ("8 graded queues", unlike_queues(8, false)?),
        ("8 queues in a ring", unlike_queues(8, true)?),
        ("11 queues in a ring", unlike_queues(11, true)?),
    ] {
        let solve = |symmetry| solver.solve(&Loader::new().symmetry(symmetry).build(&spec)?).map(drop);
        let [never, always] = timed([&|| solve(Symmetry::Never), &|| solve(Symmetry::Always)])?;
        let (states, added) = (spec.build()?.states(), 100.0 * (always / never - 1.0));
        println!("{name}, {states} states: {:.2} ms, and {added:+.1}% to look for symmetry", 1e3 * never);
    }
    Ok(())
}
