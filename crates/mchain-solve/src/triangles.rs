//! The rates split at the diagonal and packed small, and the one sweep that every preconditioner is made of.

use std::ops::Range;

use mchain_core::{Generator, memory};
use rayon::prelude::*;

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

struct Triangle {
    lengths: Vec<u32>,
    entries: Entries,
}

/// Targets are counted from the start of the part.
enum Entries {
    /// Most models have only a few distinct rates, so a byte stands for each.
    Coded(Vec<u32>, Box<[f64; 256]>),
    Plain(Vec<PlainEntry>),
}

#[derive(Clone, Copy)]
#[repr(C, packed(4))]
struct PlainEntry(u32, f64);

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

    pub(crate) fn parts(&self) -> impl Iterator<Item = Range<usize>> {
        self.parts.iter().map(|part| part.states.clone())
    }

    /// Each transition between parts as the state that it acts on, the state that it comes from, and its rate.
    pub(crate) fn crossings(&self, side: Side) -> impl Iterator<Item = (usize, usize, f64)> {
        self.crossings.iter().map(move |&(source, target, rate)| match side {
            Side::Balance => (target as usize, source as usize, rate),
            Side::Hitting => (source as usize, target as usize, rate),
        })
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
        self.crossings(side).for_each(|(state, neighbour, rate)| product[state] -= rate * vector[neighbour]);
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
            let rows = Rows {
                lengths: &triangle.lengths,
                scratch,
                written,
                read: read.map(|vector| &vector[part.states.clone()]),
            };
            match &triangle.entries {
                Entries::Coded(entries, rates) => {
                    rows.sweep(
                        side,
                        direction,
                        entries,
                        |entry| ((entry >> 8) as usize, rates[entry as u8 as usize]),
                        &visit,
                    );
                }
                Entries::Plain(entries) => {
                    rows.sweep(side, direction, entries, |entry| (entry.0 as usize, entry.1), &visit)
                }
            }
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

struct Rows<'a, const READ: usize> {
    lengths: &'a [u32],
    scratch: &'a mut [f64],
    written: &'a mut [f64],
    read: [&'a [f64]; READ],
}

impl<const READ: usize> Rows<'_, READ> {
    #[inline(always)]
    fn sweep<E: Copy>(
        self,
        side: Side,
        direction: Direction,
        entries: &[E],
        decode: impl Fn(E) -> (usize, f64),
        visit: &impl Fn(f64, &mut f64, [f64; READ]) -> f64,
    ) {
        match (side, direction) {
            (Side::Balance, Direction::Up) => self.run::<true, true, E>(entries, decode, visit),
            (Side::Balance, Direction::Down) => self.run::<true, false, E>(entries, decode, visit),
            (Side::Hitting, Direction::Up) => self.run::<false, true, E>(entries, decode, visit),
            (Side::Hitting, Direction::Down) => self.run::<false, false, E>(entries, decode, visit),
        }
    }

    /// Both sides walk the rows of Q, one pushing values along them and one pulling, so no transpose is stored.
    #[inline(never)]
    fn run<const PUSH: bool, const UP: bool, E: Copy>(
        self,
        mut entries: &[E],
        decode: impl Fn(E) -> (usize, f64),
        visit: &impl Fn(f64, &mut f64, [f64; READ]) -> f64,
    ) {
        let count = self.lengths.len();
        let (scratch, written, read) =
            (&mut self.scratch[..count], &mut self.written[..count], self.read.map(|vector| &vector[..count]));
        for step in 0..count {
            let state = if UP { step } else { count - 1 - step };
            let length = self.lengths[state] as usize;
            let row;
            if UP {
                (row, entries) = entries.split_at(length);
            } else {
                (entries, row) = entries.split_at(entries.len() - length);
            }
            let inputs = std::array::from_fn(|which| read[which][state]);
            if PUSH {
                let value = visit(std::mem::take(&mut scratch[state]), &mut written[state], inputs);
                for (target, rate) in row.iter().map(|&entry| decode(entry)) {
                    scratch[target] += rate * value;
                }
            } else {
                let sum = row
                    .iter()
                    .map(|&entry| decode(entry))
                    .fold(0.0, |sum, (target, rate)| sum + rate * scratch[target]);
                scratch[state] = visit(sum, &mut written[state], inputs);
            }
        }
    }
}

impl Triangle {
    /// The transitions that go in `direction` and stay among `states`.
    fn new(generator: &Generator, states: &Range<usize>, direction: Direction) -> Self {
        let mut codes = Codes::default();
        let coded = Self::collect(generator, states, direction, |target, rate| Some(target << 8 | codes.of(rate)?));
        if let Some((lengths, entries)) = coded {
            return Self { lengths, entries: Entries::Coded(entries, codes.rates) };
        }
        let plain = Self::collect(generator, states, direction, |target, rate| Some(PlainEntry(target, rate)));
        let (lengths, entries) = plain.unwrap_or_default();
        Self { lengths, entries: Entries::Plain(entries) }
    }

    fn collect<E>(
        generator: &Generator,
        states: &Range<usize>,
        direction: Direction,
        mut encode: impl FnMut(u32, f64) -> Option<E>,
    ) -> Option<(Vec<u32>, Vec<E>)> {
        let starts = generator.csr().0;
        // Room for all of the part's transitions is reserved, but only what is written takes memory.
        let (mut lengths, mut entries) =
            (memory::reserved(states.len()), memory::reserved(starts[states.end] - starts[states.start]));
        for state in states.clone() {
            let wanted = if direction == Direction::Up { state..states.end } else { states.start..state };
            let before = entries.len();
            for (target, rate) in generator.entries(state).filter(|(target, _)| wanted.contains(target)) {
                entries.push(encode((target - states.start) as u32, rate)?);
            }
            lengths.push((entries.len() - before) as u32);
        }
        Some((lengths, entries))
    }
}

/// Gives each of up to 256 distinct rates a byte, through a small open hash table.
struct Codes {
    rates: Box<[f64; 256]>,
    slots: [u16; 4096],
    count: u16,
}

impl Default for Codes {
    fn default() -> Self {
        Self { rates: Box::new([0.0; 256]), slots: [u16::MAX; 4096], count: 0 }
    }
}

impl Codes {
    #[inline]
    fn of(&mut self, rate: f64) -> Option<u32> {
        let mut slot = (rate.to_bits().wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 52) as usize;
        loop {
            match self.rates.get(usize::from(self.slots[slot])) {
                Some(&known) if known == rate => return Some(self.slots[slot].into()),
                Some(_) => slot = (slot + 1) % self.slots.len(),
                None => {
                    *self.rates.get_mut(usize::from(self.count))? = rate;
                    self.slots[slot] = self.count;
                    self.count += 1;
                }
            }
        }
    }
}
