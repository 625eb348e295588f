//! A queue from a closure: a call centre whose waiting callers lose patience.

use mchain::{Explorer, Result, Solution, Solver};

const AGENTS: u32 = 10;
const LINES: u32 = 60;
const ARRIVAL_RATE: f64 = 9.0;

/// Calls end at rate 1, and each waiting caller hangs up at `abandon_rate`.
fn call_centre(abandon_rate: f64) -> Result<Solution> {
    let waiting = |calls: u32| f64::from(calls.saturating_sub(AGENTS));
    let space = Explorer::new(0_u32, |&calls, jumps| {
        if calls < LINES {
            jumps.push(calls + 1, ARRIVAL_RATE);
        }
        if calls > 0 {
            jumps.push(calls - 1, f64::from(calls.min(AGENTS)) + abandon_rate * waiting(calls));
        }
    })
    .variable("calls", |&calls| calls.into())
    .measure("mean_calls", |&calls| calls.into())
    .measure("abandon_probability", |&calls| abandon_rate * waiting(calls) / ARRIVAL_RATE)
    .build()?;
    Solver::new().solve(space.chain())
}

fn main() -> Result<()> {
    for (name, value) in call_centre(0.5)?.measures() {
        println!("{name:20} {value:.6}");
    }
    Ok(())
}

/// If callers hang up as fast as they are served, the number of calls is Poisson.
#[test]
fn equal_rates_give_the_poisson_law() -> Result<()> {
    let solution = call_centre(1.0)?;
    let mut expected = (-ARRIVAL_RATE).exp();
    for (calls, probability) in (0..).zip(solution.marginal("calls")?.probabilities()) {
        assert!((probability / expected - 1.0).abs() < 1e-13, "{calls} calls");
        expected *= ARRIVAL_RATE / f64::from(calls + 1);
    }
    assert!((solution.measure("mean_calls").unwrap() - ARRIVAL_RATE).abs() < 1e-13);
    main()
}
