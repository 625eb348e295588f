//! The mean drift far out: some variables are held at far levels, and the others settle as the phases of a walk.

use std::collections::HashSet;

use indexmap::IndexSet;
use mchain_core::unbounded::{Axis, Cut, Move, Resources};
use mchain_core::{Cause, Chain, Generator, Result};

use super::instants::Slowed;
use crate::engine::{Affine, Binary, Effort, Expression, Jump, Program, Region, StateBox};
use crate::unbounded::walk::{Walk, ZERO_DRIFT};

/// The phases that one more unbounded variable may bring to a probe, so that a load of 0.9 is not distorted.
const WINDOW_PHASES: usize = 256;

/// A probe is given up once its phases pass both of these: a number, and a multiple of the first cut's states.
const MOST_PHASES: usize = 200_000;
const MOST_PHASES_PER_STATE: usize = 4;

/// The longest period of the rates that is followed exactly, and the most phases that a guessed period may give.
const LONGEST_PERIOD: i64 = 1 << 12;

/// A drift is trusted if it is this many times the flow that the other variables' windows turn back.
const CLEAR_OF_WINDOWS: f64 = 10.0;

/// The values of all variables, with that of each held one replaced by its level modulo the period.
pub(super) type Phase = Vec<i64>;

/// An axis, by its index, and the level that it is held at. That is a multiple of the period.
pub(super) type Held = (usize, i64);

pub(super) struct Prober<'a> {
    pub program: &'a Program,
    /// Whether the model spends no time in a state of `program`.
    pub is_vanishing: &'a Expression,
    pub axes: &'a [Axis],
    pub resources: &'a Resources<'a>,
    /// The rates repeat after this many levels, as where a guard has `n % 2`.
    pub period: i64,
    /// The values that each variable is kept to while it is not held.
    windows: Vec<(i64, i64)>,
    /// The combinations of the bounded variables in the first cut.
    known: HashSet<Vec<i64>>,
    most_phases: usize,
}

/// A transition out of a phase, throughout some levels.
pub(super) struct Transition {
    /// There is none if it would leave a window.
    pub target: Option<Phase>,
    /// The levels that it climbs along each held axis.
    pub steps: Vec<Affine>,
    pub rate: Affine,
}

pub(super) struct Probe {
    /// In lexicographic order.
    pub phases: Vec<Phase>,
    /// The moves along the first of the held axes.
    pub walk: Walk,
    /// The phases in which some transition is a fault of the model, and is left out. The chain may never get there.
    pub faulty: Vec<bool>,
    /// The closed classes in which some held variable moves freely.
    pub classes: Vec<Class>,
    /// The phases of the others, where the level stays put or follows from the phase.
    pub still: Vec<bool>,
}

/// A closed class of phases, and its long-run rates per unit time.
pub(super) struct Class {
    pub phases: Vec<usize>,
    pub shares: Vec<f64>,
    /// The levels gained along each held axis.
    pub drifts: Vec<f64>,
    /// The levels crossed in either direction.
    pub traffic: f64,
    /// The jumps that change a level.
    pub jump_rate: f64,
    /// The jumps that a window turns back. A fault counts as infinitely many.
    blocked: f64,
}

/// Which way the first held variable goes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Trend {
    Inward,
    /// No drift, or none that can be told from the effect of the windows.
    Flat,
    Outward,
}

/// One phase's part of the rates of a [`Class`].
struct Flows {
    drifts: Vec<f64>,
    traffic: f64,
    jump_rate: f64,
    blocked: f64,
}

impl Class {
    /// Whether the windows are too little in the way to change a rate of this `size`.
    pub(super) fn is_clear(&self, size: f64) -> bool {
        CLEAR_OF_WINDOWS * self.blocked <= size
    }

    pub(super) fn trend(&self) -> Trend {
        match self.drifts[0] {
            drift if drift < -ZERO_DRIFT * self.traffic => Trend::Inward,
            drift if drift > ZERO_DRIFT * self.traffic && self.is_clear(drift) => Trend::Outward,
            _ => Trend::Flat,
        }
    }
}

impl Probe {
    /// The class whose drift is the most outward, for its traffic.
    pub(super) fn worst(&self) -> Option<&Class> {
        let outwardness = |class: &Class| class.drifts.iter().sum::<f64>() / class.traffic;
        self.classes.iter().max_by(|left, right| outwardness(left).total_cmp(&outwardness(right)))
    }

    pub(super) fn trend(&self) -> Trend {
        self.worst().map_or(Trend::Inward, Class::trend)
    }
}

impl<'a> Prober<'a> {
    pub(super) fn new(slowed: &'a Slowed, axes: &'a [Axis], first: &Cut, resources: &'a Resources<'a>) -> Self {
        let Slowed { program, is_vanishing } = slowed;
        let mut prober = Self {
            program,
            is_vanishing,
            axes,
            resources,
            period: named_period(program),
            windows: vec![(i64::MIN, i64::MAX); program.variables.len()],
            known: HashSet::new(),
            most_phases: (MOST_PHASES_PER_STATE * first.chain.states()).max(MOST_PHASES),
        };
        for state in 0..first.chain.states() {
            prober.known.insert(prober.bounded_part(&first.chain.variable_values(state)));
        }
        let is_pair = axes.iter().filter(|axis| axis.sign > 0).count() == 2;
        for axis in axes {
            let start = program.start_of(axis.variable);
            let rise = axis.first_top - axis.sign * start;
            let width = if is_pair { rise.max((WINDOW_PHASES / prober.known.len()) as i64) } else { rise };
            prober.windows[axis.variable] = (start - width, start + width);
        }
        prober
    }

    pub(super) fn has_several_variables(&self) -> bool {
        self.axes.iter().any(|axis| axis.variable != self.axes[0].variable)
    }

    /// Makes the period a multiple of `period`, and says whether that changed it.
    pub(super) fn widen(&mut self, period: i64) -> bool {
        let widened = num_integer::lcm(self.period, period);
        let is_new = widened != self.period && widened * self.known.len() as i64 <= LONGEST_PERIOD;
        if is_new {
            self.period = widened;
        }
        is_new
    }

    /// `values` with 0 for each unbounded variable.
    pub(super) fn bounded_part(&self, values: &[i64]) -> Vec<i64> {
        let mut part = values.to_vec();
        self.axes.iter().for_each(|axis| part[axis.variable] = 0);
        part
    }

    /// Whether the first cut has the bounded variables of `phase` together.
    pub(super) fn knows(&self, phase: &[i64]) -> bool {
        self.known.contains(&self.bounded_part(phase))
    }

    /// The highest level at or below `level` that an axis can be held at.
    pub(super) fn aligned(&self, level: i64) -> i64 {
        level - level.rem_euclid(self.period)
    }

    /// The phase of the state with these `values`, or the nearest within the windows.
    pub(super) fn phase_of(&self, values: &[i64], held: &[Held]) -> Phase {
        let mut phase: Phase =
            values.iter().zip(&self.windows).map(|(&value, &(low, high))| value.clamp(low, high)).collect();
        for axis in held.iter().map(|&(index, _)| &self.axes[index]) {
            phase[axis.variable] = axis.level(values).rem_euclid(self.period);
        }
        self.program.interchangeable.sorted(phase)
    }

    /// The variables of `phase` at the `held` levels.
    pub(super) fn state_of(&self, phase: &[i64], held: &[Held]) -> Vec<i64> {
        let mut values = phase.to_vec();
        for &(index, level) in held {
            let axis = &self.axes[index];
            values[axis.variable] = axis.sign * (level + phase[axis.variable]);
        }
        values
    }

    /// A `jump` out of `phase`, if it leads to the same phase from all states of `region`, and is no fault.
    pub(super) fn transition(&self, region: &Region, jump: Jump, phase: &[i64], held: &[Held]) -> Option<Transition> {
        if !(region.is_sound(&jump) && region.bounds(&jump.rate).0 > 0.0) {
            return None;
        }
        let (mut target, mut steps) = (phase.to_vec(), vec![Affine::exactly(0.0); held.len()]);
        let mut is_within = true;
        for (variable, value) in jump.updates? {
            let Some(place) = held.iter().position(|&(index, _)| self.axes[index].variable == variable) else {
                let (low, high) = region.bounds(&value);
                let (least, greatest) = self.windows[variable];
                if high < least as f64 || low > greatest as f64 {
                    is_within = false;
                } else {
                    target[variable] = value.point()? as i64;
                }
                continue;
            };
            let sign = self.axes[held[place].0].sign as f64;
            steps[place] = value.minus(region.variable(variable)).scaled(sign);
            if self.period > 1 {
                let period = Affine::exactly(self.period as f64);
                target[variable] = region.apply(&value.scaled(sign), Binary::Remainder, &period).point()? as i64;
            }
        }
        Some(Transition {
            target: is_within.then(|| self.program.interchangeable.sorted(target)),
            steps,
            rate: jump.rate,
        })
    }

    /// The walk on the phases that `seeds` lead to at the `held` levels, unless it is too large or too hard to solve.
    pub(super) fn probe(&self, held: &[Held], seeds: &[Phase], effort: &Effort) -> Result<Option<Probe>> {
        let mut found: IndexSet<Phase, foldhash::fast::FixedState> = seeds.iter().cloned().collect();
        let (mut moves, mut flows, mut faulty) = (Vec::new(), Vec::new(), Vec::new());
        while let Some(phase) = found.get_index(moves.len()) {
            let region = effort.region(self.program, &StateBox::at(self.state_of(phase, held)))?;
            let jumps = region.jumps(self.program).into_iter();
            let transitions: Vec<_> = jumps.map(|jump| self.transition(&region, jump, phase, held)).collect();
            let is_faulty = transitions.iter().any(Option::is_none);
            faulty.push(is_faulty);
            let blocked = if is_faulty { f64::INFINITY } else { 0.0 };
            let mut own = Flows { drifts: vec![0.0; held.len()], traffic: 0.0, jump_rate: 0.0, blocked };
            let mut own_moves = Vec::new();
            for Transition { target, steps, rate } in transitions.into_iter().flatten() {
                let rate = region.bounds(&rate).0;
                let Some(target) = target else {
                    own.blocked += rate;
                    continue;
                };
                let steps: Vec<_> = steps.iter().map(|step| region.bounds(step).0).collect();
                own.drifts.iter_mut().zip(&steps).for_each(|(drift, step)| *drift += rate * step);
                let length: f64 = steps.iter().map(|step| step.abs()).sum();
                own.traffic += rate * length;
                own.jump_rate += rate * length.min(1.0);
                own_moves.push(Move { to: found.insert_full(target).0, step: steps[0] as i64, rate });
            }
            moves.push(own_moves);
            flows.push(own);
            if found.len() > self.most_phases {
                return Ok(None);
            }
        }

        // In lexicographic order the moves keep to a band.
        let mut order: Vec<_> = (0..found.len()).collect();
        order.sort_unstable_by_key(|&index| &found[index]);
        let mut places = vec![0; order.len()];
        order.iter().enumerate().for_each(|(place, &index)| places[index] = place);
        let walk = Walk::new(order.len(), |place, list| {
            list.extend(moves[order[place]].iter().map(|next| Move { to: places[next.to], ..*next }));
        });
        let mut probe = Probe {
            phases: order.iter().map(|&index| found[index].clone()).collect(),
            faulty: order.iter().map(|&index| faulty[index]).collect(),
            classes: Vec::new(),
            still: vec![false; order.len()],
            walk,
        };
        match self.add_classes(&mut probe, held.len(), |phase| &flows[order[phase]]) {
            Ok(()) => Ok(Some(probe)),
            Err(error) if matches!(error.cause(), Cause::Cancelled | Cause::TimeLimit) => Err(error),
            Err(_) => Ok(None),
        }
    }

    fn add_classes<'f>(&self, probe: &mut Probe, held: usize, flows: impl Fn(usize) -> &'f Flows) -> Result<()> {
        let moves = probe.walk.moves();
        let chain = Chain::new(Generator::from_rows_within(moves.len(), self.resources.budget, &|phase, row| {
            moves[phase].iter().for_each(|next| row.push(next.to, next.rate));
        })?);
        for members in chain.classes().closed() {
            let phases: Vec<_> = members.iter().map(|&phase| phase as usize).collect();
            let is_moving = phases.iter().any(|&phase| flows(phase).traffic > 0.0);
            if !is_moving || (held == 1 && probe.walk.within(&phases).period() == 0) {
                phases.iter().for_each(|&phase| probe.still[phase] = true);
                continue;
            }
            let shares = if phases.len() == 1 {
                vec![1.0]
            } else {
                (self.resources.stationary)(&chain.restricted_to(members)?)?
            };
            let mean = |of: &dyn Fn(&Flows) -> f64| {
                mchain_core::sum::sum(phases.iter().zip(&shares).map(|(&phase, share)| share * of(flows(phase))))
            };
            probe.classes.push(Class {
                drifts: (0..held).map(|place| mean(&|flows| flows.drifts[place])).collect(),
                traffic: mean(&|flows| flows.traffic),
                jump_rate: mean(&|flows| flows.jump_rate),
                blocked: mean(&|flows| flows.blocked),
                phases,
                shares,
            });
        }
        Ok(())
    }
}

/// The least common multiple of what unbounded variables are taken modulo, or 1 if that is too long to follow.
pub(super) fn named_period(program: &Program) -> i64 {
    let may_be_unbounded = |operand: &Expression| {
        let mut found = false;
        operand.walk(&mut |part| match *part {
            Expression::Variable(index) | Expression::Shifted(index, _) => {
                found |= program.variables[index].max.is_none()
            }
            Expression::Computed(_) | Expression::Element(_) => found = true,
            _ => {}
        });
        found
    };
    let mut period = 1;
    for expression in program.dynamics() {
        expression.walk(&mut |part| {
            let Expression::Fold(_, steps) = part else { return };
            for (operator, operand) in steps {
                if let (Binary::Remainder | Binary::Modulo, Some(divisor)) = (operator, operand.constant())
                    && (1.0..=LONGEST_PERIOD as f64).contains(&divisor)
                    && may_be_unbounded(part)
                {
                    period = num_integer::lcm(period, divisor as i64).min(LONGEST_PERIOD + 1);
                }
            }
        });
    }
    if period > LONGEST_PERIOD { 1 } else { period }
}
