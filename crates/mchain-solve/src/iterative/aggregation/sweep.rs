//! Symmetric Gauss–Seidel sweeps over the balance equations, which only add, multiply and divide positive numbers.
//!
//! Rows hold the transitions out of a state, so each new weight is pushed to the states that the sweep has yet to reach.

use std::ops::Range;

use mchain_core::{memory, parallel};

use super::rates::{Rates, block_size, blocks};

/// The entries of a row that lead into another block.
#[derive(Clone, Copy)]
struct Crossing {
    source: u32,
    /// Where they start within the row.
    first: u32,
}

/// The work space for sweeping one level. Its blocks are swept at once, each with the others' old weights.
pub(super) struct Sweep {
    /// By the block that they leave, and then by the block that they enter.
    crossings: Vec<Vec<Vec<Crossing>>>,
    /// Each state's inflow from other blocks and from earlier states, and its inflow from later ones.
    inflows: Vec<[f64; 2]>,
}

impl Sweep {
    pub(super) fn new(level: Rates) -> Self {
        let states = level.states();
        let crossings_from = |block: Range<usize>| {
            let (mut crossings, size) = (vec![Vec::new(); blocks(states).len()], block_size(states) as u32);
            for source in block.clone() {
                let mut entered = usize::MAX;
                for (first, &target) in (0..).zip(level.row(source).0) {
                    if !block.contains(&(target as usize)) && (target / size) as usize != entered {
                        entered = (target / size) as usize;
                        crossings[entered].push(Crossing { source: source as u32, first });
                    }
                }
            }
            crossings
        };
        Self { crossings: parallel::map(blocks(states), crossings_from), inflows: memory::zeros(states) }
    }

    /// One sweep up and down, which leaves no flux under the `floor`.
    pub(super) fn run(&mut self, level: Rates, x: &mut [f64], floor: f64) {
        let (Self { crossings, inflows }, size) = (self, block_size(x.len()));
        parallel::for_each(inflows.chunks_mut(size).zip(blocks(x.len())).enumerate(), |(own, (inflows, block))| {
            inflows.fill([0.0; 2]);
            for &Crossing { source, first } in crossings.iter().flat_map(|from_block| &from_block[own]) {
                let (targets, rates) = level.row(source as usize);
                for (&target, rate) in targets[first as usize..].iter().zip(&rates[first as usize..]) {
                    let Some(inflow) = inflows.get_mut(target as usize - block.start) else { break };
                    inflow[0] += x[source as usize] * rate;
                }
            }
            for state in block.clone() {
                push_down(level, state, x[state], block.start, inflows);
            }
        });
        let has_blocks = x.len() > size;
        let blocks = blocks(x.len());
        parallel::for_each(x.chunks_mut(size).zip(inflows.chunks_mut(size)).zip(blocks), |((x, inflows), block)| {
            let balanced =
                |state: usize, [earlier, later]: [f64; 2]| (earlier + later).max(floor) / level.exit_rates[state];
            for (own, state) in block.clone().enumerate() {
                let weight = balanced(state, inflows[own]);
                inflows[own][1] = 0.0;
                for (target, rate) in level.entries(state).rev().take_while(|&(target, _)| target > state) {
                    if let Some(inflow) = inflows.get_mut(target - block.start) {
                        inflow[0] += weight * rate;
                    }
                }
            }
            for (own, state) in block.clone().enumerate().rev() {
                let weight = balanced(state, inflows[own]);
                push_down(level, state, weight, block.start, inflows);
                x[own] = if has_blocks { damped(x[own], weight) } else { weight }.max(f64::MIN_POSITIVE);
            }
        });
    }
}

/// Adds a state's flows to the earlier states of its block, which begins at `first`.
#[inline(always)]
fn push_down(level: Rates, state: usize, weight: f64, first: usize, inflows: &mut [[f64; 2]]) {
    for (target, rate) in level.entries(state).take_while(|&(target, _)| target < state) {
        if let Some(inflow) = inflows.get_mut(target.wrapping_sub(first)) {
            inflow[1] += weight * rate;
        }
    }
}

/// Three quarters of the way from `old` to `new`, in decades. Undamped, two blocks could swap their weights for ever.
#[inline(always)]
fn damped(old: f64, new: f64) -> f64 {
    let root = new.sqrt();
    root * (root * old.sqrt()).sqrt()
}
