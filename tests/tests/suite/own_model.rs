//! A user's own type as a chain, and the wording of some help in Rust.

use mchain::{
    Chain, Error, Frame, Levels, Loader, Meaning, Measure, Method, Model, Result, Rewards, Row, Setting, Solver,
    Variables,
};

/// A counter that goes up with probability 1/4 and back to 0 with probability 1/2.
/// From 30 on it earns this much.
struct Counter(f64);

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
        earned[0] = if state >= 30 { self.0 } else { 0.0 };
    }

    fn measures(&self) -> Vec<Measure> {
        vec![Measure::mean("high", 0)]
    }
}

fn counter() -> Result<Chain> {
    let stays = (0..40).map(|state| 0.25 + 0.5 * f64::from(state == 0) + 0.25 * f64::from(state == 39));
    Chain::from_model(Counter(1.0))?.in_discrete_time(stays.collect())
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
fn what_would_give_a_wrong_number_is_refused() -> Result<()> {
    let (counter, frame) = (Chain::from_model(Counter(1.0))?, Frame::new(vec![0.0, 1.0, 1.0, 0.0], 2));
    for (outcome, words) in [
        (Chain::from_model(Counter(f64::NAN)), "`high` is NaN in state 30"),
        (counter.clone().with_reward("high", vec![0.0; 40]), "two measures are named `high`"),
        (counter.in_discrete_time(vec![0.25; 40]), "state 0 is left with probability 0.25, and kept with 0.25"),
        (Loader::new().interpret_frame(frame.row_names(["a"])), "2 rows, but 1 names"),
        (Loader::new().interpret_frame(Frame::new(vec![1.0; 5], 2)), "5 values do not fill rows of 2"),
    ] {
        assert!(matches!(&outcome, Err(Error::Input(fault)) if fault.message().contains(words)), "{outcome:?}");
    }
    Ok(())
}

#[test]
fn a_frame_is_read_by_its_names() -> Result<()> {
    let counts = Frame::new(vec![1.0, 3.0, 2.0, 2.0], 2).row_names(["up", "down"]).column_names(["down", "up"]);
    let chain = Loader::new().meaning(Meaning::Counts).interpret_frame(counts)?;
    assert!((Solver::new().solve(&chain)?.pi()[chain.find_state("up")?] - 2.0 / 3.0).abs() < 1e-15);
    Ok(())
}

#[test]
fn a_mend_names_a_method_of_the_solver() -> Result<()> {
    let error = Solver::new().method(Method::Power).max_iterations(2).solve(&counter()?).unwrap_err();
    assert!(error.diagnostic().settings().contains(&Setting::MaxIterations));
    assert!(error.to_string().contains(".max_iterations()") && !error.to_string().contains("--"), "{error}");
    Ok(())
}

#[test]
fn a_host_that_flushes_subnormal_numbers_changes_no_result() {
    // Balance makes the second state twice as likely as the first. Every rate is subnormal.
    let transitions = [(0, 1, 2e-308), (1, 0, 1e-308), (1, 2, 1e-308), (2, 1, 2e-308)];
    let flushing = rayon::ThreadPoolBuilder::new().start_handler(|_| mchain_core::parallel::Subnormals::flush());
    let flushing = flushing.num_threads(2).build().unwrap();
    for method in [Method::Gth, Method::Krylov] {
        let solve = || {
            let chain = mchain::Matrix::from_triplets(3, transitions)?.into_chain(mchain::Meaning::Rates)?;
            Solver::new().method(method).solve(&chain).map(|solution| (solution.pi().to_vec(), solution.error()))
        };
        assert_eq!(flushing.install(solve).map_err(|error| error.cause()), solve().map_err(|error| error.cause()));
        assert!(method != Method::Gth || (solve().unwrap().0[1] - 0.5).abs() < 1e-14);
    }
}
