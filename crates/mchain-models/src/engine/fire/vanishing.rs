//! Where the immediate transitions lead from one vanishing state, and how often each fires on the way.
//!
//! The states are taken in the order in which they are found. A move back to an earlier one is replaced by that state's
//! own moves, and a move to itself is dropped by scaling up the others, as Grassmann, Taksar and Heyman do. All moves
//! then lead onward, so one pass carries the probability to the ends. Nothing is subtracted, so a rare way out of a
//! loop keeps its digits.
//!
//! A *flow* is a probability, followed by that probability times the mean number of firings of each counted action.

use std::collections::BTreeMap;
use std::hash::BuildHasher;
use std::ops::Range;

use foldhash::fast::FixedState;
use indexmap::IndexMap;
use indexmap::map::RawEntryApiV1;
use indexmap::map::raw_entry_v1::RawEntryMut;

use super::Obstacle;
use crate::engine::layout::{append, are_equal};

/// The states that one firing leads through and to. It is kept for the next, so that most firings allocate nothing.
#[derive(Default)]
pub(super) struct Cascade {
    words: usize,
    /// The length of a flow.
    width: usize,
    nodes: Vec<Node>,
    /// The packed state of each node, and the flow from the first node into it.
    states: Vec<u64>,
    arrivals: Vec<f64>,
    /// The nodes, under the hashes of their states.
    found: IndexMap<usize, (), FixedState>,
    /// The node that each move leads to, and its flow.
    heads: Vec<usize>,
    flows: Vec<f64>,
    /// The transitions as the model has them, in the order of the nodes that they leave.
    pub firings: Vec<ImmediateFiring>,
}

struct Node {
    /// Its onward moves. A state in which time passes has none.
    moves: Range<usize>,
    /// The cut that keeps it from being reached.
    obstacle: Option<Obstacle>,
}

pub(super) struct ImmediateFiring {
    from: usize,
    to: usize,
    pub command: usize,
}

/// A state in which the immediate transitions come to rest.
pub(super) struct End<'a> {
    pub state: &'a [u64],
    pub obstacle: Option<Obstacle>,
    pub flow: &'a [f64],
}

/// The immediate transitions from a state never come to rest.
pub(super) struct Trapped;

impl Cascade {
    /// Begins at `state`, and will count the firings of this many `actions`.
    pub(super) fn begin(&mut self, state: &[u64], actions: usize) {
        (self.words, self.width) = (state.len(), 1 + actions);
        self.nodes.clear();
        self.states.clear();
        self.arrivals.clear();
        self.found.clear();
        self.heads.clear();
        self.flows.clear();
        self.firings.clear();
        self.node_of(state, None);
        self.arrivals[0] = 1.0;
    }

    pub(super) fn nodes(&self) -> usize {
        self.nodes.len()
    }

    pub(super) fn moves(&self) -> usize {
        self.heads.len()
    }

    pub(super) fn state(&self, node: usize) -> &[u64] {
        &self.states[node * self.words..][..self.words]
    }

    pub(super) fn is_beyond_cut(&self, node: usize) -> bool {
        self.nodes[node].obstacle.is_some()
    }

    /// The node of `state`, which is added if it is new.
    pub(super) fn node_of(&mut self, state: &[u64], obstacle: Option<Obstacle>) -> usize {
        let new = self.nodes.len();
        if obstacle.is_none() {
            let hash = FixedState::default().hash_one(state);
            let is_same = |node: &usize| are_equal(&self.states[node * self.words..], state);
            match self.found.raw_entry_mut_v1().from_hash(hash, is_same) {
                RawEntryMut::Occupied(known) => return *known.key(),
                RawEntryMut::Vacant(free) => free.insert_hashed_nocheck(hash, new, ()),
            };
        }
        self.nodes.push(Node { moves: 0..0, obstacle });
        append(&mut self.states, state);
        self.arrivals.resize(self.nodes.len() * self.width, 0.0);
        new
    }

    /// Adds a move of the node that is being left. `counted` is the place of its action, if that is counted.
    pub(super) fn add_move(&mut self, (from, to): (usize, usize), chance: f64, command: usize, counted: Option<usize>) {
        self.firings.push(ImmediateFiring { from, to, command });
        self.heads.push(to);
        self.flows.push(chance);
        self.flows.extend((0..self.width - 1).map(|action| if counted == Some(action) { chance } else { 0.0 }));
    }

    /// Passes on what has arrived at `node`, whose moves are those from `first` on. All earlier nodes have been left.
    pub(super) fn leave(&mut self, node: usize, first: usize) -> Result<(), Trapped> {
        if self.heads[first..].iter().any(|&head| head == node || !self.nodes[head].moves.is_empty()) {
            self.bypass_earlier(node, first)?;
        }
        self.nodes[node].moves = first..self.heads.len();
        for (&head, flow) in self.heads[first..].iter().zip(self.flows[first * self.width..].chunks(self.width)) {
            let places = [head, node].map(|node| node * self.width..(node + 1) * self.width);
            let [at_head, at_node] = self.arrivals.get_disjoint_mut(places).expect("no move is a loop any more");
            add_product(at_head, at_node, flow);
        }
        Ok(())
    }

    /// Replaces the moves from `first` on, which leave `node`, by moves that lead only onward.
    fn bypass_earlier(&mut self, node: usize, first: usize) -> Result<(), Trapped> {
        let zeros = vec![0.0; self.width];
        let (mut backward, mut onward) = (BTreeMap::new(), BTreeMap::new());
        let (mut moves, mut so_far) = (first..self.heads.len(), zeros.clone());
        so_far[0] = 1.0;
        loop {
            for place in moves {
                let head = self.heads[place];
                let flows = if self.nodes[head].moves.is_empty() { &mut onward } else { &mut backward };
                let sum = flows.entry(head).or_insert_with(|| zeros.clone());
                add_product(sum, &so_far, &self.flows[place * self.width..][..self.width]);
            }
            let Some((earlier, flow)) = backward.pop_first() else { break };
            (moves, so_far) = (self.nodes[earlier].moves.clone(), flow);
        }

        let mut looping = onward.remove(&node).unwrap_or(zeros);
        let leaving: f64 = onward.values().map(|flow| flow[0]).sum();
        if !leaving.is_normal() {
            return Err(Trapped);
        }
        // The loop is surely left in the end, and its firings are repeated until then.
        looping.iter_mut().for_each(|firings| *firings /= leaving);
        looping[0] = 1.0;
        self.heads.truncate(first);
        self.flows.truncate(first * self.width);
        for (head, mut flow) in onward {
            flow.iter_mut().for_each(|entry| *entry /= leaving);
            let start = self.flows.len();
            self.heads.push(head);
            self.flows.resize(start + self.width, 0.0);
            add_product(&mut self.flows[start..], &looping, &flow);
        }
        Ok(())
    }

    /// The states in which time passes again, once every node has been looked at.
    pub(super) fn ends(&self) -> impl Iterator<Item = End<'_>> {
        let all = self.nodes.iter().zip(self.states.chunks(self.words)).zip(self.arrivals.chunks(self.width));
        let resting = all.filter(|((node, _), _)| node.moves.is_empty());
        resting.map(|((node, state), flow)| End { state, obstacle: node.obstacle, flow })
    }

    /// The commands that can fire from `node` on, ascending.
    pub(super) fn commands_from(&self, node: usize) -> Vec<usize> {
        let (mut pending, mut is_seen, mut commands) = (vec![node], vec![false; self.nodes()], Vec::new());
        while let Some(node) = pending.pop() {
            if !std::mem::replace(&mut is_seen[node], true) {
                let first = self.firings.partition_point(|firing| firing.from < node);
                for firing in self.firings[first..].iter().take_while(|firing| firing.from == node) {
                    commands.push(firing.command);
                    pending.push(firing.to);
                }
            }
        }
        commands.sort_unstable();
        commands.dedup();
        commands
    }
}

/// Adds to `sum` the flow along `first` and then `second`: probabilities multiply, and mean counts add.
#[inline]
fn add_product(sum: &mut [f64], first: &[f64], second: &[f64]) {
    sum[0] += first[0] * second[0];
    for action in 1..sum.len() {
        sum[action] += first[0] * second[action] + first[action] * second[0];
    }
}
