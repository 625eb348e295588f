//! A parameter study in which each solve starts from the last one's answer.

use mchain::{Method, Result, Solution, Solver, Spec};

const QUEUES: &str = r#"{"kind": "overflow", "queues": [
    {"name": "first", "arrival_rate": 1, "service_rate": 1, "servers": 1, "capacity": 30, "overflow_to": ["second"]},
    {"name": "second", "arrival_rate": 1, "service_rate": 1, "servers": 5, "capacity": 30}]}"#;
const ARRIVAL_RATES: [f64; 5] = [0.9, 0.901, 0.902, 0.903, 0.904];

fn study(is_warm: bool) -> Result<Vec<Solution>> {
    let (mut spec, mut solver) = (Spec::from_json(QUEUES)?, Solver::new().method(Method::Krylov));
    let mut solutions = Vec::new();
    for rate in ARRIVAL_RATES {
        spec.set("queues.first.arrival_rate", &rate.to_string())?;
        let solution = solver.solve(&spec.build()?)?;
        if is_warm {
            solver = solver.warm_start(&solution);
        }
        solutions.push(solution);
    }
    Ok(solutions)
}

fn first_is_empty(solution: &Solution) -> Result<f64> {
    Ok(solution.marginal("first")?.probabilities()[0])
}

fn main() -> Result<()> {
    println!("rate   empty     iterations: cold  warm");
    for ((rate, cold), warm) in ARRIVAL_RATES.iter().zip(study(false)?).zip(study(true)?) {
        println!("{rate:<6} {:.6} {:17} {:5}", first_is_empty(&warm)?, cold.iterations(), warm.iterations());
    }
    Ok(())
}

/// The first queue is M/M/1/30, whatever the second does.
#[test]
fn warm_starts_give_the_closed_form_in_fewer_iterations() -> Result<()> {
    let warm = study(true)?;
    for (load, solution) in ARRIVAL_RATES.iter().zip(&warm) {
        assert!((first_is_empty(solution)? - (1.0 - load) / (1.0 - load.powi(31))).abs() <= 1e-9);
    }
    let iterations = |solutions: &[Solution]| solutions.iter().map(Solution::iterations).sum::<usize>();
    assert!(iterations(&warm) < iterations(&study(false)?));
    main()
}
