//! UMB, the archive of binary arrays that PRISM and Storm share (github.com/pmc-tools/umb).

mod archive;
mod index;
mod numbers;
mod valuations;

use std::collections::HashMap;
use std::io::Read;
use std::ops::Range;

use mchain_core::memory::Budget;
use mchain_core::{Error, Matrix, Meaning, Result, SILENT_SLACK, TYPING_SLACK, Warning, WarningKind, sum, text};

use super::measures::{BUILT_IN, Measures, START};
use super::model::{ExplicitModel, not_a_chain};
use archive::Archive;
use index::{BRANCH_OFFSETS, CHOICE_OFFSETS, EXIT_RATES, INITIAL, Index, PROBABILITIES, Scope, TARGETS};
use numbers::{bits, whole_numbers};

pub(crate) fn read(input: impl Read, budget: Budget) -> Result<ExplicitModel> {
    let (index, mut archive) = Archive::read(input, budget)?;
    let states = index.system.states as usize;
    let rows = Rows::read(&index, &mut archive)?;
    let mut measures = Measures::new(states, budget);
    let weights = read_weights(&index, &rows, &mut archive, &mut measures.warnings)?;
    read_labels(&index, &mut archive, &mut measures)?;
    let variables = valuations::read(&index, &mut archive, &mut measures, budget)?;
    let targets = archive.require(TARGETS)?;
    if let Some(target) = whole_numbers(&targets).find(|&target| target >= states as u64) {
        let states = text::count(states);
        return Err(damaged(TARGETS, &format!("a branch leads to state {target}, but there are {states} states")));
    }
    let columns: Vec<_> = whole_numbers(&targets).map(|target| target as u32).collect();
    drop(targets);
    read_rewards(&index, &rows, (&columns, &weights), &mut archive, &mut measures)?;
    let matrix = Matrix::from_csr(&rows.branch_starts, &columns, &weights)?;
    let stated = if index.is_continuous() { Meaning::Rates } else { Meaning::Probabilities };
    Ok(ExplicitModel { variables, ..ExplicitModel::new(matrix, stated, measures) })
}

fn damaged(member: &str, fault: &str) -> Error {
    Error::input(format!("{member}: {fault}")).with_help("export the model again")
}

/// Where each state's choice and branches start, and where the last state's end.
struct Rows {
    choice_starts: Vec<usize>,
    branch_starts: Vec<usize>,
}

impl Rows {
    fn read(index: &Index, archive: &mut Archive) -> Result<Self> {
        let mut offsets = |member: &str, items: u64, end: u64| match archive.take(member) {
            None if items == end => Ok((0..=items as usize).collect()),
            None => Err(damaged(member, "it is missing")),
            Some(bytes) => {
                let offsets: Vec<_> = whole_numbers(&bytes).map(|offset| offset as usize).collect();
                let rise = offsets[0] == 0 && offsets.is_sorted() && offsets.last() == Some(&(end as usize));
                rise.then_some(offsets)
                    .ok_or_else(|| damaged(member, &format!("the offsets do not rise from 0 to {end}")))
            }
        };
        let choice_starts = offsets(CHOICE_OFFSETS, index.system.states, index.system.choices)?;
        if let Some(state) = choice_starts.windows(2).position(|pair| pair[1] - pair[0] > 1) {
            return Err(not_a_chain(&format!("an MDP, since state {state} has a second choice")));
        }
        let of_choices = offsets(BRANCH_OFFSETS, index.system.choices, index.system.branches)?;
        Ok(Self { branch_starts: choice_starts.iter().map(|&choice| of_choices[choice]).collect(), choice_starts })
    }

    /// A state where the first of several branches to one target has a reward, unless any later one has too.
    fn merged_reward(&self, targets: &[u32], rewards: &[f64]) -> Option<usize> {
        let (mut first_to, mut merged) = (HashMap::new(), None);
        for (state, branches) in self.branches() {
            first_to.clear();
            for branch in branches {
                let first = *first_to.entry(targets[branch]).or_insert(branch);
                if first != branch && rewards[branch] != 0.0 {
                    return None;
                }
                merged = merged.or(Some(state).filter(|_| first != branch && rewards[first] != 0.0));
            }
        }
        merged
    }

    /// Each state, with its branches.
    fn branches(&self) -> impl Iterator<Item = (usize, Range<usize>)> {
        self.branch_starts.windows(2).map(|pair| pair[0]..pair[1]).enumerate()
    }
}

/// The rate or the probability of each branch.
fn read_weights(index: &Index, rows: &Rows, archive: &mut Archive, warnings: &mut Vec<Warning>) -> Result<Vec<f64>> {
    let mut not_negative = |member: &str, kind: numbers::Real| {
        let values = kind.decode(&archive.require(member)?).map_err(|error| error.in_context(member))?;
        match values.iter().position(|&value| value < 0.0) {
            Some(place) => Err(damaged(member, &format!("entry {place} is negative: {}", text::number(values[place])))),
            None => Ok(values),
        }
    };
    let mut weights = not_negative(PROBABILITIES, index.probability_type()?)?;
    let exit_rates = index.exit_rate_type()?.map(|kind| not_negative(EXIT_RATES, kind)).transpose()?;
    let mut rough = None;
    for (state, branches) in rows.branches().filter(|(_, branches)| !branches.is_empty()) {
        let total = sum::sum(weights[branches.clone()].iter().copied());
        let rate = exit_rates.as_ref().map_or(1.0, |rates| rates[state]);
        let misfit = || format!("the probabilities of state {state} sum to {}, not 1", text::number(total));
        if total == 0.0 && (rate == 0.0 || exit_rates.is_none()) {
            continue;
        } else if (total - 1.0).abs() > TYPING_SLACK {
            return Err(damaged(PROBABILITIES, &misfit()));
        } else if (total - 1.0).abs() > SILENT_SLACK {
            rough.get_or_insert_with(|| misfit() + "; they are rescaled, as are any others that are off");
        }
        for weight in weights[branches].iter_mut().filter(|weight| **weight != 0.0) {
            *weight = *weight / total * rate;
            if *weight == 0.0 && rate > 0.0 {
                return Err(Error::input(format!("a rate out of state {state} is too small for a 64-bit float")));
            }
        }
    }
    warnings.extend(rough.map(|text| WarningKind::Rescaled.warning(text)));
    Ok(weights)
}

fn read_labels(index: &Index, archive: &mut Archive, measures: &mut Measures) -> Result<()> {
    let labels = index.labels().filter(|(name, _)| !BUILT_IN.contains(name));
    for (name, member) in labels.chain([(START, INITIAL.to_owned())]) {
        let label = measures.label(name)?;
        let values = archive.take(&member).unwrap_or_default();
        for (state, _) in bits(&values).take(measures.states).enumerate().filter(|&(_, is_set)| is_set) {
            measures.mark(label, state);
        }
    }
    Ok(())
}

/// Each reward is turned at once into what its states earn, since branches with one target may differ in theirs.
fn read_rewards(
    index: &Index,
    rows: &Rows,
    (targets, weights): (&[u32], &[f64]),
    archive: &mut Archive,
    measures: &mut Measures,
) -> Result<()> {
    for (id, annotation) in index.rewards() {
        let reward = measures.new_reward(annotation.reward_name(id))?;
        for (scope, member) in annotation.reward_members(id) {
            let Some(bytes) = archive.take(&member) else { continue };
            let values = annotation.number_type()?.decode(&bytes).map_err(|error| error.in_context(&member))?;
            if index.is_by_prism()
                && matches!(scope, Scope::Branches)
                && let Some(state) = rows.merged_reward(targets, &values)
            {
                let why = "unless it is run as `prism -explicit`, PRISM merges the rewards of actions with one target";
                measures.withhold(reward, format!("{why}, as in state {state}"));
            }
            for (state, branches) in rows.branches() {
                let earned = match scope {
                    Scope::States => values[state],
                    Scope::Choices => {
                        sum::sum(branches.map(|branch| weights[branch] * values[rows.choice_starts[state]]))
                    }
                    Scope::Branches => sum::sum(branches.map(|branch| weights[branch] * values[branch])),
                };
                measures.earn_in(reward, state, earned);
            }
        }
    }
    Ok(())
}
