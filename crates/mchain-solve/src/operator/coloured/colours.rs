//! Colouring the states so that the order of the colours is nearly the chain's own.
//!
//! A state's wavefront is one past the latest among its earlier neighbours, and its colour is that modulo a *depth*. So
//! of the transitions between consecutive wavefronts, only one in `depth` changes its direction. On a lattice a depth
//! of 2 is the red-black order.
//!
//! Doi and Washio, Parallel Computing 25 (1999), on why many colours converge faster than few.

use mchain_core::parallel::{self, tabulate};
use mchain_core::{Generator, memory};

use super::inflows::Inflows;
use crate::operator::Numbering;

#[derive(Clone, Copy)]
pub(super) struct Colouring<'a> {
    pub(super) generator: &'a Generator,
    pub(super) inflows: &'a Inflows,
    pub(super) numbering: Option<&'a Numbering>,
    /// Runs of so many states are coloured side by side.
    pub(super) run_length: usize,
}

/// The colours that one state's neighbours have.
#[derive(Default)]
struct Taken {
    /// For each colour, the last turn on which it was taken.
    turns: Vec<usize>,
    turn: usize,
}

impl Taken {
    /// The first colour from `wanted` on, round the first `depth`, that is not among `colours`. Failing that, a later one.
    fn first_free(&mut self, colours: impl Iterator<Item = u32>, wanted: u32, depth: u32) -> u32 {
        self.turn += 1;
        colours.for_each(|colour| {
            if colour as usize >= self.turns.len() {
                self.turns.resize(colour as usize + 1, 0);
            }
            self.turns[colour as usize] = self.turn;
        });
        let is_free = |&colour: &u32| self.turns.get(colour as usize) != Some(&self.turn);
        (wanted..depth).chain(0..wanted).chain(depth..).find(is_free).unwrap_or(wanted)
    }
}

impl Colouring<'_> {
    /// The numbers of the states that a transition joins to this one, either way. Some come twice.
    #[inline]
    fn neighbours(self, number: usize) -> impl Iterator<Item = usize> + Clone {
        let state = self.numbering.map_or(number, |numbering| numbering.state_of(number));
        let states = self.generator.row(state).0.iter().copied().chain(self.inflows.sources(state));
        states.map(move |state| self.numbering.map_or(state as usize, |numbering| numbering.number_of(state as usize)))
    }

    /// The colour of each number. It does not depend on the threads.
    pub(super) fn by_number(self, depth: u32) -> Vec<u32> {
        let mut colours = memory::zeros(self.generator.states());
        let runs = colours.chunks_mut(self.run_length).enumerate();
        let mut doubtful = parallel::map(runs, |(run, colours)| self.colour_run(run * self.run_length, colours, depth));
        // Each round leaves one more run as it will stay, and most are done in two.
        while doubtful.iter().any(|numbers| !numbers.is_empty()) {
            let before = tabulate(colours.len(), |number| colours[number]);
            let runs = colours.chunks_mut(self.run_length).zip(&mut doubtful).enumerate();
            parallel::for_each(runs, |(run, (colours, doubtful))| {
                self.mend_run(run * self.run_length, colours, &before, doubtful, depth);
            });
        }
        colours
    }

    /// Colours the run from `first` as if it were alone. Returns the numbers that have a neighbour in an earlier run.
    fn colour_run(self, first: usize, colours: &mut [u32], depth: u32) -> Vec<usize> {
        let (mut wavefronts, mut taken) = (memory::zeros::<u64>(colours.len()), Taken::default());
        let (mut bordering, mut earlier) = (Vec::new(), Vec::new());
        for own in 0..colours.len() {
            let (mut wavefront, mut borders) = (0, false);
            earlier.clear();
            self.neighbours(first + own).for_each(|other| {
                if other < first {
                    borders = true;
                } else if other < first + own {
                    wavefront = wavefront.max(wavefronts[other - first] + 1);
                    earlier.push(colours[other - first]);
                }
            });
            let wanted = (wavefront % u64::from(depth)) as u32;
            let colour = taken.first_free(earlier.iter().copied(), wanted, depth);
            let skipped = if colour < depth { (colour + depth - wanted) % depth } else { 0 };
            wavefronts[own] = wavefront + u64::from(skipped);
            colours[own] = colour;
            if borders {
                bordering.push(first + own);
            }
        }
        bordering
    }

    /// Recolours those of the `doubtful` that have the colour of a neighbour in an earlier run, and keeps only them.
    ///
    /// Other runs are doing the same, so it knows only the colours that they had `before`.
    fn mend_run(self, first: usize, colours: &mut [u32], before: &[u32], doubtful: &mut Vec<usize>, depth: u32) {
        let mut taken = Taken::default();
        doubtful.retain(|&number| {
            let own = before[number];
            let clashes = self.neighbours(number).any(|other| other < first && before[other] == own);
            if clashes {
                let latest = |other: usize| *colours.get(other.wrapping_sub(first)).unwrap_or(&before[other]);
                colours[number - first] = taken.first_free(self.neighbours(number).map(latest), own % depth, depth);
            }
            clashes
        });
    }
}
