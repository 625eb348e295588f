//! The states that a program starts in.

use mchain_core::memory::Budget;
use mchain_core::{Cause, Error, Result, text};

use super::expression::Expression;
use super::interval::Interval;
use super::layout::Layout;
use super::program::{Origin, Program, Start};

/// The most operations spent between two initial states. It is a few seconds' work.
const MOST_FRUITLESS_WORK: usize = 100_000_000;

/// The packed initial states, one after another.
pub(super) fn initial_states(program: &Program, layout: &Layout, budget: Budget) -> Result<Vec<u64>> {
    match &program.start {
        Start::State(values) => layout.pack(values.iter().copied()).ok_or_else(|| {
            Error::input("the start lies outside the variables' ranges").with_help("widen them, or start within them")
        }),
        Start::Where(condition, origin) => {
            satisfying(program, layout, condition, origin, budget).map_err(|error| error.at_line(origin.line))
        }
    }
}

/// Halves the ranges, and drops each part in which interval arithmetic shows `condition` to be false throughout.
fn satisfying(
    program: &Program,
    layout: &Layout,
    condition: &Expression,
    origin: &Origin,
    budget: Budget,
) -> Result<Vec<u64>> {
    let formulas = &program.formulas.expressions;
    let cost = layout.slots.len() + condition.size() + formulas.iter().map(Expression::size).sum::<usize>();
    let whole: Vec<_> = layout.slots.iter().map(|slot| (slot.min, slot.max)).collect();
    let (mut states, mut values, mut intervals, mut work) = (Vec::new(), Vec::new(), Vec::new(), 0);
    // A part fixes the variables before one, gives that one a range, and leaves the later ones whole.
    let (mut ranges, mut parts) = (whole.clone(), vec![(0, whole[0])]);
    while let Some((variable, range)) = parts.pop() {
        ranges[variable] = range;
        ranges[variable + 1..].copy_from_slice(&whole[variable + 1..]);
        work += cost;
        if work > MOST_FRUITLESS_WORK {
            return Err(Cause::SizeLimit
                .error(format!("too many valuations have to be tried for {}", origin.label))
                .with_help("bound each variable by itself there, as in x<=2 & y=0, or narrow the ranges"));
        }
        if let Some(open) = ranges.iter().position(|(low, high)| low < high) {
            intervals.clear();
            intervals
                .extend(ranges.iter().map(|&(low, high)| Interval::new(low as f64, (low as f64, high as f64), 1.0)));
            formulas.iter().for_each(|formula| intervals.push(formula.enclose(&intervals)));
            if condition.enclose(&intervals).truth() != Some(false) {
                let (low, high) = ranges[open];
                let middle = low + (high - low) / 2;
                parts.extend([(open, (middle + 1, high)), (open, (low, middle))]);
            }
            continue;
        }
        program.formulas.load(ranges.iter().map(|range| range.0 as f64), &mut values);
        match condition.evaluate(&values) {
            0.0 => continue,
            holds if holds.is_nan() => return Err(program.not_finite(origin, &origin.label, condition, &values)),
            _ => states.extend(layout.pack(ranges.iter().map(|range| range.0)).into_iter().flatten()),
        }
        work = 0;
        // Each will be in this list, in the search's frontier and in the set, with room to grow.
        let count = states.len() / layout.words;
        budget.require((64 * states.len() + 80 * count) as f64, || {
            format!("the start, with {} states so far,", text::count(count))
        })?;
    }
    if states.is_empty() {
        return Err(Error::input(format!(
            "there is no initial state: no valuation in range satisfies {}",
            origin.label
        ))
        .with_help("weaken the condition, or widen the ranges"));
    }
    Ok(states)
}
