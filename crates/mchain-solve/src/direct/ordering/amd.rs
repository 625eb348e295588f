//! Approximate minimum degree ordering, for chains with no variables to cut along.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::amd;
use mchain_core::memory::{self, Budget};
use mchain_core::{Cause, Generator, Result, Setting, message, parallel, text};

use super::{Group, Ordering};

const NONE: u32 = u32::MAX;
/// Subtrees this small are eliminated as one dense group.
const LEAF_STATES: u32 = 12;

/// Orders the states on the pattern of Q + Qᵀ.
pub(crate) fn minimum_degree(generator: &Generator, budget: Budget) -> Result<Ordering> {
    let (states, transitions) = (generator.states(), generator.transitions());
    let what = || format!("ordering {} states for elimination", text::count(states));
    budget.require(80.0 * states as f64 + 24.0 * transitions as f64, what)?;
    let too_many = || {
        Cause::SizeLimit
            .error(format!("{} takes more than 31-bit indices", what()))
            .with_help(message!["use ", Setting::Method.to("krylov")])
    };
    if 3 * transitions + states > i32::MAX as usize {
        return Err(too_many());
    }

    let (starts, targets, _) = generator.csr();
    let starts: Vec<u32> = starts.iter().map(|&start| start as u32).collect();
    let pattern = SymbolicSparseColMatRef::new_checked(states, states, &starts, None, targets);
    let (mut order, mut positions) = (memory::zeros::<u32>(states), memory::zeros::<u32>(states));
    let mut scratch = MemBuffer::new(amd::order_scratch::<u32>(states, transitions));
    // When faer compares two lists it reads past the shorter one, and uses what it finds there as an index.
    scratch.fill(std::mem::MaybeUninit::new(0));
    amd::order(&mut order, &mut positions, pattern, amd::Control::default(), MemStack::new(&mut scratch))
        .map_err(|_| too_many())?;
    drop(scratch);

    let earlier = || elimination_tree(&Neighbours::new(generator, &positions, false));
    let (parents, later) = parallel::join(earlier, || Neighbours::new(generator, &positions, true));
    let postorder = postorder(&parents);
    let counts = column_counts(&later, &parents, &postorder);
    let (groups, grouped) = group(&parents, &postorder, &counts);
    let states = grouped.into_iter().map(|position| order[position as usize]).collect();
    Ok(Ordering { states, groups, name: "minimum degree" })
}

/// For each position in the order, the earlier or the later positions that it is joined to, perhaps twice.
struct Neighbours {
    starts: Vec<u32>,
    positions: Vec<u32>,
}

impl Neighbours {
    fn new(generator: &Generator, positions: &[u32], later: bool) -> Self {
        let each_edge = |visit: &mut dyn FnMut(usize, u32)| {
            for (state, &source) in positions.iter().enumerate() {
                for target in generator.row(state).0.iter().map(|&target| positions[target as usize]) {
                    let (own, other) = if (source < target) == later { (source, target) } else { (target, source) };
                    visit(own as usize, other);
                }
            }
        };
        let mut starts = memory::zeros::<u32>(positions.len() + 1);
        each_edge(&mut |own, _| starts[own] += 1);
        (1..starts.len()).for_each(|position| starts[position] += starts[position - 1]);
        let mut neighbours = memory::zeros(generator.transitions());
        each_edge(&mut |own, other| {
            starts[own] -= 1;
            neighbours[starts[own] as usize] = other;
        });
        Self { starts, positions: neighbours }
    }

    fn of(&self, position: u32) -> &[u32] {
        &self.positions[self.starts[position as usize] as usize..self.starts[position as usize + 1] as usize]
    }
}

/// Liu's algorithm: each position's parent is the first later one that its elimination touches.
fn elimination_tree(earlier: &Neighbours) -> Vec<u32> {
    let size = earlier.starts.len() - 1;
    let (mut parents, mut shortcuts) = (vec![NONE; size], vec![NONE; size]);
    for position in 0..size as u32 {
        for &neighbour in earlier.of(position) {
            let mut node = neighbour;
            while node < position {
                let next = std::mem::replace(&mut shortcuts[node as usize], position);
                if next == NONE {
                    parents[node as usize] = position;
                }
                node = next;
            }
        }
    }
    parents
}

/// The nodes of a forest whose parents come after their children, with every subtree made contiguous.
fn postorder(parents: &[u32]) -> Vec<u32> {
    let mut sizes = vec![1_u32; parents.len()];
    for (node, &parent) in parents.iter().enumerate().filter(|&(_, &parent)| parent != NONE) {
        sizes[parent as usize] += sizes[node];
    }
    // `ends[node]` is where the next child's subtree must end.
    let (mut order, mut ends) = (vec![0; parents.len()], vec![0; parents.len()]);
    let mut forest_end = parents.len() as u32;
    for (node, &parent) in parents.iter().enumerate().rev() {
        let end = if parent == NONE { &mut forest_end } else { &mut ends[parent as usize] };
        let place = *end - 1;
        *end -= sizes[node];
        (order[place as usize], ends[node]) = (node as u32, place);
    }
    order
}

/// How many later positions each one touches when it is eliminated, without forming the fill.
///
/// A position is in the columns of the subtree spanned by its earlier neighbours. Adding 1 at each
/// neighbour, and taking 1 at the common ancestor of each two that follow each other in postorder, counts
/// that subtree once in the sums towards the root (Gilbert, Ng and Peyton).
fn column_counts(later: &Neighbours, parents: &[u32], postorder: &[u32]) -> Vec<u32> {
    let size = parents.len();
    let (mut sizes, mut last_seen) = (vec![0_i64; size], vec![NONE; size]);
    let mut sets: Vec<u32> = (0..size as u32).collect();
    for node in postorder.iter().map(|&node| node as usize) {
        for &neighbour in later.of(node as u32) {
            let mut ancestor = std::mem::replace(&mut last_seen[neighbour as usize], node as u32) as usize;
            if ancestor == NONE as usize {
                ancestor = neighbour as usize;
            }
            while sets[ancestor] as usize != ancestor {
                sets[ancestor] = sets[sets[ancestor] as usize];
                ancestor = sets[ancestor] as usize;
            }
            sizes[node] += 1;
            sizes[ancestor] -= 1;
        }
        if parents[node] != NONE {
            sets[node] = parents[node];
            sizes[parents[node] as usize] += sizes[node];
        }
    }
    sizes.into_iter().map(|size| size as u32).collect()
}

/// Merges nodes into their parents wherever that stores few zeros, and lists groups and nodes in postorder.
fn group(parents: &[u32], order: &[u32], counts: &[u32]) -> (Vec<Group>, Vec<u32>) {
    let size = parents.len();
    let (mut members, mut zeros, mut merged) = (vec![1_u32; size], vec![0.0; size], vec![false; size]);
    for node in order.iter().map(|&node| node as usize).filter(|&node| parents[node] != NONE) {
        let parent = parents[node] as usize;
        let together = members[node] + members[parent];
        let padding = f64::from(members[node]) * f64::from(members[parent] + counts[parent] - counts[node]);
        let all_zeros = zeros[node] + zeros[parent] + padding;
        let entries = f64::from(together) * (f64::from(together) / 2.0 + f64::from(counts[parent]));
        let allowed_share = if together <= LEAF_STATES {
            0.8
        } else if together <= 48 {
            0.3
        } else {
            0.06
        };
        if padding == 0.0 || all_zeros <= allowed_share * entries {
            (members[parent], zeros[parent], merged[node]) = (together, all_zeros, true);
        }
    }

    let leaders: Vec<usize> = (0..size).filter(|&node| !merged[node]).collect();
    let mut group_of = vec![NONE; size];
    (0..).zip(&leaders).for_each(|(group, &leader)| group_of[leader] = group);
    (0..size).rev().filter(|&node| merged[node]).for_each(|node| group_of[node] = group_of[parents[node] as usize]);
    let above = |leader: &usize| group_of.get(parents[*leader] as usize).copied().unwrap_or(NONE);
    let group_parents: Vec<u32> = leaders.iter().map(above).collect();
    let mut children = vec![0; leaders.len()];
    group_parents.iter().filter(|&&parent| parent != NONE).for_each(|&parent| children[parent as usize] += 1);

    let (mut groups, mut next_slot, mut filled) = (Vec::new(), vec![0; leaders.len()], 0);
    for group in postorder(&group_parents).into_iter().map(|group| group as usize) {
        let states = members[leaders[group]];
        groups.push(Group { states, children: children[group] });
        (next_slot[group], filled) = (filled, filled + states as usize);
    }
    let mut nodes = vec![0; size];
    for &node in order {
        let slot = &mut next_slot[group_of[node as usize] as usize];
        nodes[*slot] = node;
        *slot += 1;
    }
    (groups, nodes)
}
