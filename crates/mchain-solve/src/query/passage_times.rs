//! The mean time to a set from every state.
//!
//! These times h solve −Qh = 1 outside the set, where a stationary solver can only solve xQ = −b. Reversing time
//! turns one into the other. If x is the time spent in each state from an even start, the chain with rates
//! xⱼQⱼᵢ / xᵢ, started in proportion to x, spends a time in proportion to xᵢhᵢ in state i. So two restarted chains
//! give every time, by any method and with no subtraction.

use mchain_core::{Cause, Chain, Error, Generator, Result, Setting, message, sum, text};

use super::auxiliary;
use super::placed::placed;
use super::transient::{Reach, leading_to, reaches};
use crate::context::{Context, DEFAULT_RTOL, Hints};
use crate::operator::restart::restarted;

/// How much the error of the first solve is taken to grow, as an error in the rates of the second.
const GROWTH: f64 = 100.0;

/// [`Solver::passage_times`](crate::Solver::passage_times) of a finite chain.
pub(crate) fn to_targets(chain: &Chain, targets: &[usize], context: &Context) -> Result<Vec<f64>> {
    let (generator, until) = (chain.generator(), marked(targets, chain.states())?);
    let reaches = reaches(generator, |state| until[state].then_some(Reach::Target));
    let may_miss = leading_to(generator, &until, |state| reaches[state] == Reach::Never);
    let mut times: Vec<f64> = may_miss.iter().map(|&misses| if misses { f64::INFINITY } else { 0.0 }).collect();
    let states: Vec<u32> =
        (0..until.len()).filter(|&state| !until[state] && !may_miss[state]).map(|state| state as u32).collect();
    if !states.is_empty() {
        let found = times_from(chain, &states, context)?;
        states.iter().zip(found).for_each(|(&state, time)| times[state as usize] = time);
    }
    Ok(times)
}

fn marked(targets: &[usize], states: usize) -> Result<Vec<bool>> {
    if targets.is_empty() {
        return Err(Error::input("the set of targets is empty").with_help("give at least one state"));
    }
    let mut until = vec![false; states];
    for &target in targets {
        *until.get_mut(target).ok_or_else(|| {
            Error::input(format!("there is no state {target} to be a target"))
                .with_help(format!("states run from 0 to {}", states - 1))
        })? = true;
    }
    Ok(until)
}

/// The mean time to leave `states` from each of them, all of which surely do.
fn times_from(chain: &Chain, states: &[u32], context: &Context) -> Result<Vec<f64>> {
    let (count, rtol) = (states.len(), context.rtol.unwrap_or(DEFAULT_RTOL));
    let even = restarted(chain.generator(), states, &vec![1.0 / count as f64; count], context.budget)?;
    let forward = Sojourns::of(placed(even, chain, states), count, rtol / (2.0 * GROWTH), context)?;
    let (rates, spent) = (forward.chain.generator(), &forward.spent);
    let (starts, sources) = rates.sources();
    // The state after the last is where the first chain was restarted from, so it is where the reversed one ends.
    let reversed = Generator::from_rows_within(count + 1, context.budget, &|place, row| {
        for &source in sources[starts[place]..starts[place + 1]].iter().filter(|_| place < count) {
            let (targets, rates) = rates.row(source as usize);
            let rate = rates[targets.partition_point(|&target| (target as usize) < place)];
            row.push(source as usize, spent[source as usize] / spent[place] * rate);
        }
    })?;
    let total = sum::sum(spent[..count].iter().copied());
    let entrances: Vec<_> = spent[..count].iter().map(|spent| spent / total).collect();
    drop((forward, starts, sources));

    let reversed = restarted(&reversed, &Vec::from_iter(0..count as u32), &entrances, context.budget)?;
    let backward = Sojourns::of(placed(reversed, chain, states), count, rtol / 4.0, context)?;
    let restarts = backward.chain.generator().entries(count);
    if restarts.clone().count() < count {
        return Err(unresolved(count));
    }
    Ok(restarts.map(|(place, rate)| backward.spent[place] / backward.spent[count] / rate).collect())
}

/// A restarted chain, and its distribution.
struct Sojourns {
    chain: Chain,
    spent: Vec<f64>,
}

impl Sojourns {
    /// Fails unless each probability, of the first `states` and of the restart, has a relative error within `rtol`.
    fn of(chain: Chain, states: usize, rtol: f64, context: &Context) -> Result<Self> {
        let context = Context { tolerance: rtol, rtol: Some(rtol), entrywise: true, ..context.clone() };
        let answer = auxiliary::solve(&chain, &Hints::default(), false, &context)?;
        if (0..=states).any(|place| answer.pi[place] == 0.0 || answer.entry_error(place) > rtol * answer.pi[place]) {
            return Err(unresolved(states));
        }
        Ok(Self { chain, spent: answer.pi })
    }
}

fn unresolved(states: usize) -> Error {
    Cause::Unresolved
        .error(format!("the mean times from {} states could not all be resolved", text::count(states)))
        .with_help(message![
            "raise ",
            Setting::RelativeTolerance,
            ", or use ",
            Setting::Method.to("gth"),
            ", which reaches times of about 1e280"
        ])
}
