//! Rough solves with the Laplacian of a weighted graph, which is the Hessian of balancing.
//!
//! Conjugate gradients are preconditioned by the diagonal, and by the path that the breadth-first layers form. The
//! second part makes the number of steps depend on how wide the graph is, but not on how long.

use std::collections::VecDeque;

use mchain_core::Result;

use crate::linalg::{add_multiple, dot};
use crate::rows::RowsBuilder;

const MOST_STEPS: usize = 300;
/// The share of the error's energy that may remain.
const TOLERANCE: f64 = 1e-3;
/// Added to every divisor, so that rounding errors across a link of next to no weight stay small.
const LEAST_WEIGHT: f64 = 1e-13;

pub(super) struct Laplacian {
    edges: Vec<(u32, u32)>,
    /// The breadth-first layer of each node. An edge stays in its layer, or goes to the next.
    layers: Vec<u32>,
    layer_count: usize,
}

impl Laplacian {
    pub fn new(nodes: usize, edges: Vec<(u32, u32)>) -> Self {
        let both_ways = || edges.iter().flat_map(|&(from, to)| [(from as usize, to), (to as usize, from)]);
        let mut degrees = vec![0; nodes];
        both_ways().for_each(|(from, _)| degrees[from] += 1);
        let mut neighbours = RowsBuilder::new(&degrees);
        both_ways().for_each(|(from, to)| neighbours.insert(from, to as usize, 1.0));
        let neighbours = neighbours.finish();

        let (mut layers, mut layer_count, mut queue) = (vec![u32::MAX; nodes], 0, VecDeque::new());
        for root in 0..nodes {
            if layers[root] == u32::MAX {
                layers[root] = layer_count;
                queue.push_back(root);
            }
            while let Some(node) = queue.pop_front() {
                layer_count = layers[node] + 1;
                for (next, _) in neighbours.row(node) {
                    if layers[next] == u32::MAX {
                        layers[next] = layer_count;
                        queue.push_back(next);
                    }
                }
            }
        }
        Self { edges, layers, layer_count: layer_count as usize }
    }

    pub fn edges(&self) -> impl Iterator<Item = (usize, usize)> + '_ {
        self.edges.iter().map(|&(from, to)| (from as usize, to as usize))
    }

    /// Solves for a right-hand side that sums to zero on each connected part. No weight is above 1.
    pub fn solve(&self, weights: &[f64], mut residual: Vec<f64>, poll: &dyn Fn() -> Result<()>) -> Result<Vec<f64>> {
        let nodes = residual.len();
        let (mut degrees, mut cuts) = (vec![LEAST_WEIGHT; nodes], vec![0.0; self.layer_count]);
        for ((from, to), weight) in self.edges().zip(weights) {
            degrees[from] += weight;
            degrees[to] += weight;
            if self.layers[from] != self.layers[to] {
                cuts[self.layers[from].min(self.layers[to]) as usize] += weight;
            }
        }
        let mut solution = vec![0.0; nodes];
        let mut direction = self.precondition(&residual, &degrees, &cuts);
        let mut energy = dot(&residual, &direction);
        let goal = TOLERANCE * energy;
        for _ in 0..MOST_STEPS {
            poll()?;
            let image = self.times(weights, &direction);
            let length = energy / dot(&direction, &image);
            if energy <= goal || !length.is_finite() || length <= 0.0 {
                break;
            }
            add_multiple(&mut solution, length, &direction);
            add_multiple(&mut residual, -length, &image);
            let mut next = self.precondition(&residual, &degrees, &cuts);
            let next_energy = dot(&residual, &next);
            add_multiple(&mut next, next_energy / energy, &direction);
            (direction, energy) = (next, next_energy);
        }
        Ok(solution)
    }

    fn times(&self, weights: &[f64], x: &[f64]) -> Vec<f64> {
        let mut image = vec![0.0; x.len()];
        for ((from, to), weight) in self.edges().zip(weights) {
            let flow = weight * (x[from] - x[to]);
            image[from] += flow;
            image[to] -= flow;
        }
        image
    }

    /// `cuts` holds the weight between each layer and the next.
    fn precondition(&self, residual: &[f64], degrees: &[f64], cuts: &[f64]) -> Vec<f64> {
        let mut by_layer = vec![0.0; self.layer_count];
        self.layers.iter().zip(residual).for_each(|(&layer, residual)| by_layer[layer as usize] += residual);
        let (mut flow, mut potential) = (0.0, 0.0);
        for (layer, &cut) in by_layer.iter_mut().zip(cuts) {
            flow += std::mem::replace(layer, potential);
            (flow, potential) = if cut > 0.0 { (flow, potential - flow / (cut + LEAST_WEIGHT)) } else { (0.0, 0.0) };
        }
        let nodes = residual.iter().zip(degrees).zip(&self.layers);
        nodes.map(|((residual, degree), &layer)| residual / degree + by_layer[layer as usize]).collect()
    }
}
