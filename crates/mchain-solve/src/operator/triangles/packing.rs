//! One triangle of the rates, packed small, since a sweep is bound by memory.

use std::ops::Range;

use mchain_core::{Generator, memory};

use super::Direction;

pub(super) struct Triangle {
    /// Each state's number of entries.
    pub(super) lengths: Vec<u32>,
    pub(super) entries: Entries,
    /// One less than a power of two that exceeds every transition's reach. A sweep's scratch is a ring of that
    /// size, which stays in the cache.
    pub(super) ring_mask: usize,
}

/// Targets are counted from the first state of the triangle.
pub(super) enum Entries {
    /// Most models have only a few distinct rates, so the lowest byte stands for the rate.
    Coded(Vec<u32>, Box<[f64; 256]>),
    Plain(Vec<PlainEntry>),
}

#[derive(Clone, Copy)]
#[repr(C, packed(4))]
pub(super) struct PlainEntry(pub(super) u32, pub(super) f64);

impl Triangle {
    /// The transitions that go in `direction` and stay among `states`.
    pub(super) fn new(generator: &Generator, states: &Range<usize>, direction: Direction) -> Self {
        let mut codes = Codes::default();
        if let Some((lengths, entries, ring_mask)) =
            pack(generator, states, direction, |target, rate| Some(target << 8 | codes.of(rate)?))
        {
            return Self { lengths, entries: Entries::Coded(entries, codes.rates), ring_mask };
        }
        let (lengths, entries, ring_mask) =
            pack(generator, states, direction, |target, rate| Some(PlainEntry(target, rate))).unwrap_or_default();
        Self { lengths, entries: Entries::Plain(entries), ring_mask }
    }
}

/// The row lengths, the entries and the ring's mask, unless `encode` fails.
fn pack<E>(
    generator: &Generator,
    states: &Range<usize>,
    direction: Direction,
    mut encode: impl FnMut(u32, f64) -> Option<E>,
) -> Option<(Vec<u32>, Vec<E>, usize)> {
    let starts = generator.csr().0;
    // Room for all of the transitions is reserved, but only what is written takes memory.
    let (mut lengths, mut entries) =
        (memory::reserved(states.len()), memory::reserved(starts[states.end] - starts[states.start]));
    let mut reach = 0;
    for state in states.clone() {
        let wanted = if direction == Direction::Up { state..states.end } else { states.start..state };
        let before = entries.len();
        for (target, rate) in generator.entries(state).filter(|(target, _)| wanted.contains(target)) {
            reach |= target.abs_diff(state);
            entries.push(encode((target - states.start) as u32, rate)?);
        }
        lengths.push((entries.len() - before) as u32);
    }
    Some((lengths, entries, (reach + 1).next_power_of_two() - 1))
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
