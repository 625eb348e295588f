//! The matrix exponential of a small chain in wide numbers, with no subtraction and no code of the solver's.

use mchain_core::wide::Wide;

use crate::chains::Edges;

type Matrix = Vec<Vec<Wide>>;

/// The time is halved until the fastest rate does next to nothing in it, and then this often more.
const SPARE_HALVINGS: i32 = 45;

/// From state 0: the distribution at some time, and the time spent in each state up to then.
pub struct Course {
    pub at: Vec<f64>,
    pub spent: Vec<f64>,
}

pub fn course(edges: &Edges, states: usize, time: f64) -> Course {
    let edges: Edges = edges.iter().copied().filter(|edge| edge.0 != edge.1).collect();
    let all_rates: f64 = edges.iter().map(|edge| edge.2).sum();
    let halvings = (all_rates * time).log2().ceil().max(0.0) as i32 + SPARE_HALVINGS;
    let instant = Wide::from(time * 0.5_f64.powi(halvings));
    // Q plus the sum of all rates on the diagonal, which there leaves the rates of the other states.
    let mut shifted = vec![vec![Wide::default(); states]; states];
    for &(source, target, rate) in &edges {
        for (state, row) in shifted.iter_mut().enumerate() {
            row[if state == source { target } else { state }] += Wide::from(rate) * instant;
        }
    }
    let unit = |row: usize| (0..states).map(|column| Wide::from(f64::from(row == column))).collect();
    let identity: Matrix = (0..states).map(unit).collect();
    let (mut term, mut power) = (identity.clone(), identity.clone());
    for order in 1..=states + 3 {
        term = scaled(&product(&term, &shifted), Wide::from(order as f64).reciprocal());
        add(&mut power, &term);
    }
    power = stochastic(&power);
    let mut spent = scaled(&identity, instant * Wide::from(0.5));
    add(&mut spent, &scaled(&power, instant * Wide::from(0.5)));
    spent.truncate(1);
    for _ in 0..halvings {
        let later = product(&spent, &power);
        add(&mut spent, &later);
        power = stochastic(&product(&power, &power));
    }
    let [at, spent] = [power, spent].map(|matrix| matrix[0].iter().map(|entry| entry.to_f64()).collect());
    Course { at, spent }
}

fn product(left: &Matrix, right: &Matrix) -> Matrix {
    let entry =
        |row: &[Wide], column: usize| row.iter().zip(right).map(|(&weight, onward)| weight * onward[column]).sum();
    left.iter().map(|row| (0..right.len()).map(|column| entry(row, column)).collect()).collect()
}

fn scaled(matrix: &Matrix, factor: Wide) -> Matrix {
    matrix.iter().map(|row| row.iter().map(|&entry| entry * factor).collect()).collect()
}

fn add(sum: &mut Matrix, term: &Matrix) {
    sum.iter_mut().flatten().zip(term.iter().flatten()).for_each(|(sum, &term)| *sum += term);
}

/// Each row over its sum. What no double can hold is dropped, since squaring would soon exhaust even a wide exponent.
fn stochastic(matrix: &Matrix) -> Matrix {
    let row = |row: &Vec<Wide>| {
        let factor = row.iter().copied().sum::<Wide>().reciprocal();
        row.iter().map(|&entry| if entry.to_f64() > 0.0 { entry * factor } else { Wide::default() }).collect()
    };
    matrix.iter().map(row).collect()
}
