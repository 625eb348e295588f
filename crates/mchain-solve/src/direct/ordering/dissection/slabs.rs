//! The top of the dissection of a long chain: parallel cuts, whose separators are eliminated from the two ends inwards.
//!
//! A separator then has one neighbour left and not two, as it would by halving, and costs two fifths as much.
//! Ashcraft and Liu, SIAM Journal on Matrix Analysis and Applications 19 (1998), call this multisection.

use mchain_core::parallel;

use super::{Axes, Separator, Span};
use crate::ordering::{Group, Ordering};

/// Smaller separators are too little work to share among threads, and these are eliminated one after another.
const LEAST_SEPARATOR: usize = 128;
/// More threads than this would wait for that row of separators.
const MOST_THREADS: usize = 4;
/// A slab between two separators is halved again unless a cut in another direction is this much cheaper.
const PREFERENCE: f64 = 1.5;
/// The same for a slab at an end, which is only to settle ties with the diagonals.
const PREFERENCE_AT_AN_END: f64 = 1.02;

/// A slab or a separator: its states in their order, and their groups.
type Piece = (Vec<u32>, Vec<Group>);

/// Where a further cut may lie, so that each separator touches only the two slabs beside it.
#[derive(Clone, Copy)]
struct Gap {
    axis: usize,
    after: u32,
    until: u32,
}

impl Axes {
    pub(crate) fn dissect(&self) -> Ordering {
        let mut states: Vec<u32> = (0..self.states as u32).collect();
        let mut pieces = self.slice(&mut states, self.spans(), None);
        if pieces.len() > 1 {
            let middle = (pieces.len() / 2) | 1;
            pieces[middle..].reverse();
            let (near, far) = pieces.split_at_mut(middle);
            // A separator follows both of the slabs beside it.
            for side in [near, far] {
                side[1..].chunks_exact_mut(2).for_each(|pair| pair.swap(0, 1));
            }
        }
        let (states, groups): (Vec<_>, Vec<_>) = pieces.into_iter().unzip();
        Ordering { states: states.concat(), groups: groups.concat(), name: "nested dissection" }
    }

    /// Dissected slabs and the separators between them, in their order along one axis.
    fn slice(&self, states: &mut [u32], mut spans: Vec<Span>, gap: Option<Gap>) -> Vec<Piece> {
        let scratch = &mut Vec::new();
        let Some(cut) = self.parallel_separator(states, &mut spans, gap, scratch) else {
            let mut groups = Vec::new();
            self.dissect_region(states, spans, &mut groups, scratch);
            return vec![(states.to_vec(), groups)];
        };
        let [below, above, separator] = self.partition(states, cut, scratch);
        let places = || separator.iter().map(|&state| self.places[cut.axis][state as usize]);
        let gap = gap.unwrap_or(Gap { axis: cut.axis, after: 0, until: u32::MAX });
        let gap_below = Gap { until: places().map(|[_, lowest, _]| lowest).fold(gap.until, u32::min), ..gap };
        let gap_above = Gap { after: places().map(|[_, _, highest]| highest).fold(gap.after, u32::max), ..gap };
        let (spans_below, spans_above) = cut.halve(spans);
        let (mut pieces, pieces_above) = parallel::join(
            || self.slice(below, spans_below, Some(gap_below)),
            || self.slice(above, spans_above, Some(gap_above)),
        );
        pieces.push((separator.to_vec(), vec![cut.group()]));
        pieces.extend(pieces_above);
        pieces
    }

    /// A cut that is worth making in `gap`, or in any direction if it is the first.
    fn parallel_separator(
        &self,
        states: &[u32],
        spans: &mut [Span],
        gap: Option<Gap>,
        scratch: &mut Vec<u32>,
    ) -> Option<Separator> {
        if parallel::threads() > MOST_THREADS {
            return None;
        }
        let best = self.best_separator(states, spans, scratch)?;
        let cut = match gap {
            None => best,
            Some(Gap { axis, after, until }) => {
                let preference = if after > 0 && until < u32::MAX { PREFERENCE } else { PREFERENCE_AT_AN_END };
                self.separator_on(axis, states, spans[axis], scratch)
                    .1
                    .filter(|cut| after < cut.at && cut.at <= until && cut.cost <= preference * best.cost)?
            }
        };
        (cut.size >= LEAST_SEPARATOR).then_some(cut)
    }
}
