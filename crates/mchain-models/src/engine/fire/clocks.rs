//! Starts the clocks that a state lacks, and drops those that it has too many of.
//!
//! A state only counts the clocks in each phase. So those that start together fall into the phases multinomially, and
//! those that are dropped are drawn from them hypergeometrically.

use super::{Outcome, Step};
use crate::engine::complaints::Complaint;
use crate::engine::expression::Expression;
use crate::engine::layout::{Layout, Slot};
use crate::engine::program::{Clocks, Command, Program, Target, Timing};

/// The [`Clocks`] of one delay, on packed states.
pub(super) struct ClockKeeper {
    /// Its place among the program's `clocks`.
    index: usize,
    /// The variables and the formulas that the count depends on, ascending.
    inputs: Vec<usize>,
    phases: Vec<Slot>,
    /// The phases that a clock can start in, each with its probability.
    start: Vec<Bin>,
}

/// A phase that clocks are started in, or dropped from.
#[derive(Clone, Copy)]
struct Bin {
    slot: Slot,
    /// The probability of starting here, or the number of clocks here.
    size: f64,
    /// The sizes of the bins after this one, together.
    later: f64,
}

#[derive(Clone, Copy, PartialEq)]
enum Change {
    Start,
    Drop,
}

/// The outcomes that one has been split into. It is kept for the next, so that splitting allocates nothing.
#[derive(Default)]
pub(super) struct SplitOutcomes {
    /// Each one's place among the outcomes, and the clocks that it has yet to start or drop.
    members: Vec<(usize, i64)>,
    /// The inputs of the count, in the state that they lead to.
    values: Vec<f64>,
    occupied: Vec<Bin>,
    chances: Vec<f64>,
}

impl SplitOutcomes {
    /// Begins with the outcome at `place` alone.
    pub(super) fn begin_with(&mut self, place: usize) {
        self.members.clear();
        self.members.push((place, 0));
    }
}

impl ClockKeeper {
    pub(super) fn new(program: &Program, index: usize, layout: &Layout) -> Self {
        let Clocks { count, phases, start, .. } = &program.clocks[index];
        let (phases, mut bins) = (layout.slots[phases.clone()].to_vec(), Vec::new());
        fill_bins(&mut bins, phases.iter().copied().zip(start.iter().copied()));
        Self { index, inputs: inputs_of(count, program), phases, start: bins }
    }

    /// Whether there can be too many or too few clocks once `command` has fired.
    pub(super) fn is_disturbed_by(&self, command: &Command, program: &Program) -> bool {
        let phases = &program.clocks[self.index].phases;
        let matters = |variable: &usize| phases.contains(variable) || self.inputs.binary_search(variable).is_ok();
        let mut updates = command.branches.iter().flat_map(|branch| &branch.updates);
        !matches!(command.timing, Timing::Progress { .. })
            && updates.any(|update| match &update.target {
                Target::Fixed(variable) => matters(variable),
                Target::Found(_) => !self.inputs.is_empty(),
            })
    }

    /// Gives each outcome of `split` the right number of clocks. Their targets differ only in other delays' phases.
    #[inline]
    pub(super) fn adjust(
        &self,
        program: &Program,
        layout: &Layout,
        split: &mut SplitOutcomes,
        step: &mut Step,
    ) -> Result<(), Complaint> {
        let target = &step.targets[split.members[0].0 * layout.words..][..layout.words];
        let wanted = self.count(program, layout, target, &mut split.values);
        if !(wanted as i64 as f64 == wanted && (0..=self.phases[0].max).contains(&(wanted as i64))) {
            program.formulas.load(layout.unpack(target), &mut step.values);
            return Err(Complaint::Clocks(self.index));
        }
        let missing = wanted as i64 - self.phases.iter().map(|slot| slot.read(target)).sum::<i64>();
        if missing == 0 {
            return Ok(());
        }
        let SplitOutcomes { members, occupied, chances, .. } = split;
        members.iter_mut().for_each(|(_, left)| *left = missing.abs());
        let (change, bins) = if missing > 0 {
            (Change::Start, &self.start)
        } else {
            fill_bins(occupied, self.phases.iter().map(|&slot| (slot, slot.read(target) as f64)));
            (Change::Drop, &*occupied)
        };
        for bin in bins {
            for member in 0..members.len() {
                let (place, left) = members[member];
                let least = bin.distribute(change, left, chances);
                let whole = step.outcomes[place];
                step.require_room(chances.len() - 1, whole.command as usize)?;
                for (taken, chance) in (least..).zip(chances.iter()).skip(1) {
                    let copy = step.outcomes.len();
                    step.outcomes.push(Outcome { weight: whole.weight * chance, ..whole });
                    step.targets.extend_from_within(place * layout.words..(place + 1) * layout.words);
                    bin.take(change, taken, &mut step.targets[copy * layout.words..]);
                    members.push((copy, left - taken));
                }
                step.outcomes[place].weight *= chances[0];
                bin.take(change, least, &mut step.targets[place * layout.words..]);
                members[member].1 -= least;
            }
        }
        Ok(())
    }

    /// The number of clocks that `state` should have. Only the inputs of that are loaded into `values`.
    #[inline]
    fn count(&self, program: &Program, layout: &Layout, state: &[u64], values: &mut Vec<f64>) -> f64 {
        let (variables, formulas) = (layout.slots.len(), &program.formulas.expressions);
        values.resize(variables + formulas.len(), 0.0);
        for &input in &self.inputs {
            values[input] = match layout.slots.get(input) {
                Some(slot) => slot.read(state) as f64,
                None => formulas[input - variables].evaluate(values),
            };
        }
        program.clocks[self.index].count.evaluate(values)
    }
}

/// Makes `bins` the phases whose sizes are not 0.
#[inline]
fn fill_bins(bins: &mut Vec<Bin>, sizes: impl Iterator<Item = (Slot, f64)>) {
    bins.clear();
    bins.extend(sizes.filter(|&(_, size)| size > 0.0).map(|(slot, size)| Bin { slot, size, later: 0.0 }));
    let mut later = 0.0;
    for bin in bins.iter_mut().rev() {
        bin.later = later;
        later += bin.size;
    }
}

impl Bin {
    /// How many of `left` clocks fall to this bin and not to a later one: the least, and the `chances` from there on.
    #[inline]
    fn distribute(&self, change: Change, left: i64, chances: &mut Vec<f64>) -> i64 {
        let (least, most) = match change {
            Change::Start => (if self.later == 0.0 { left } else { 0 }, left),
            Change::Drop => ((left - self.later as i64).max(0), left.min(self.size as i64)),
        };
        chances.clear();
        chances.push(1.0);
        if least == most {
            return least;
        }
        // The chance of one more than `taken`, over that of `taken`.
        let ratio = |taken: i64| {
            let (taken, left) = (taken as f64, left as f64);
            let odds = match change {
                Change::Start => self.size / self.later,
                Change::Drop => (self.size - taken) / (self.later - left + taken + 1.0),
            };
            odds * (left - taken) / (taken + 1.0)
        };
        // Going outward from the likeliest number, nothing overflows, and only what is negligible underflows.
        let likeliest = (((left + 1) as f64 * self.size / (self.size + self.later)) as i64).clamp(least, most);
        let place = |taken: i64| (taken - least) as usize;
        chances.resize(place(most) + 1, 1.0);
        for taken in likeliest..most {
            chances[place(taken + 1)] = chances[place(taken)] * ratio(taken);
        }
        for taken in (least..likeliest).rev() {
            chances[place(taken)] = chances[place(taken + 1)] / ratio(taken);
        }
        let total: f64 = chances.iter().sum();
        chances.iter_mut().for_each(|chance| *chance /= total);
        least
    }

    #[inline]
    fn take(&self, change: Change, clocks: i64, state: &mut [u64]) {
        let now = self.slot.read(state) + if change == Change::Start { clocks } else { -clocks };
        let fits = self.slot.write(state, now as f64);
        debug_assert!(fits, "no phase has more clocks than the count, which is in range");
    }
}

/// The variables and formulas that `expression` reads, at first or second hand, ascending.
fn inputs_of(expression: &Expression, program: &Program) -> Vec<usize> {
    let (variables, formulas) = (program.variables.len(), &program.formulas.expressions);
    let mut is_read = vec![false; variables + formulas.len()];
    expression.for_each_input(&mut |input| is_read[input] = true);
    for (place, formula) in formulas.iter().enumerate().rev() {
        if is_read[variables + place] {
            formula.for_each_input(&mut |input| is_read[input] = true);
        }
    }
    (0..is_read.len()).filter(|&input| is_read[input]).collect()
}
