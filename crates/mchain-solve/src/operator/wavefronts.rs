//! The order of a subdomain's rows, and the room that each needs.
//!
//! Rows are ordered by wavefronts: states of one wavefront do not read each other, so vector instructions can solve
//! them together. Every transition keeps its direction, so the factorisation is the same as in the chain's own order.

use super::numbering::Numbered;
use super::real::Real;
use super::rows::Jumps;
use super::simd::{LANES, vectorized};
use super::sort::rank_by;
use super::subdomains::Subdomains;

/// A subdomain's rows are sorted by length if padding would take more than this. Sorting breaks up a lattice's columns.
const MOST_PADDING: f64 = 1.15;
/// They are sorted in windows of so many states, which keeps what they read in the cache.
const SORTED_ROWS: usize = 1 << 11;

/// The three parts of a row: its entries of L, of U and of C.
pub(super) const LOWER: usize = 0;
pub(super) const UPPER: usize = 1;
pub(super) const DROPPED: usize = 2;

/// The transitions into one state.
#[derive(Clone, Copy, Default)]
pub(super) struct Row {
    wavefront: u32,
    /// How many there are in each part.
    pub(super) lengths: [u32; 3],
}

/// The transitions from one subdomain into another.
pub(super) struct Crossings<T> {
    pub(super) source: usize,
    pub(super) target: usize,
    /// The sum of their probabilities.
    pub(super) weight: f64,
    pub(super) jumps: Vec<Crossing<T>>,
}

/// One of those. Each end is counted from the first state of its subdomain.
#[derive(Clone, Copy)]
#[repr(C, packed(4))]
pub(super) struct Crossing<T> {
    pub(super) source: u16,
    pub(super) target: u16,
    pub(super) probability: T,
}

/// Finds the wavefronts of one subdomain's `rows` and counts the transitions among them. Returns those that leave it.
pub(super) fn scan<T: Real>(
    generator: &mut Numbered,
    subdomains: Subdomains,
    subdomain: usize,
    rows: &mut [Row],
) -> Vec<Crossings<T>> {
    let states = subdomains.range(subdomain);
    let (first, mut leaving) = (states.start, vec![Vec::new(); subdomains.count()]);
    generator.in_batches(states, |start, batch| {
        let (rows, leaving) = (&mut *rows, &mut leaving[..]);
        vectorized(
            #[inline(always)]
            move |_| {
                for (state, Jumps { targets, rates, exit_rate, .. }) in (start..).zip(batch.rows()) {
                    let (own, per_rate) = (state - first, 1.0 / exit_rate);
                    let mut wavefront = rows[own].wavefront;
                    // A row lists its earlier targets first, so its wavefront is final when the later ones come.
                    for (&target, &rate) in targets.iter().zip(rates) {
                        match rows.get_mut((target as usize).wrapping_sub(first)) {
                            Some(row) if (target as usize) < state => {
                                wavefront = wavefront.max(row.wavefront + 1);
                                row.lengths[UPPER] += 1;
                            }
                            Some(row) => {
                                row.wavefront = row.wavefront.max(wavefront + 1);
                                row.lengths[LOWER] += 1;
                            }
                            None => {
                                let other = subdomains.containing(target);
                                let (source, target) = (own as u16, (target as usize - other * subdomains.size) as u16);
                                leaving[other].push(Crossing { source, target, probability: T::of(rate * per_rate) });
                            }
                        }
                    }
                    rows[own].wavefront = wavefront;
                }
            },
        );
    });
    let crossings = |(target, mut jumps): (usize, Vec<Crossing<T>>)| {
        jumps.shrink_to_fit();
        Crossings { source: subdomain, target, weight: jumps.iter().map(|jump| jump.probability.to_f64()).sum(), jumps }
    };
    leaving.into_iter().enumerate().filter(|(_, jumps)| !jumps.is_empty()).map(crossings).collect()
}

/// A subdomain's states by wavefront, and within one by the lengths of their rows if that saves much padding.
pub(super) fn order(rows: &[Row]) -> Vec<u16> {
    const LENGTHS: u32 = 32;
    let all = Vec::from_iter((0..rows.len()).map(|state| state as u16));
    let wavefronts = rows.iter().map(|row| row.wavefront + 1).max().unwrap_or(0);
    let by_wavefront = |states: &[u16]| sorted(rows, states, wavefronts, |row| row.wavefront);
    let plain = by_wavefront(&all);
    let total = |lengths: [u32; 3]| lengths.into_iter().map(f64::from).sum::<f64>();
    let (mut room, mut used) = (0.0, 0.0);
    for states in plain.chunks(LANES).step_by(7) {
        room += states.len() as f64 * total(longest(rows, states));
        used += states.iter().map(|&state| total(rows[usize::from(state)].lengths)).sum::<f64>();
    }
    if room <= MOST_PADDING * used {
        return plain;
    }
    // The second length rises and falls in turn, so that it never jumps.
    let lengths = |row: &Row| {
        let [lower, upper, _] = row.lengths.map(|length| length.min(LENGTHS - 1));
        lower * LENGTHS + if lower % 2 == 0 { upper } else { LENGTHS - 1 - upper }
    };
    let windows = all.chunks(SORTED_ROWS).map(|states| sorted(rows, states, LENGTHS * LENGTHS, lengths));
    by_wavefront(&windows.collect::<Vec<_>>().concat())
}

fn sorted(rows: &[Row], states: &[u16], keys: u32, key: impl Fn(&Row) -> u32) -> Vec<u16> {
    let mut order = vec![0; states.len()];
    rank_by(states.iter().copied(), keys, |state| key(&rows[usize::from(state)]), |state, rank| order[rank] = state);
    order
}

/// The greatest length of each part, over the rows of these `states`.
pub(super) fn longest(rows: &[Row], states: &[u16]) -> [u32; 3] {
    let lengths = states.iter().map(|&state| rows[usize::from(state)].lengths);
    lengths.fold([0; 3], |longest, lengths| std::array::from_fn(|side| longest[side].max(lengths[side])))
}
