//! The rows of the generator that one rank owns.

use std::ops::Range;

use mchain::{Error, Generator, Model, Result, Row};
use mchain_core::list_row;
use mchain_solve::certificate::FlowSum;

use crate::petsc::{Halo, World};

/// A run of rows, exactly as the model gives them.
///
/// The other ranks' states that these rows lead to are *ghosts*. The *places* of `generator` are the lower ghosts, the
/// owned states and the higher ghosts, all in the chain's order. A ghost's row is empty.
pub struct Slab<'a> {
    pub world: &'a World,
    /// The number of states on all ranks.
    pub states: usize,
    pub owned: Range<usize>,
    pub generator: Generator,
    ghosts: Vec<u32>,
    lower_ghosts: usize,
    halo: Halo,
}

/// The states of `rank`. The shares differ by one at most, and the first is never empty.
pub fn share(states: usize, rank: usize, ranks: usize) -> Range<usize> {
    (rank * states).div_ceil(ranks)..((rank + 1) * states).div_ceil(ranks)
}

impl<'a> Slab<'a> {
    pub fn build(world: &'a World, model: &dyn Model) -> Result<Self> {
        let states = model.states();
        let owned = share(states, world.rank(), world.size());
        let (ends, mut targets, rates) = world.agree(list_rows(model, owned.clone()))?;
        let mut ghosts: Vec<_> = targets.iter().copied().filter(|&state| !owned.contains(&(state as usize))).collect();
        ghosts.sort_unstable();
        ghosts.dedup();
        ghosts.shrink_to_fit();
        let ghosts_below = |state: usize| ghosts.partition_point(|&ghost| (ghost as usize) < state);
        let lower_ghosts = ghosts_below(owned.start);
        for target in &mut targets {
            *target = match *target as usize {
                state if owned.contains(&state) => lower_ghosts + state - owned.start,
                state if state < owned.start => ghosts_below(state),
                state => ghosts_below(state) + owned.len(),
            } as u32;
        }
        let mut starts = vec![0; lower_ghosts + 1];
        starts.extend(ends);
        // A generator needs a state, so a rank with none has one place that nothing refers to.
        starts.resize((ghosts.len() + owned.len()).max(1) + 1, targets.len());
        let generator = world.agree(Generator::from_sorted_csr(starts, targets, rates))?;
        let halo = Halo::new(owned.clone(), &ghosts);
        Ok(Self { world, states, owned, generator, ghosts, lower_ghosts, halo })
    }

    /// The places of the owned states.
    pub fn places(&self) -> Range<usize> {
        self.lower_ghosts..self.lower_ghosts + self.owned.len()
    }

    pub fn state_at(&self, place: usize) -> usize {
        match place.checked_sub(self.lower_ghosts) {
            None => self.ghosts[place] as usize,
            Some(offset) if offset < self.owned.len() => self.owned.start + offset,
            Some(_) => self.ghosts[place - self.owned.len()] as usize,
        }
    }

    /// The rates at which the owned states are left.
    pub fn exit_rates(&self) -> &[f64] {
        &self.generator.exit_rates()[self.places()]
    }

    /// The highest rate at which any state is left, or a tiny one if none is. Collective.
    pub fn fastest_rate(&self) -> f64 {
        self.world.greatest(self.exit_rates().iter().copied().fold(f64::MIN_POSITIVE, f64::max))
    }

    fn ghost_places(&self) -> impl Iterator<Item = usize> + use<> {
        (0..self.lower_ghosts).chain(self.places().end..self.owned.len() + self.ghosts.len())
    }

    /// Each ghost's place and its owner's value, given the values of the owned states. Collective.
    pub fn fetch(&self, owned: &[f64]) -> impl Iterator<Item = (usize, f64)> + use<> {
        self.ghost_places().zip(self.halo.fetch(owned))
    }

    /// Sends `value` of each ghost's place to its owner, and returns what arrives, by place. Collective.
    pub fn deliver(&self, value: impl FnMut(usize) -> f64) -> Vec<(usize, f64)> {
        let arrivals = self.halo.deliver(self.ghost_places().map(value));
        arrivals.map(|(offset, value)| (self.lower_ghosts + offset, value)).collect()
    }

    /// xQ on the owned states, where `x` is given by offset, with the inflows between places that `counts`. Collective.
    pub fn net_inflows(&self, x: impl Fn(usize) -> (f64, f64), counts: impl Fn(usize, usize) -> bool) -> Vec<FlowSum> {
        let mut sums = vec![FlowSum::default(); self.generator.states()];
        for (place, weight) in self.places().zip((0..).map(x)).filter(|&(_, (high, _))| high != 0.0) {
            sums[place].subtract_outflow(weight, self.generator.row(place).1);
            for (target, rate) in self.generator.entries(place).filter(|&(target, _)| counts(place, target)) {
                sums[target].add(weight, rate);
            }
        }
        let arrivals = [0, 1, 2].map(|part| self.deliver(|ghost| sums[ghost].parts()[part]));
        for (index, &(place, _)) in arrivals[0].iter().enumerate() {
            sums[place].merge(arrivals.each_ref().map(|part| part[index].1));
        }
        sums.truncate(self.places().end);
        sums.drain(..self.places().start);
        sums
    }
}

/// Where each row ends, the targets, and the rates.
fn list_rows(model: &dyn Model, owned: Range<usize>) -> Result<(Vec<usize>, Vec<u32>, Vec<f64>)> {
    let (states, mut row) = (model.states(), Row::default());
    let (mut ends, mut entries) = (Vec::with_capacity(owned.len()), (Vec::new(), Vec::new()));
    for state in owned {
        let listed = list_row(&mut row, state, states, |row| model.transitions(state, row))?;
        // The generator checks this too, but would name the state by its place.
        if listed.iter().map(|&(_, rate)| rate).sum::<f64>().is_infinite() {
            return Err(Error::input(format!("the rates out of state {state} add up to more than a double holds"))
                .with_help("use a smaller unit of time"));
        }
        entries.extend(listed.iter().map(|&(target, rate)| (target as u32, rate)));
        ends.push(entries.0.len());
    }
    Ok((ends, entries.0, entries.1))
}

#[cfg(test)]
mod tests {
    #[test]
    fn shares_cover_the_states_however_many_ranks_there_are() {
        assert_eq!([0, 1, 2].map(|rank| super::share(7, rank, 3)), [0..3, 3..5, 5..7]);
        assert_eq!([0, 1, 2, 3].map(|rank| super::share(2, rank, 4)), [0..1, 1..1, 1..2, 2..2]);
    }
}
