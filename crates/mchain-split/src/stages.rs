//! Substitution orders in stages, whose blocks can be solved at the same time: the generalised staircases.
//!
//! Gauss–Seidel's order has a stage for each block, and a staircase has two. In between, a block tridiagonal matrix
//! gets the stages 0, 1, …, d − 1, 0, 1, …: runs of d blocks that are swept side by side, with every coupling in M.
//!
//! Gemignani and Poloni, *Comparison theorems for splittings of M-matrices in (block) Hessenberg form*, §4.

use std::cmp::Ordering;

/// A coupling within one stage is left out of M, which slows a sweep more than solving its blocks in reverse does.
const COST_OF_DROPPING: f64 = 2.0;
/// What a block pays for the last stage when it is first placed, as a share of its couplings' weight. Each is tried.
///
/// Without a price, weak couplings between neighbours use up the stages that the strong ones need.
const PRICES: [f64; 4] = [0.0, 0.25, 0.5, 1.0];
/// The most passes in which each block moves to its best stage.
const MOST_PASSES: usize = 8;

/// The stage at which each block is solved. M holds the block Aᵢⱼ wherever j's stage comes before i's.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Stages(Vec<u32>);

/// The entries of A in one block off the diagonal.
#[derive(Clone, Copy, Debug)]
pub struct Coupling {
    /// The block's row and column, in either order.
    pub blocks: [usize; 2],
    /// How much its entries matter, such as their sum.
    pub weight: f64,
}

impl Stages {
    /// A stage for each block, in the order of a `sequence` that lists each once.
    pub(crate) fn of_sequence(sequence: &[usize]) -> Self {
        let mut stages = vec![0; sequence.len()];
        (0..).zip(sequence).for_each(|(stage, &block)| stages[block] = stage);
        Self(stages)
    }

    /// The fewest stages in which M is that of Gauss–Seidel.
    pub fn in_own_order(blocks: usize, couplings: &[Coupling]) -> Self {
        let mut stages = vec![0; blocks];
        for (block, neighbours) in neighbours(blocks, couplings).iter().enumerate() {
            let earlier = neighbours.iter().filter(|&&(other, _)| other < block);
            stages[block] = earlier.map(|&(other, _)| stages[other] + 1).max().unwrap_or(0);
        }
        Self(stages)
    }

    /// At most `depth` stages that keep the heaviest `couplings` in the blocks' own order, as Gauss–Seidel has them.
    pub fn staircase(blocks: usize, couplings: &[Coupling], depth: usize) -> Self {
        let graph = Graph { neighbours: neighbours(blocks, couplings), depth: depth.max(1) };
        let mut best = (f64::INFINITY, vec![0; blocks]);
        for price in PRICES {
            let stages = graph.place(price);
            let cost: f64 = (0..blocks).map(|block| graph.costs(block, &stages)[stages[block] as usize]).sum();
            if cost < best.0 {
                best = (cost, stages);
            }
            if cost == 0.0 {
                break;
            }
        }
        Self(best.1)
    }

    /// Whether `block` is solved before `other`, after it, or at the same time.
    #[inline]
    pub fn compare(&self, block: usize, other: usize) -> Ordering {
        self.0[block].cmp(&self.0[other])
    }

    /// The number of stages.
    pub fn depth(&self) -> usize {
        self.0.iter().max().map_or(0, |&last| last as usize + 1)
    }

    /// The blocks stage by stage, as [`Scheme::substitution`](crate::Scheme::substitution) takes them.
    pub fn sequence(&self) -> Vec<usize> {
        let mut blocks = Vec::from_iter(0..self.0.len());
        blocks.sort_by_key(|&block| self.0[block]);
        blocks
    }
}

/// The blocks that each is coupled to, with the weights.
fn neighbours(blocks: usize, couplings: &[Coupling]) -> Vec<Vec<(usize, f64)>> {
    let mut neighbours = vec![Vec::new(); blocks];
    for &Coupling { blocks: [one, other], weight } in couplings {
        neighbours[one].push((other, weight));
        neighbours[other].push((one, weight));
    }
    neighbours
}

struct Graph {
    neighbours: Vec<Vec<(usize, f64)>>,
    depth: usize,
}

impl Graph {
    /// Gives each block in turn its cheapest stage, and then moves single blocks while that helps.
    fn place(&self, price: f64) -> Vec<u32> {
        let mut stages = Vec::new();
        for (block, neighbours) in self.neighbours.iter().enumerate() {
            let per_stage = price * neighbours.iter().map(|&(_, weight)| weight).sum::<f64>() / self.depth as f64;
            let mut costs = self.costs(block, &stages);
            costs.iter_mut().enumerate().for_each(|(stage, cost)| *cost += per_stage * stage as f64);
            stages.push(cheapest(&costs) as u32);
        }
        for _ in 0..MOST_PASSES {
            let mut has_moved = false;
            for block in 0..stages.len() {
                let costs = self.costs(block, &stages);
                let best = cheapest(&costs);
                if costs[best] < costs[stages[block] as usize] {
                    (stages[block], has_moved) = (best as u32, true);
                }
            }
            if !has_moved {
                break;
            }
        }
        stages
    }

    /// What `block` would cost at each stage, through its couplings to the blocks that have `stages` so far.
    fn costs(&self, block: usize, stages: &[u32]) -> Vec<f64> {
        let (mut before, mut after) = (vec![0.0; self.depth], vec![0.0; self.depth]);
        for &(other, weight) in self.neighbours[block].iter().filter(|(other, _)| *other < stages.len()) {
            let side = if other < block { &mut before } else { &mut after };
            side[stages[other] as usize] += weight;
        }
        let mut costs = vec![0.0; self.depth];
        let (mut too_early, mut too_late) = (0.0, 0.0);
        for stage in 0..self.depth {
            costs[stage] = too_late + COST_OF_DROPPING * (before[stage] + after[stage]);
            too_late += after[stage];
        }
        for stage in (0..self.depth).rev() {
            costs[stage] += too_early;
            too_early += before[stage];
        }
        costs
    }
}

/// The first place of the least cost.
fn cheapest(costs: &[f64]) -> usize {
    (0..costs.len()).min_by(|&left, &right| costs[left].total_cmp(&costs[right])).unwrap_or(0)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Couplings of each weight between the blocks that are each distance apart.
    fn band(blocks: usize, diagonals: &[(usize, f64)]) -> Vec<Coupling> {
        let diagonal = |&(distance, weight): &(usize, f64)| {
            (distance..blocks).map(move |block| Coupling { blocks: [block - distance, block], weight })
        };
        diagonals.iter().flat_map(diagonal).collect()
    }

    #[test]
    fn a_tridiagonal_matrix_gets_everything_from_the_staircase_to_gauss_seidel() {
        let sequence = |depth| Stages::staircase(6, &band(6, &[(1, 1.0)]), depth).sequence();
        assert_eq!([2, 3, 6].map(sequence), [[0, 2, 4, 1, 3, 5], [0, 3, 1, 4, 2, 5], [0, 1, 2, 3, 4, 5]]);
    }

    #[test]
    fn blocks_that_are_not_coupled_share_a_stage_of_their_own_order() {
        assert_eq!(Stages::in_own_order(7, &band(7, &[(3, 1.0)])), Stages(vec![0, 0, 0, 1, 1, 1, 2]));
    }

    #[test]
    fn heavy_couplings_keep_their_order_before_light_ones_do() {
        let stages = Stages::staircase(16, &band(16, &[(1, 0.01), (4, 1.0)]), 5);
        assert!((4..16).all(|block| stages.compare(block - 4, block).is_lt()), "{stages:?}");
    }
}
