//! The rates split at the diagonal and packed small, and the one sweep that every preconditioner is made of.

mod kernel;
mod packing;

use std::ops::Range;

use mchain_core::Generator;
use rayon::prelude::*;

use kernel::Vectors;
use packing::Triangle;

/// The most states in a part, so that a target and a rate's code share 32 bits.
const PART_STATES: usize = 1 << 24;
/// The fewest states that repay a thread.
const LEAST_PART: usize = 1 << 15;

/// Which of the two systems of a generator is being solved.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Side {
    /// −Qᵀx = b: a state's value comes from the states that lead to it.
    Balance,
    /// −Qv = b with one state held at zero: a state's value comes from the states that it leads to.
    Hitting,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Direction {
    Up,
    Down,
}

/// The off-diagonal rates, in consecutive parts that threads sweep at the same time.
pub(crate) struct Triangles {
    parts: Vec<Part>,
    /// The transitions between parts, which no sweep sees.
    crossings: Vec<(u32, u32, f64)>,
}

struct Part {
    states: Range<usize>,
    lower: Triangle,
    upper: Triangle,
}

impl Triangles {
    /// Splits the rates into at most `threads` parts, and fewer where many transitions would cross between them.
    pub(crate) fn new(generator: &Generator, threads: usize) -> Self {
        let states = generator.states();
        let fewest = states.div_ceil(PART_STATES);
        let cut = |count: usize| (0..count).map(move |part| part * states / count..(part + 1) * states / count);
        let crossings_of = |part: Range<usize>| {
            let inside = part.clone();
            part.flat_map(move |source| {
                let inside = inside.clone();
                let leaving = generator.entries(source).filter(move |(target, _)| !inside.contains(target));
                leaving.map(move |(target, rate)| (source as u32, target as u32, rate))
            })
        };
        let mut count = threads.min(states / LEAST_PART).max(fewest);
        let mut crossings = Vec::new();
        while count > 1 {
            let allowed = if count > fewest { generator.transitions() / 25 } else { usize::MAX };
            let lists: Vec<_> = cut(count).collect();
            crossings = lists.into_par_iter().flat_map_iter(|part| crossings_of(part).take(allowed)).collect();
            if crossings.len() < allowed {
                break;
            }
            (count, crossings) = ((count / 2).max(fewest), Vec::new());
        }
        let part = |states: Range<usize>| {
            let triangle = |direction| Triangle::new(generator, &states, direction);
            let (lower, upper) = rayon::join(|| triangle(Direction::Down), || triangle(Direction::Up));
            Part { states, lower, upper }
        };
        Self { parts: cut(count).collect::<Vec<_>>().into_par_iter().map(part).collect(), crossings }
    }

    /// Each transition between parts as the state that it acts on, the state that it comes from, and its rate.
    pub(crate) fn crossings(&self, side: Side) -> impl Iterator<Item = (usize, usize, f64)> {
        self.crossings.iter().map(move |&(source, target, rate)| match side {
            Side::Balance => (target as usize, source as usize, rate),
            Side::Hitting => (source as usize, target as usize, rate),
        })
    }

    /// Adds to `sums`, with `sign`, what the transitions between parts make of `values`.
    pub(crate) fn add_crossings(&self, side: Side, sums: &mut [f64], sign: f64, values: &[f64]) {
        self.crossings(side).for_each(|(state, neighbour, rate)| sums[state] += sign * rate * values[neighbour]);
    }

    /// Sets `product` to the side's matrix, with no state pinned, times `vector`.
    pub(crate) fn multiply(
        &self,
        side: Side,
        exit_rates: &[f64],
        scratch: &mut [f64],
        vector: &[f64],
        product: &mut [f64],
    ) {
        self.sweep(
            (side, Direction::Up),
            scratch,
            product,
            [vector, exit_rates],
            |sum, product, [entry, exit_rate]| {
                *product = exit_rate * entry - sum;
                entry
            },
        );
        self.sweep((side, Direction::Down), scratch, product, [vector], |sum, product, [entry]| {
            *product -= sum;
            entry
        });
        self.add_crossings(side, product, -1.0, vector);
    }

    /// Visits the states in order. `visit` gets the rate-weighted sum of the values of the state's neighbours
    /// visited so far, its entry of `written` and those of `read`, and returns its own value.
    ///
    /// `scratch` must be zero before the first sweep, and kept to one side.
    #[inline(always)]
    pub(crate) fn sweep<const READ: usize>(
        &self,
        (side, direction): (Side, Direction),
        mut scratch: &mut [f64],
        mut written: &mut [f64],
        read: [&[f64]; READ],
        visit: impl Fn(f64, &mut f64, [f64; READ]) -> f64 + Sync,
    ) {
        let run = |(part, scratch, written): (&Part, &mut [f64], &mut [f64])| {
            let triangle =
                if (side == Side::Balance) == (direction == Direction::Up) { &part.upper } else { &part.lower };
            let read = read.map(|vector| &vector[part.states.clone()]);
            triangle.sweep(side, direction, Vectors { scratch, written, read }, &visit);
        };
        if let [part] = &self.parts[..] {
            return run((part, scratch, written));
        }
        let tasks = self.parts.iter().map(|part| {
            let states = ..part.states.len();
            (part, scratch.split_off_mut(states).unwrap_or_default(), written.split_off_mut(states).unwrap_or_default())
        });
        tasks.collect::<Vec<_>>().into_par_iter().for_each(run);
    }
}
