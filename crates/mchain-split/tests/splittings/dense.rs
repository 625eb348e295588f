//! Splittings written out as dense matrices, straight from their definitions, and random matrices to try them on.

use mchain_core::{Chain, Generator, Levels, Matrix};
use mchain_split::{Comparison, MMatrix, Relax, Splitting};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

pub type Dense = Vec<Vec<f64>>;

pub fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig { cases, rng_seed: RngSeed::Fixed(2021), failure_persistence: None, ..ProptestConfig::default() }
}

pub fn tabulate(size: usize, entry: impl Fn(usize, usize) -> f64) -> Dense {
    (0..size).map(|row| (0..size).map(|column| entry(row, column)).collect()).collect()
}

pub fn transposed(a: &Dense) -> Dense {
    tabulate(a.len(), |row, column| a[column][row])
}

pub fn times(a: &Dense, x: &[f64]) -> Vec<f64> {
    a.iter().map(|row| row.iter().zip(x).map(|(a, x)| a * x).sum()).collect()
}

#[track_caller]
pub fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    assert_eq!(found.len(), expected.len());
    let agree = found.iter().zip(expected).all(|(found, expected)| (found - expected).abs() <= tolerance);
    assert!(agree, "{found:?} is not within {tolerance:e} of {expected:?}");
}

pub fn m_matrix(a: &Dense) -> MMatrix {
    MMatrix::new(&Matrix::from_dense(a).unwrap()).unwrap()
}

/// The factors of a comparison, all of which must have settled.
pub fn factors(comparison: mchain_core::Result<Comparison>) -> Vec<f64> {
    let comparison = comparison.unwrap();
    assert!(comparison.rows().iter().all(|row| row.settled()), "{comparison:?}");
    comparison.rows().iter().map(|row| row.factor()).collect()
}

/// Whether M holds block (i, j), for i ≠ j.
pub fn is_in_m(splitting: Splitting, i: usize, j: usize) -> bool {
    match splitting {
        Splitting::GaussSeidel => j < i,
        Splitting::AntiGaussSeidel => j > i,
        Splitting::Stair1 => i % 2 == 1 && i.abs_diff(j) == 1,
        Splitting::Stair2 => i.is_multiple_of(2) && i.abs_diff(j) == 1,
        _ => false,
    }
}

pub fn m_of(a: &Dense, levels: &Levels, omega: f64, relax: Relax, in_m: impl Fn(usize, usize) -> bool) -> Dense {
    let (on_diagonal, off_diagonal) = if relax == Relax::Diagonal { (1.0 / omega, 1.0) } else { (1.0, omega) };
    tabulate(a.len(), |row, column| match (levels.level_of(row), levels.level_of(column)) {
        (i, j) if i == j => on_diagonal * a[row][column],
        (i, j) if in_m(i, j) => off_diagonal * a[row][column],
        _ => 0.0,
    })
}

/// Magnitudes off the diagonal, in blocks.
#[derive(Clone, Debug)]
pub struct Sample {
    pub levels: Levels,
    pub magnitudes: Dense,
}

/// Irreducible samples with up to `largest` states a block, which reach `below` and `above` blocks from the diagonal.
pub fn samples(largest: usize, below: usize, above: usize) -> impl Strategy<Value = Sample> {
    prop::collection::vec(1..=largest, 2..8).prop_flat_map(move |sizes| {
        let levels = Levels::from_sizes(sizes).unwrap();
        let size = levels.states();
        prop::collection::vec((0.05..1.0, prop::bool::weighted(0.6)), size * size).prop_map(move |draws| {
            let magnitudes = tabulate(size, |row, column| {
                let (i, j) = (levels.level_of(row), levels.level_of(column));
                let (magnitude, present) = draws[row * size + column];
                let in_band = row != column && i <= j + below && j <= i + above;
                if in_band && (present || row.abs_diff(column) == 1) { magnitude } else { 0.0 }
            });
            Sample { levels: levels.clone(), magnitudes }
        })
    })
}

impl Sample {
    /// The matrix with these magnitudes whose columns sum to `excess`.
    pub fn matrix(&self, excess: f64) -> Dense {
        let column_sum = |column: usize| self.magnitudes.iter().map(|row| row[column]).sum::<f64>();
        tabulate(self.magnitudes.len(), |i, j| if i == j { column_sum(j) + excess } else { -self.magnitudes[i][j] })
    }

    /// The chain whose −Qᵀ is `self.matrix(0.0)`.
    pub fn chain(&self) -> Chain {
        let states = self.magnitudes.len();
        let list = |source: usize, row: &mut mchain_core::Row| {
            (0..states).for_each(|target| row.push(target, self.magnitudes[target][source]));
        };
        Chain::new(Generator::from_rows(states, list).unwrap()).with_levels(self.levels.clone()).unwrap()
    }
}

/// Independent queues with room for `sides[k] − 1`, each with these rates. A level is one length of the first.
pub fn queues(sides: &[usize], up: f64, down: f64) -> Chain {
    let states = sides.iter().product();
    let generator = Generator::from_rows(states, |state, row| {
        let mut stride = states;
        for side in sides {
            stride /= side;
            if state / stride % side + 1 < *side {
                row.push(state + stride, up);
            }
            if state / stride % side > 0 {
                row.push(state - stride, down);
            }
        }
    });
    Chain::new(generator.unwrap()).with_levels(Levels::uniform(states, states / sides[0]).unwrap()).unwrap()
}
