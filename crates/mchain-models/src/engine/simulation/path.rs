//! One random path.
//!
//! Each state is held for its mean time, and not for a random one. That leaves every long-run mean as it is, and
//! lowers the variance.

use mchain_core::{Cause, Error, Result, SILENT_SLACK};
use rand_xoshiro::Xoshiro256PlusPlus;
use rand_xoshiro::rand_core::{Rng, SeedableRng};

use super::dependencies::Dependencies;
use super::ledger::{Block, Ledger};
use super::weights::Weights;
use crate::engine::fire::{Machine, Step};

/// About the most operations between two calls of the watcher.
const OPERATIONS_PER_LOOK: usize = 1 << 20;
/// The most by which one tilted weight can be above another.
const TILT_RANGE: f64 = 64.0;
/// Wandering ends once an unbounded variable is this far from its start, so that the way back is not long.
const FARTHEST: f64 = 1024.0;

/// Is called now and then, and can stop a path by failing.
type Watcher<'a> = &'a dyn Fn() -> Result<()>;

/// A random path of a model.
// Paths lie side by side, and each is written by its own thread.
#[repr(align(128))]
pub struct SamplePath<'a> {
    machine: &'a Machine,
    dependencies: &'a Dependencies,
    random: Random,
    /// The packed state, which the weights' first values repeat.
    state: Vec<u64>,
    weights: Weights<'a>,
    ledger: Ledger,
    /// The commands of the jump that is being made, each with its branch, and the variables that they may change.
    drawn: Vec<(usize, usize)>,
    changed: Vec<usize>,
    step: Step,
}

/// A jump could not be made from the current values. The machine is asked why.
struct Stuck;

struct Random(Xoshiro256PlusPlus);

impl Random {
    /// A number from 0 up to 1.
    #[inline]
    fn share(&mut self) -> f64 {
        (self.0.next_u64() >> 11) as f64 * (f64::EPSILON / 2.0)
    }

    /// One of `count` places, each as likely as its `weight`.
    #[inline]
    fn place(&mut self, count: usize, weight: impl Fn(usize) -> f64) -> usize {
        if count == 1 {
            return 0;
        }
        let (mut rest, mut last) = (self.share() * (0..count).map(&weight).sum::<f64>(), 0);
        for place in (0..count).filter(|&place| weight(place) > 0.0) {
            last = place;
            rest -= weight(place);
            if rest < 0.0 {
                break;
            }
        }
        last
    }
}

impl<'a> SamplePath<'a> {
    /// `starts` are the packed states that it may begin in, and their weights.
    pub(super) fn new(
        machine: &'a Machine,
        dependencies: &'a Dependencies,
        (starts, start_weights): (&[u64], &[f64]),
        seed: u64,
        stream: usize,
    ) -> Self {
        let mut random = Random(Xoshiro256PlusPlus::seed_from_u64(seed));
        (0..stream).for_each(|_| random.0.jump());
        let start = random.place(start_weights.len(), |start| start_weights[start]);
        let state = starts[start * machine.layout.words..][..machine.layout.words].to_vec();
        let variables = machine.layout.unpack(&state).collect();
        Self {
            machine,
            dependencies,
            random,
            state,
            weights: Weights::new(dependencies, machine.program.chooses_uniformly(), variables),
            ledger: Ledger::new(dependencies.earnings.len()),
            drawn: Vec::new(),
            changed: Vec::new(),
            step: Step::default(),
        }
    }

    /// Makes about this many `jumps`, and returns what they earned.
    ///
    /// Their number is drawn within half of that either way, so that paths differ even where the model is periodic.
    pub fn advance(&mut self, jumps: u64, watcher: Watcher) -> Result<Block> {
        let mut left = (jumps as f64 * (0.5 + self.random.share())) as u64;
        while left > 0 {
            watcher()?;
            let stretch = left.min(self.jumps_per_look());
            (0..stretch).try_for_each(|_| self.jump()).map_err(|Stuck| self.diagnose())?;
            left -= stretch;
        }
        Ok(self.ledger.close())
    }

    /// Makes up to this many `jumps` with random weights in place of the model's, and earns nothing.
    ///
    /// That leads to states which the model can reach, however seldom it does.
    pub fn wander(&mut self, jumps: u64, watcher: Watcher) -> Result<()> {
        let program = &self.machine.program;
        let is_far = |path: &Self| {
            let is_far = |&variable: &usize| {
                program.variables[variable].max.is_none()
                    && (path.weights.values[variable] - program.start_of(variable) as f64).abs() > FARTHEST
            };
            path.changed.iter().any(is_far)
        };
        let start = self.state.clone();
        let tilts = (0..self.dependencies.branches).map(|_| TILT_RANGE.powf(self.random.share())).collect();
        self.weights.tilt(tilts);
        let mut outcome = Ok(());
        for jump in 0..jumps {
            if jump % self.jumps_per_look() == 0 {
                watcher()?;
            }
            outcome = self.jump();
            if outcome.is_err() || is_far(self) {
                break;
            }
        }
        self.weights.tilt(Vec::new());
        if outcome.is_err() || !self.can_jump() {
            if program.open_directions().next().is_none() || self.weights.tree.total() == 0.0 {
                return Err(self.diagnose());
            }
            // Far out, a sound model's rates can pass the range of a double.
            self.state = start;
            self.changed = Vec::from_iter(0..program.variables.len());
            self.load_changed();
        }
        self.ledger = Ledger::new(self.dependencies.earnings.len());
        self.weights.tilt(Vec::new());
        Ok(())
    }

    fn jumps_per_look(&self) -> u64 {
        (OPERATIONS_PER_LOOK / self.dependencies.size).max(1) as u64
    }

    #[inline]
    fn can_jump(&self) -> bool {
        let (program, total) = (&self.machine.program, self.weights.tree.total());
        let is_probability = program.is_discrete && !program.chooses_uniformly() && !self.weights.is_tilted();
        total > 0.0 && total <= if is_probability { 1.0 + SILENT_SLACK } else { f64::MAX }
    }

    #[inline]
    fn jump(&mut self) -> Result<(), Stuck> {
        let (machine, dependencies) = (self.machine, self.dependencies);
        if !self.can_jump() {
            return Err(Stuck);
        }
        while let Some(reward) = self.weights.stale_earnings.pop() {
            self.ledger.set_rate(reward, finite(dependencies.earnings[reward].evaluate(&self.weights.values))?);
        }
        // Where the rest of a probability stays put, the mean number of steps is the reciprocal too.
        self.ledger.wait(if machine.program.chooses_uniformly() { 1.0 } else { self.weights.tree.total().recip() });

        let leader = dependencies.leaders[self.weights.tree.find(self.random.share())];
        self.count_firings(machine.program.commands[leader].action.unwrap_or_default(), 1.0)?;
        self.drawn.clear();
        self.draw(leader);
        self.changed.clear();
        for &(command, branch) in &self.drawn {
            let values = &self.weights.values;
            if machine.write_updates((command, branch), values, &mut self.state).is_some() {
                return Err(Stuck);
            }
            let branch = &machine.program.commands[command].branches[branch];
            self.changed.extend((0..branch.updates.len()).filter_map(|update| branch.target(update, values)));
        }
        if machine.settles() {
            self.settle(leader)?;
        }
        self.load_changed();
        Ok(())
    }

    /// Draws a branch of an enabled command, and a partner from each of its groups.
    fn draw(&mut self, command: usize) {
        let (program, factors) = (&self.machine.program, &self.dependencies.factors);
        let own = &factors[command];
        let branch = self.random.place(own.branches.len(), |branch| self.weights.of_branch(own, branch));
        self.drawn.push((command, branch));
        for &group in &program.commands[command].partners {
            let partners = &program.groups[group];
            let weight = |place: usize| factors[partners[place]].slot.map_or(0.0, |slot| self.weights.values[slot]);
            let place = self.random.place(partners.len(), weight);
            self.draw(partners[place]);
        }
    }

    /// Draws where the immediate transitions and the clocks take the state, now that `command` has fired.
    fn settle(&mut self, command: usize) -> Result<(), Stuck> {
        let (machine, mut step) = (self.machine, std::mem::take(&mut self.step));
        machine.settle_firing(command, &self.state, &mut step).map_err(|_| Stuck)?;
        let is_tilted = self.weights.is_tilted();
        let weight = |place: usize| if is_tilted { 1.0 } else { step.outcomes[place].weight };
        let place = self.random.place(step.outcomes.len(), weight);
        let outcome = step.outcomes.get(place).filter(|outcome| outcome.obstacle.is_none()).ok_or(Stuck)?;
        machine.immediate_firings(&step, outcome).try_for_each(|(action, count)| self.count_firings(action, count))?;
        let target = &step.targets[place * self.state.len()..][..self.state.len()];
        self.changed.extend(machine.layout.may_differ(&self.state, target));
        self.state.copy_from_slice(target);
        self.step = step;
        Ok(())
    }

    #[inline]
    fn count_firings(&mut self, action: usize, firings: f64) -> Result<(), Stuck> {
        for (reward, amount) in &self.dependencies.bonuses[action] {
            self.ledger.add(*reward, finite(firings * amount.evaluate(&self.weights.values))?);
        }
        Ok(())
    }

    #[inline]
    fn load_changed(&mut self) {
        for &variable in &self.changed {
            self.weights.set(variable, self.machine.layout.slots[variable].read(&self.state) as f64);
        }
        self.weights.refresh();
    }

    /// Why the path is stuck. A fault of the model is found and worded by firing the whole state, as a solve would.
    #[cold]
    fn diagnose(&self) -> Error {
        let (machine, mut step) = (self.machine, Step::default());
        let variables = &self.weights.values[..machine.layout.slots.len()];
        let state = machine.layout.pack(variables.iter().map(|&value| value as i64)).expect("a path stays in range");
        if let Err(fault) =
            machine.fire(&state, &machine.leaders, &mut step).and_then(|()| machine.check_earnings(&mut step))
        {
            return fault;
        }
        let state = machine.program.describe(variables);
        if self.weights.tree.total() == 0.0 {
            return Cause::Unresolved
                .error(format!("the model can reach {state}, which it never leaves, so runs cannot show its long run"))
                .with_help(
                    "give that state a way out, such as a repair; or solve the model, which weighs each ending",
                );
        }
        Cause::Unstable
            .error(format!("a variable or the total rate passes what can be counted, in {state}"))
            .with_help("the model may have no long run; bound the variable, or lower the load")
    }
}

#[inline]
fn finite(amount: f64) -> Result<f64, Stuck> {
    if amount.is_finite() { Ok(amount) } else { Err(Stuck) }
}
