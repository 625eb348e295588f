//! A user's own type as a chain, and the wording of a mend in Rust.

use std::sync::Arc;

use mchain::{Budget, Chain, Levels, Measure, Method, Model, Result, Rewards, Row, Setting, Solver, Variables};

/// A counter that goes up with probability 1/4 and back to 0 with probability 1/2.
struct Counter;

impl Model for Counter {
    fn states(&self) -> usize {
        40
    }

    fn transitions(&self, state: usize, row: &mut Row) {
        row.push((state + 1).min(39), 0.25);
        row.push(0, 0.5);
    }

    fn levels(&self) -> Result<Levels> {
        Levels::uniform(40, 1)
    }
}

impl Variables for Counter {
    fn variable_names(&self) -> Vec<String> {
        vec!["count".into()]
    }

    fn variable_values(&self, state: usize, values: &mut [i64]) {
        values[0] = state as i64;
    }
}

impl Rewards for Counter {
    fn reward_count(&self) -> usize {
        1
    }

    fn reward_values(&self, state: usize, earned: &mut [f64]) {
        earned[0] = f64::from(state >= 30);
    }

    fn measures(&self) -> Vec<Measure> {
        vec![Measure { name: "high".into(), reward: 0, per: None }]
    }
}

fn counter() -> Result<Chain> {
    let stays = (0..40).map(|state| 0.25 + 0.5 * f64::from(state == 0) + 0.25 * f64::from(state == 39));
    Chain::from_model(Arc::new(Counter), Budget::new(None))?.in_discrete_time(stays.collect())
}

#[test]
fn a_model_of_ones_own_has_measures_marginals_and_discrete_time() -> Result<()> {
    let solution = Solver::new().solve(&counter()?)?;
    assert!((solution.measure("high").unwrap() * 3_f64.powi(30) - 1.0).abs() < 1e-13);
    assert!((solution.marginal("count")?.probabilities()[0] - 2.0 / 3.0).abs() < 1e-15);
    assert_eq!(solution.chain().classes().periods(), Some(&[1][..]));
    Ok(())
}

#[test]
fn a_mend_names_a_method_of_the_solver() -> Result<()> {
    let error = Solver::new().method(Method::Power).max_iterations(2).solve(&counter()?).unwrap_err();
    assert!(error.diagnostic().settings().contains(&Setting::MaxIterations));
    assert!(error.to_string().contains(".max_iterations()") && !error.to_string().contains("--"), "{error}");
    Ok(())
}
