//! The diagonal scaling under which an eigenvalue λ of P is well conditioned.
//!
//! λ is a root of det(λM − N), so that is the matrix to balance: S is chosen to make the magnitudes of S⁻¹(λM − N)S,
//! each relative to its row's diagonal, have the least sum. For a reversible chain in block tridiagonal form this
//! makes the matrix symmetric. The sum is convex in log S. Newton's method finds its minimum in a few steps, where
//! Osborne's iteration would need the square of the chain's length.

use mchain_core::{Monitor, Result};

use super::laplacian::Laplacian;
use crate::linalg::{add_multiple, largest, spread};
use crate::order::Order;
use crate::system::{System, Term};

const NEWTON_STEPS: usize = 60;
/// A Newton step that changes no ratio of S by more than this, in logarithms, is the last.
const LAST_STEP: f64 = 0.3;
/// The most that the diagonal blocks may outweigh the rest. P depends on the rest however small that is.
const BLOCK_SHARE: f64 = 10.0;

/// The entries of A, and the scaling found last.
pub(super) struct Balance {
    /// One edge from row to column for each entry.
    graph: Laplacian,
    parts: Vec<Term>,
    log_magnitudes: Vec<f64>,
    logs: Vec<f64>,
}

impl Balance {
    pub fn bytes(states: f64, entries: f64) -> f64 {
        41.0 * entries + 150.0 * states
    }

    pub fn new(system: &System, order: &Order) -> Self {
        let log_diagonal: Vec<_> = (0..system.states()).map(|state| system.diagonal_entry(state).ln()).collect();
        let most = system.columns.transitions();
        let (mut edges, mut parts) = (Vec::with_capacity(most), Vec::with_capacity(most));
        let mut log_magnitudes = Vec::with_capacity(most);
        system.for_each_entry(order, |part, row, column, magnitude| {
            edges.push((row as u32, column as u32));
            parts.push(part);
            log_magnitudes.push(magnitude.ln() - log_diagonal[row]);
        });
        // This start is already the answer for a symmetric matrix.
        let logs = log_diagonal.iter().map(|log| -0.5 * log).collect();
        Self { graph: Laplacian::new(system.states(), edges), parts, log_magnitudes, logs }
    }

    /// The logarithms of S, when entries count once in the diagonal blocks, `in_m` times in E and `in_n` times in F.
    pub fn solve(&mut self, in_m: f64, in_n: f64, monitor: &Monitor) -> Result<&[f64]> {
        let poll = || monitor.report("balancing", 0, None);
        for _ in 0..NEWTON_STEPS {
            let weights = self.scaled_magnitudes(in_m.ln(), in_n.ln());
            let mut surplus = vec![0.0; self.logs.len()];
            for ((row, column), weight) in self.graph.edges().zip(&weights) {
                surplus[row] += weight;
                surplus[column] -= weight;
            }
            let step = self.graph.solve(&weights, surplus, &poll)?;
            let Some(length) = self.step_length(&weights, &step) else { break };
            add_multiple(&mut self.logs, length, &step);
            if length.max(1.0) * spread(&step) < LAST_STEP {
                break;
            }
        }
        Ok(&self.logs)
    }

    /// The weighted magnitudes under the present scaling, relative to the largest.
    fn scaled_magnitudes(&self, log_in_m: f64, log_in_n: f64) -> Vec<f64> {
        let entries = self.graph.edges().zip(&self.parts).zip(&self.log_magnitudes);
        let scaled = entries.map(|(((row, column), part), log)| {
            let weight = match part {
                Term::DiagonalBlock => 0.0,
                Term::M => log_in_m,
                Term::N => log_in_n,
            };
            log + weight + (self.logs[column] - self.logs[row])
        });
        let mut weights: Vec<_> = scaled.collect();
        let top_of = |in_blocks: bool| {
            let chosen =
                weights.iter().zip(&self.parts).filter(|(_, part)| (**part == Term::DiagonalBlock) == in_blocks);
            largest(chosen.map(|(&log, _)| log))
        };
        let (top_inside, top_outside) = (top_of(true), top_of(false));
        let top = top_inside.max(top_outside);
        let top_outside = top.min(top_outside + BLOCK_SHARE.ln());
        for (weight, &part) in weights.iter_mut().zip(&self.parts) {
            *weight = (*weight - if part == Term::DiagonalBlock { top } else { top_outside }).exp();
        }
        weights
    }

    /// A power of two near the best length for `step`, unless none lowers the sum.
    fn step_length(&self, weights: &[f64], step: &[f64]) -> Option<f64> {
        let change = |length: f64| -> f64 {
            let edges = self.graph.edges().zip(weights);
            edges.map(|((row, column), weight)| weight * (length * (step[column] - step[row])).exp_m1()).sum()
        };
        let mut shorter = (0..30).map(|halvings| 0.5_f64.powi(halvings));
        let (mut length, mut best) =
            shorter.find_map(|length| Some((length, change(length))).filter(|at| at.1 < 0.0))?;
        // Far from balance, a Newton step shrinks the large entries only by a factor of e.
        while (1.0..64.0).contains(&length) {
            let longer = change(2.0 * length);
            if longer.is_nan() || longer >= best {
                break;
            }
            (length, best) = (2.0 * length, longer);
        }
        Some(length)
    }
}
