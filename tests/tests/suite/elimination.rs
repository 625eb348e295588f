//! Elimination gets every entry right, relative to its own size.

use mchain::{Certify, Chain, Error, Generator, Method, Solution, Solver, Spec};
use proptest::prelude::*;
use serde_json::json;

use crate::chains::*;

fn eliminate(chain: &Chain) -> Solution {
    Solver::new().method(Method::Gth).solve(chain).unwrap()
}

/// The determinant of an integer matrix whose leading minors are not zero, by Bareiss's exact elimination.
fn determinant(mut rows: Vec<Vec<i128>>) -> i128 {
    let mut previous = 1;
    for step in 0..rows.len() {
        let pivot_row = rows[step].clone();
        for row in &mut rows[step + 1..] {
            let lead = row[step];
            row.iter_mut()
                .zip(&pivot_row)
                .for_each(|(entry, above)| *entry = (*entry * pivot_row[step] - lead * above) / previous);
        }
        previous = pivot_row[step];
    }
    previous
}

/// A valley in the middle, each side `depth` states long and falling by a factor of 8 a state.
fn two_wells(depth: usize) -> (Edges, Vec<i32>) {
    let edges = line(2 * depth + 2, |state| {
        if state < depth {
            (1.0, 8.0)
        } else if state == depth {
            (2.0, 1.0)
        } else {
            (8.0, 1.0)
        }
    });
    let depth = depth as i32;
    (
        edges,
        (0..2 * depth + 2)
            .map(|state| if state <= depth { -3 * state } else { 3 * (state - 2 * depth - 1) + 1 })
            .collect(),
    )
}

#[test]
fn a_line_keeps_its_digits_at_either_end_however_long_the_tail() {
    for (up, step) in [(0.25, -2), (4.0, 2)] {
        let expected = from_powers_of_two((0..50_000).map(|state| step * state));
        assert_entries(&eliminate(&chain(&line(50_000, |_| (up, 1.0)))), &expected, 1e-13);
    }
}

#[test]
fn rounding_does_not_add_up_along_a_long_flat_line() {
    // Rates that cancel in pairs give an exact answer, which no single step's rounding respects.
    let edges = line(200_000, |state| if state % 2 == 0 { (0.1, 0.3) } else { (0.3, 0.1) });
    let expected = normalized((0..200_000).map(|state| if state % 2 == 0 { 0.3 } else { 0.1 }).collect());
    assert_entries(&eliminate(&chain(&edges)), &expected, 1e-13);
}

#[test]
fn both_wells_get_their_share_behind_any_barrier() {
    for depth in [20, 200, 330, 360, 500, 4000] {
        let (edges, exponents) = two_wells(depth);
        assert_entries(&eliminate(&chain(&edges)), &from_powers_of_two(exponents.into_iter()), 1e-12);
    }
}

#[test]
fn a_sheet_with_two_deep_wells_is_right_too() {
    let (wells, exponents) = two_wells(600);
    let edges = product(&[wells, line(24, |_| (1.0, 2.0))]);
    let expected = outer_product(&[from_powers_of_two(exponents.into_iter()), geometric(24, 0.5)]);
    assert_entries(&eliminate(&chain(&edges)), &expected, 1e-12);
}

#[test]
fn a_lesser_well_at_the_start_does_not_hide_the_greater() {
    let edges =
        product(&[line(1500, |state| if state < 30 { (1.0, 8.0) } else { (8.0, 1.0) }), line(30, |_| (1.0, 1.0))]);
    let along = from_powers_of_two((0..1500).map(|state: i32| 3 * ((state - 30).abs() - 30)));
    assert_entries(&eliminate(&chain(&edges)), &outer_product(&[along, geometric(30, 1.0)]), 1e-12);
}

/// The flows balance, since each leap is undone by steps down. So a state's probability is as the divisor of its rates.
#[test]
fn a_long_sheet_is_right_when_leaps_cross_its_separators() {
    let model = |leap: usize| {
        let rule = |when: &str, flow: &str, variable: &str, step: &str| {
            let rate = format!("{flow} / (1 + level + phase)");
            json!({"when": when, "rate": rate, "then": {variable: format!("{variable} {step}")}})
        };
        json!({
            "kind": "rules",
            "parameters": {"top": 799, "leap": leap},
            "variables": [{"name": "level", "max": "top"}, {"name": "phase", "max": 129}],
            "transitions": [
                rule("level < top", "1", "level", "+ 1"),
                rule("level > 0", "1", "level", "- 1"),
                rule("phase < 129", "1", "phase", "+ 1"),
                rule("phase > 0", "1", "phase", "- 1"),
                rule("phase == 0 && level + leap <= top", "1", "level", "+ leap"),
                rule("phase == 0 && level > 0", "min(min(level, leap), top + 1 - level)", "level", "- 1"),
            ],
        })
    };
    let expected = normalized((0..800 * 130).map(|state| f64::from(1 + state / 130 + state % 130)).collect());
    for (leap, threads) in [(2, 1), (2, 4), (60, 2), (110, 3), (110, 5)] {
        let chain = Spec::from_json(&model(leap).to_string()).unwrap().build().unwrap();
        assert_entries(&Solver::new().method(Method::Gth).threads(threads).solve(&chain).unwrap(), &expected, 1e-12);
    }
}

/// Each link carries one flow both ways, so a state's probability is as the divisor of its rates.
#[test]
fn an_even_sheet_is_right_around_its_few_flaws() {
    let side = 260;
    let weight = |state: usize| if state % 397 == 5 { 1.0 - 1e-9 } else { 1.0 };
    let mut edges = Edges::new();
    for (link, (from, to, _)) in
        product(&[line(side, |_| (1.0, 1.0)), line(side, |_| (1.0, 1.0))]).into_iter().enumerate()
    {
        // A strong link changes how its states' rows are scaled, even in fronts that do not hold it.
        let flow = if link % 601 == 7 { 64.0 } else { 1.25 };
        if from < to {
            edges.extend([(from, to, flow / weight(from)), (to, from, flow / weight(to))]);
        }
    }
    let (sheet, expected) = (chain(&edges), normalized((0..side * side).map(weight).collect()));
    let on = |threads| Solver::new().method(Method::Gth).threads(threads).solve(&sheet).unwrap();
    assert_entries(&on(1), &expected, 1e-12);
    // Which thread meets a front first is chance, and must not show.
    assert_eq!(on(3).pi(), on(1).pi());
}

/// Each batch is undone by single steps down, which carry the flows of all the batches that pass them.
#[test]
fn a_sheet_with_batches_is_right() {
    let rule = |when: &str, flow: &str, variable: &str, step: &str| json!({"when": when, "rate": format!("{flow} / (1 + x + y)"), "then": {variable: format!("{variable} {step}")}});
    let model = json!({
        "kind": "rules",
        "variables": [{"name": "x", "max": 99}, {"name": "y", "max": 199}],
        "transitions": [
            rule("x < 99", "1", "x", "+ 1"),
            rule("x > 0", "1", "x", "- 1"),
            rule("y + 5 <= 199", "1", "y", "+ 5"),
            rule("y > 0", "min(min(y, 5), 200 - y)", "y", "- 1"),
        ],
    });
    let expected = normalized((0..100 * 200).map(|state| f64::from(1 + state / 200 + state % 200)).collect());
    assert_entries(&eliminate(&Spec::from_json(&model.to_string()).unwrap().build().unwrap()), &expected, 1e-12);
}

#[test]
fn three_independent_queues_have_the_product_form() {
    let queues = [("x", 25, 0.5), ("y", 26, 3.0), ("z", 27, 1e-3)];
    let rules = queues.iter().flat_map(|(name, places, load)| {
        [
            json!({"when": format!("{name} < {places}"), "rate": load, "then": {*name: format!("{name} + 1")}}),
            json!({"when": format!("{name} > 0"), "rate": 1, "then": {*name: format!("{name} - 1")}}),
        ]
    });
    let variables = queues.map(|(name, places, _)| json!({"name": name, "max": places}));
    let model = json!({"kind": "rules", "variables": variables, "transitions": Vec::from_iter(rules)});
    let expected = outer_product(&queues.map(|(_, places, load)| geometric(places + 1, load)));
    assert_entries(&eliminate(&Spec::from_json(&model.to_string()).unwrap().build().unwrap()), &expected, 1e-12);
}

#[test]
fn rates_at_the_ends_of_a_doubles_range_are_no_obstacle() {
    let ring = vec![(0, 1, 1e300), (1, 2, 1e-300), (2, 0, 1e-290)];
    assert_entries(&eliminate(&chain(&ring)), &normalized(vec![0.0, 1.0, 1e-10]), 1e-14);
    let one_row = vec![(0, 1, 1e300), (1, 0, 1e300), (0, 2, 1e-300), (2, 0, 1e-300)];
    assert_entries(&eliminate(&chain(&one_row)), &[1.0 / 3.0; 3], 1e-14);
    assert_entries(&eliminate(&chain(&vec![(0, 1, 5e-324), (1, 0, 1.5e-323)])), &[0.75, 0.25], 1e-14);
}

#[test]
fn a_hub_joined_to_every_state_causes_no_fill() {
    let spokes = 60_000;
    let edges: Edges = (1..=spokes).flat_map(|spoke| [(0, spoke, 1.0), (spoke, 0, spoke as f64)]).collect();
    let solution = Solver::new().method(Method::Gth).max_memory(100 << 20).solve(&chain(&edges)).unwrap();
    assert_entries(&solution, &normalized((0..=spokes).map(|state| 1.0 / state.max(1) as f64).collect()), 1e-12);
}

#[test]
fn elimination_that_would_not_fit_is_refused() {
    let cube = chain(&product(&vec![line(30, |_| (1.0, 1.5)); 3]));
    let refusal = Solver::new().method(Method::Gth).max_memory(20 << 20).solve(&cube).unwrap_err();
    assert!(matches!(refusal, Error::TooLarge(_)) && refusal.to_string().contains("MB"), "{refusal}");
}

#[test]
fn an_earlier_ordering_is_not_used_for_another_pattern() {
    let sheet = |sizes: [usize; 2]| chain(&product(&sizes.map(|size| line(size, |_| (1.0, 2.0)))));
    let solver = Solver::new().method(Method::Gth).warm_start(&eliminate(&sheet([10, 40])));
    for sizes in [[10, 40], [40, 10], [20, 21]] {
        assert_entries(
            &solver.solve(&sheet(sizes)).unwrap(),
            &outer_product(&sizes.map(|size| geometric(size, 0.5))),
            1e-13,
        );
    }
}

proptest! {
    #![proptest_config(seeded(48))]

    /// By the Markov chain tree theorem each weight is a principal minor of −Q, here an exact integer.
    #[test]
    fn integer_rates_give_the_exact_rationals(rates in (2..8_usize).prop_flat_map(|n| prop::collection::vec(prop::collection::vec(1..30_i128, n), n))) {
        let states = rates.len();
        let entry = |row: usize, column: usize| if row == column { rates[row].iter().sum::<i128>() - rates[row][row] } else { -rates[row][column] };
        let others = |left_out| (0..states).filter(move |&state| state != left_out);
        let minors: Vec<i128> = (0..states).map(|state| determinant(others(state).map(|row| others(state).map(|column| entry(row, column)).collect()).collect())).collect();
        let expected: Vec<f64> = minors.iter().map(|&minor| minor as f64 / minors.iter().sum::<i128>() as f64).collect();
        let chain: Chain = Generator::from_rows(states, |state, row| (0..states).for_each(|target| row.push(target, rates[state][target] as f64))).unwrap().into();
        assert_entries(&eliminate(&chain), &expected, 2e-15);
        let proved = Solver::new().certify(Certify::Always).solve(&chain).unwrap();
        prop_assert!(proved.is_proved() && distance(proved.pi(), &expected) <= proved.error() + f64::EPSILON);
    }

    #[test]
    fn sparse_equals_dense_around_the_block_edges(
        edges in (prop::sample::select(vec![4, 8, 16, 24, 32, 48, 96, 192, 256]), 0..3_usize, prop::sample::select(vec![0, 1, 3, 30]))
            .prop_flat_map(|(edge, offset, chords)| random_chain(Just(edge + offset - 1), chords, 12.0))
    ) {
        assert_entries(&eliminate(&chain(&edges)), &dense_gth(&edges), 1e-13);
    }

    #[test]
    fn relabelling_the_states_relabels_the_answer(
        (edges, labels) in (2..150_usize).prop_flat_map(|n| (random_chain(Just(n), 2, 30.0), Just((0..n).collect::<Vec<_>>()).prop_shuffle()))
    ) {
        let relabelled = eliminate(&chain(&edges.iter().map(|&(source, target, rate)| (labels[source], labels[target], rate)).collect()));
        assert_entries(&eliminate(&chain(&edges)), &labels.iter().map(|&label| relabelled.pi()[label]).collect::<Vec<_>>(), 1e-13);
    }

    #[test]
    fn the_unit_of_time_does_not_matter(edges in random_chain(2..80_usize, 2, 20.0), exponent in -280..280) {
        let scaled = edges.iter().map(|&(source, target, rate)| (source, target, rate * 10_f64.powi(exponent))).collect();
        assert_entries(&eliminate(&chain(&scaled)), &dense_gth(&edges), 1e-13);
    }

    #[test]
    fn each_states_inflow_equals_its_outflow(edges in random_chain(2..400_usize, 1, 40.0)) {
        let solution = eliminate(&chain(&edges));
        let mut flows = vec![(0.0, 0.0); solution.pi().len()];
        for &(source, target, rate) in edges.iter().filter(|edge| edge.0 != edge.1) {
            flows[target].0 += solution.pi()[source] * rate;
            flows[source].1 += solution.pi()[source] * rate;
        }
        prop_assert!(flows.iter().all(|(inflow, outflow)| (inflow - outflow).abs() <= 1e-13 * inflow + 1e-290));
    }
}

#[test]
fn a_long_thin_part_beside_a_wide_one_counts_in_the_error() {
    // A square of equally likely states, and from its corner a line along which they fall off slowly.
    let (side, length, up, down) = (150, 200_000, 0.6, 0.600_000_5);
    let mut edges = product(&[line(side, |_| (1.0, 1.0)), line(side, |_| (1.0, 1.0))]);
    let corner = side * side - 1;
    edges.extend(
        line(length + 1, |_| (up, down)).into_iter().map(|(from, to, rate)| (corner + from, corner + to, rate)),
    );
    let decay = -((down - up) / up).ln_1p();
    let expected =
        normalized((0..=corner + length).map(|state| (decay * state.saturating_sub(corner) as f64).exp()).collect());
    for (certify, tolerance) in
        [(mchain::Certify::Auto, 1e-9), (mchain::Certify::Auto, 1e-12), (mchain::Certify::Always, 1e-9)]
    {
        let solution =
            Solver::new().method(Method::Gth).certify(certify).tolerance(tolerance).solve(&chain(&edges)).unwrap();
        let (error, claim) =
            (distance(solution.pi(), &expected), if solution.is_proved() { 1.0 } else { 10.0 } * solution.error());
        assert!(error <= claim.min(tolerance) + 2e-14, "{error:e} against {solution:?}");
    }
}
