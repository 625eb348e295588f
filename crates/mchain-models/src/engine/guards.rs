//! Finds the enabled commands of a state without evaluating most guards.
//!
//! A guard is mostly conditions on one variable each. For each value of a variable, a table holds a bit for every
//! command whose conditions on that variable it meets. So a state takes one look-up for each variable, and only the
//! commands that pass them all have the rest of their guard evaluated.

use super::expression::Expression;
use super::layout::{Layout, Slot};

/// The most values of a variable that gets a table.
const MOST_VALUES: u64 = 256;

/// The most words in all tables together.
const MOST_WORDS: usize = 1 << 18;

const BITS: usize = u64::BITS as usize;

/// A set of commands.
#[derive(Clone, Default)]
pub(super) struct CommandSet(Vec<u64>);

impl CommandSet {
    pub(super) fn of(members: impl ExactSizeIterator<Item = bool>) -> Self {
        let mut set = Self(vec![0; members.len().div_ceil(BITS)]);
        members.enumerate().filter(|&(_, is_member)| is_member).for_each(|(command, _)| set.insert(command));
        set
    }

    #[inline]
    pub(super) fn contains(&self, command: usize) -> bool {
        self.0[command / BITS] >> (command % BITS) & 1 == 1
    }

    #[inline]
    pub(super) fn insert(&mut self, command: usize) {
        self.0[command / BITS] |= 1 << (command % BITS);
    }

    /// The commands that are in both sets, ascending.
    #[inline]
    pub(super) fn among<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = usize> + 'a {
        self.0
            .iter()
            .zip(&other.0)
            .enumerate()
            .flat_map(|(word, (own, other))| ones(own & other).map(move |bit| word * BITS + bit))
    }
}

/// The places of the bits that are set, ascending.
#[inline]
pub(super) fn ones(mut bits: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (bits != 0).then(|| bits.trailing_zeros() as usize);
        bits &= bits.wrapping_sub(1);
        lowest
    })
}

struct Table {
    slot: Slot,
    /// The words of a [`CommandSet`] for each value in turn.
    rows: Vec<u64>,
}

pub(super) struct Guards {
    /// The commands whose guard is not plainly false.
    possible: CommandSet,
    tables: Vec<Table>,
    /// The conditions that the tables leave of each guard, and the commands that have any.
    rests: Vec<Vec<Expression>>,
    has_rest: CommandSet,
}

impl Guards {
    /// Each command is known by the place of its guard among these.
    pub(super) fn new<'a>(guards: impl ExactSizeIterator<Item = &'a Expression>, layout: &Layout) -> Self {
        let mut tables = Tabulation {
            layout,
            words: guards.len().div_ceil(BITS),
            rows: vec![Vec::new(); layout.slots.len()],
            room: MOST_WORDS,
            values: vec![0.0; layout.slots.len()],
        };
        let rests: Vec<_> = guards.enumerate().map(|(index, guard)| tables.absorb(index, guard)).collect();
        let tables = tables.rows.into_iter().enumerate().filter(|(_, rows)| !rows.is_empty());
        Self {
            possible: CommandSet::of(
                rests.iter().map(|rest| rest.first().is_none_or(|first| first.constant() != Some(0.0))),
            ),
            tables: tables.map(|(variable, rows)| Table { slot: layout.slots[variable], rows }).collect(),
            has_rest: CommandSet::of(rests.iter().map(|rest| !rest.is_empty())),
            rests,
        }
    }

    /// Finds the commands that are `enabled` in `state`, or else one whose guard is NaN.
    #[inline]
    pub(super) fn select(&self, state: &[u64], values: &[f64], enabled: &mut CommandSet) -> Result<(), usize> {
        enabled.0.clear();
        for (word, has_rest) in self.has_rest.0.iter().enumerate() {
            let mut passed = self.look_up(state, word);
            for bit in ones(passed & has_rest) {
                if !self.meets_rest(word * BITS + bit, values).ok_or(word * BITS + bit)? {
                    passed ^= 1 << bit;
                }
            }
            enabled.0.push(passed);
        }
        Ok(())
    }

    /// The commands that the tables allow in `state`, ascending.
    #[inline]
    pub(super) fn candidates(&self, state: &[u64]) -> impl Iterator<Item = usize> {
        (0..self.possible.0.len()).flat_map(|word| ones(self.look_up(state, word)).map(move |bit| word * BITS + bit))
    }

    /// Whether the conditions hold that the tables leave of a command's guard, unless one is NaN.
    #[inline(always)]
    pub(super) fn meets_rest(&self, command: usize, values: &[f64]) -> Option<bool> {
        for condition in &self.rests[command] {
            let holds = condition.evaluate(values);
            if holds == 0.0 {
                return Some(false);
            }
            if holds.is_nan() {
                return None;
            }
        }
        Some(true)
    }

    /// One word of the set of commands that the tables allow in `state`.
    #[inline(always)]
    fn look_up(&self, state: &[u64], word: usize) -> u64 {
        let (words, mut passed) = (self.possible.0.len(), self.possible.0[word]);
        for Table { slot, rows } in &self.tables {
            passed &= rows[slot.offset(state) as usize * words + word];
        }
        passed
    }
}

struct Tabulation<'a> {
    layout: &'a Layout,
    words: usize,
    rows: Vec<Vec<u64>>,
    room: usize,
    values: Vec<f64>,
}

impl Tabulation<'_> {
    /// Takes what it can of a command's `guard` into the tables, and returns the rest.
    fn absorb(&mut self, command: usize, guard: &Expression) -> Vec<Expression> {
        let mut conjuncts = Vec::new();
        guard.clone().split_into(&mut conjuncts);
        // A condition may not overtake one that could be NaN, or it would hide that error.
        let (mut rest, mut may_overtake) = (Vec::new(), true);
        for conjunct in conjuncts {
            if conjunct.constant() == Some(1.0) || (may_overtake && self.tabulate(command, &conjunct).is_some()) {
                continue;
            }
            may_overtake &= matches!(conjunct, Expression::Within(..));
            rest.push(conjunct);
        }
        rest
    }

    fn tabulate(&mut self, command: usize, condition: &Expression) -> Option<()> {
        let variable = condition.sole_variable()?;
        let Slot { min, max, .. } = self.layout.slots[variable];
        if max.abs_diff(min) >= MOST_VALUES {
            return None;
        }
        let truth_at = |value: i64| {
            self.values[variable] = value as f64;
            Some(condition.evaluate(&self.values)).filter(|holds| !holds.is_nan()).map(|holds| holds != 0.0)
        };
        let truths: Vec<bool> = (min..=max).map(truth_at).collect::<Option<_>>()?;
        let rows = &mut self.rows[variable];
        if rows.is_empty() {
            self.room = self.room.checked_sub(truths.len() * self.words)?;
            rows.resize(truths.len() * self.words, u64::MAX);
        }
        for (row, holds) in rows.chunks_mut(self.words).zip(truths) {
            row[command / BITS] &= !(u64::from(!holds) << (command % BITS));
        }
        Some(())
    }
}
