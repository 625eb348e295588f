//! Chains with transient states, or with several closed classes.

use mchain::{Chain, Error, Generator, Method, Solver};

use crate::chains::*;

/// A walk on 0 to `top` that stops at both ends.
fn gamblers_ruin(top: usize, rates: impl Fn(usize) -> (f64, f64), start: usize) -> Chain {
    let edges =
        (1..top).flat_map(|state| [(state, state + 1, rates(state).0), (state, state - 1, rates(state).1)]).collect();
    chain(&edges).with_initial([(start, 1.0)]).unwrap()
}

#[test]
fn transient_states_get_exactly_zero_under_every_method() {
    let mut edges = line(40, |_| (1.0, 2.0));
    edges.extend([(40, 41, 1.0), (41, 40, 1.0), (41, 7, 1e-9)]);
    for method in [Method::Auto, Method::Krylov, Method::Multilevel, Method::Power, mchain::Splitting::Stair1.into()] {
        let solution = Solver::new().method(method).solve(&chain(&edges)).unwrap();
        assert!(distance(&solution.pi()[..40], &geometric(40, 0.5)) <= 1e-9 && solution.pi()[40..] == [0.0; 2]);
        assert!(solution.warnings()[0].contains("transient"));
    }
}

#[test]
fn the_gambler_wins_as_seldom_as_the_formula_says() {
    for top in [2, 20, 26, 900] {
        let solution = Solver::new().solve(&gamblers_ruin(top, |_| (1.0, 2.0), 1)).unwrap();
        let mut expected = vec![0.0; top + 1];
        expected[top] = 1.0 / (2_f64.powi(top as i32) - 1.0);
        expected[0] = 1.0 - expected[top];
        assert_entries(&solution, &expected, 1e-13);
    }
}

#[test]
fn exits_far_rarer_than_a_double_keep_their_ratio() {
    // The walk is pulled to the middle, and is a mirror image of itself but for one rate at the top.
    let rates = |state| match state {
        ..1000 => (8.0, 1.0),
        1000 => (1.0, 1.0),
        1999 => (2.0, 8.0),
        _ => (1.0, 8.0),
    };
    let solution = Solver::new().solve(&gamblers_ruin(2000, rates, 1000)).unwrap();
    // Each side's resistance is a geometric series, whose last term is halved at the top: 8/7 against 9/14.
    assert!((solution.pi()[2000] - 16.0 / 25.0).abs() < 1e-14 && (solution.pi()[0] - 9.0 / 25.0).abs() < 1e-14);
}

#[test]
fn half_a_million_closed_classes_share_a_long_transient_path() {
    let steps = 500_000;
    // From step k the chain stops with probability 1 / (steps − k), so every end is equally likely.
    let generator = Generator::from_rows(2 * steps, |state, row| {
        if state < steps {
            row.push(steps + state, 1.0);
            row.push(state + 1, (steps - state - 1) as f64);
        }
    });
    let solution = Solver::new().solve(&Chain::new(generator.unwrap()).with_initial([(0, 1.0)]).unwrap()).unwrap();
    assert_entries(&solution, &[vec![0.0; steps], vec![1.0 / steps as f64; steps]].concat(), 1e-14);
}

#[test]
fn several_classes_need_a_start_or_are_solved_one_by_one() {
    let edges = vec![(0, 1, 1.0), (0, 3, 1.0), (1, 2, 1.0), (2, 1, 3.0)];
    let chain = chain(&edges).with_names(["start", "a", "b", "end"].map(String::from).into()).unwrap();
    let chain = chain.with_reward("cost", vec![9.0, 0.0, 4.0, 7.0]).unwrap();
    let error = Solver::new().solve(&chain).unwrap_err();
    assert!(
        matches!(error, Error::Input(_))
            && ["2 closed", "{a, b}", "{end}", ".initial("].iter().all(|part| error.to_string().contains(part))
    );

    let classes = Solver::new().solve_each_class(&chain).unwrap();
    assert_eq!(classes.iter().map(|class| class.pi()).collect::<Vec<_>>(), [&[0.75, 0.25][..], &[1.0]]);
    assert_eq!(classes.iter().map(|class| class.measure("cost").unwrap()).collect::<Vec<_>>(), [1.0, 7.0]);
    assert_eq!(classes[0].chain().names().unwrap(), ["a", "b"]);
    assert!(Solver::new().verify(&chain.with_initial([(0, 1.0)]).unwrap(), &[0.0, 3.0, 1.0, 4.0]).unwrap() < 1e-14);
}

#[test]
fn a_reducible_chain_is_proved_and_its_exact_vector_verified() {
    let fair = gamblers_ruin(4, |_| (1.0, 1.0), 1);
    let solution = Solver::new().certify(mchain::Certify::Always).solve(&fair).unwrap();
    let exact = [0.75, 0.0, 0.0, 0.0, 0.25];
    assert!(solution.is_proved() && distance(solution.pi(), &exact) <= solution.error());
    assert!(Solver::new().verify(&fair, &exact).unwrap() < 1e-12);
}
