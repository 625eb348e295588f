//! A Lyapunov function of several variables: V = Σ weight × height + h(bounded variables).
//!
//! A linear program fits V to some states beyond a cut, and a search of all states beyond it looks for one in which V
//! does not fall. That state joins the program. Where no V suits them all, the cut is raised past one of them.

use indexmap::IndexSet;
use mchain_core::Result;
use mchain_core::unbounded::Axis;
use microlp::{ComparisonOp, OptimizationDirection, Problem};

use super::FARTHEST;
use super::probe::Prober;
use crate::engine::{Affine, Binary, Effort, Jump, Region, StateBox, Verdict};

/// The regions that the whole proof may evaluate.
const EFFORT: usize = 50_000;

/// The most faces, and the most times that V is fitted.
const MOST_FACES: usize = 1024;
const MOST_FITS: usize = 200;

/// The least weight, where they sum to 1, and the least margin that the linear program resolves.
const LEAST_WEIGHT: f64 = 1e-6;
pub(super) const LEAST_MARGIN: f64 = 1e-6;

/// The greatest size of h.
const GREATEST_OFFSET: f64 = 1e6;

/// The share of its fitted margin by which V has to fall everywhere.
const LEAST_SHARE_OF_MARGIN: f64 = 0.25;

/// The factor by which a cut is raised beyond a state that no V suits.
const CUT_GROWTH: f64 = 1.25;

/// A longer step may grow with the level, and bring the chain back however V rises.
const LONGEST_STEP: f64 = 1e4;

/// The first states to be fitted lie at the cut and this many times as far out.
const FAR_SAMPLE: i64 = 1 << 20;

/// The bounded variables, and for each unbounded one whether it is below, at or above its origin: −1, 0 or 1.
///
/// A server is not idle while its queue is long, so only some of these combinations occur.
type Face = Vec<i64>;

/// QV in one state as a linear form, over that state's traffic. It is −QV where V is to rise.
#[derive(Default)]
pub(super) struct Constraint {
    /// The coefficient of each weight.
    pub drifts: Vec<f64>,
    /// Those of h, by phase. The same phase may occur again.
    pub flows: Vec<(usize, f64)>,
}

pub(super) struct Fit {
    weights: Vec<f64>,
    offsets: Vec<f64>,
    /// V falls by this much in each of the constraints. It is negative if there is no such V.
    pub margin: f64,
    /// The constraints that keep the margin from being greater.
    binding: Vec<usize>,
}

/// The V with the greatest margin, unless the linear program is too ill-conditioned.
pub(super) fn fit<'a>(constraints: impl Iterator<Item = &'a Constraint>, weights: usize, phases: usize) -> Option<Fit> {
    let mut problem = Problem::new(OptimizationDirection::Maximize);
    let margin = problem.add_var(1.0, (f64::NEG_INFINITY, 1.0));
    let weights: Vec<_> = (0..weights).map(|_| problem.add_var(0.0, (LEAST_WEIGHT, 1.0))).collect();
    let offsets: Vec<_> = (0..phases).map(|_| problem.add_var(0.0, (0.0, GREATEST_OFFSET))).collect();
    let mut count = 0;
    for Constraint { drifts, flows } in constraints {
        let mut by_phase = vec![0.0; phases];
        flows.iter().for_each(|&(phase, flow)| by_phase[phase] += flow);
        let terms = weights.iter().zip(drifts).chain(offsets.iter().zip(&by_phase));
        let terms = terms.filter(|(_, factor)| **factor != 0.0).map(|(&unknown, &factor)| (unknown, factor));
        problem.add_constraint(Vec::from_iter(terms.chain([(margin, 1.0)])), ComparisonOp::Le, 0.0);
        count += 1;
    }
    problem.add_constraint(Vec::from_iter(weights.iter().map(|&weight| (weight, 1.0))), ComparisonOp::Eq, 1.0);
    let solution = problem.solve().ok()?.into_solution().ok()?;
    let duals = solution.duals()?;
    Some(Fit {
        weights: weights.iter().map(|&weight| solution.var_value(weight)).collect(),
        offsets: offsets.iter().map(|&offset| solution.var_value(offset)).collect(),
        margin: solution.objective(),
        binding: (0..count).filter(|&constraint| duals[constraint] != 0.0).collect(),
    })
}

struct Sample {
    state: Vec<i64>,
    constraint: Constraint,
    traffic: f64,
}

/// What V is to do beyond the cut.
#[derive(Clone, Copy, PartialEq)]
enum Aim {
    Falls,
    /// By a share of the traffic, and in steps of bounded length. The chain is then transient.
    Rises,
}

struct Proof<'a> {
    prober: &'a Prober<'a>,
    aim: Aim,
    effort: Effort<'a>,
    faces: IndexSet<Face>,
    /// The combinations of the bounded variables.
    phases: IndexSet<Vec<i64>>,
}

/// The tops of a cut beyond which some V falls everywhere, if one is found that `is_affordable`.
pub(super) fn prove_stable(prober: &Prober, is_affordable: impl Fn(&[i64]) -> bool) -> Result<Option<Vec<i64>>> {
    let Some(proof) = Proof::new(prober, Aim::Falls)? else { return Ok(None) };
    let Some(lowest) = proof.cut_from(1, &is_affordable)? else { return Ok(None) };
    let raised = prober.axes.iter().zip(&lowest).filter(|(axis, top)| **top > axis.first_top).count();
    if raised == 0 || raised == lowest.len() {
        return Ok(Some(lowest));
    }
    // A solver nearly always doubles the first cut. With that room in the other axes, the raised ones may need less.
    let doubled = |(axis, &top): (&Axis, &i64)| top.max(axis.bottom + 2 * axis.height(axis.first_top) as i64 - 1);
    let volume = Axis::volume(prober.axes, &Vec::from_iter(prober.axes.iter().zip(&lowest).map(doubled)));
    let roomier = proof.cut_from(2, &is_affordable)?;
    Ok(Some(roomier.filter(|tops| is_affordable(tops) && Axis::volume(prober.axes, tops) < volume).unwrap_or(lowest)))
}

/// The tops of a cut beyond which some V rises everywhere, as the work in an overloaded system does.
pub(super) fn prove_unstable(prober: &Prober) -> Result<Option<Vec<i64>>> {
    let Some(proof) = Proof::new(prober, Aim::Rises)? else { return Ok(None) };
    // Most models that get here are stable, and one far cut shows that soonest.
    let Some(far) = proof.cut_from(FAR_SAMPLE, |_| false)? else { return Ok(None) };
    Ok(Some(proof.cut_from(1, |tops| tops.iter().zip(&far).all(|(top, far)| top <= far))?.unwrap_or(far)))
}

impl Fit {
    fn suits(&self, Constraint { drifts, flows }: &Constraint) -> bool {
        let of_weights: f64 = drifts.iter().zip(&self.weights).map(|(drift, weight)| drift * weight).sum();
        let of_offsets: f64 = flows.iter().map(|&(phase, flow)| flow * self.offsets[phase]).sum();
        of_weights + of_offsets <= -self.margin / 2.0
    }
}

impl<'a> Proof<'a> {
    fn new(prober: &'a Prober<'a>, aim: Aim) -> Result<Option<Self>> {
        let effort = Effort::new(EFFORT, &prober.resources.monitor);
        let mut proof = Self { prober, aim, effort, faces: IndexSet::new(), phases: IndexSet::new() };
        Ok(proof.find_faces()?.then_some(proof))
    }

    /// The tops of a cut beyond which some V does as it should. They begin at `scale` times those of the first cut.
    fn cut_from(&self, scale: i64, may_raise_to: impl Fn(&[i64]) -> bool) -> Result<Option<Vec<i64>>> {
        let axes = self.prober.axes;
        let scaled = |scale: i64| {
            Vec::from_iter(axes.iter().map(|axis| axis.bottom + axis.height(axis.first_top) as i64 * scale - 1))
        };
        let mut tops = scaled(scale);
        let corners = [scale, scale * FAR_SAMPLE].into_iter().flat_map(|scale| self.boxes_beyond(&scaled(scale)));
        let samples: Option<Vec<_>> = corners.map(|(_, corner, _)| self.sample(corner)).collect();
        let Some(mut samples) = samples else { return Ok(None) };
        let least_traffic = samples.iter().map(|sample| sample.traffic).fold(f64::INFINITY, f64::min);

        for _ in 0..MOST_FITS {
            samples.retain(|sample| axes.iter().zip(&tops).any(|(axis, &top)| axis.level(&sample.state) > top));
            let constraints = samples.iter().map(|sample| &sample.constraint);
            let Some(fit) = fit(constraints, axes.len(), self.phases.len()) else { break };
            let mut obstacles: Vec<_> = fit.binding.iter().map(|&place| samples[place].state.clone()).collect();
            if fit.margin >= LEAST_MARGIN {
                let Some(failures) = self.failures(&fit, &tops, least_traffic)? else { break };
                if failures.is_empty() {
                    return Ok(Some(tops));
                }
                // Where V does as it should but for rates that are very slow, no other V would do better.
                let (slow, unsuited): (Vec<_>, _) =
                    failures.into_iter().partition(|sample| fit.suits(&sample.constraint));
                obstacles = slow.into_iter().map(|sample| sample.state).collect();
                samples.extend(unsuited);
            }
            let higher = obstacles.iter().map(|state| self.raised_past(&tops, state));
            if let Some(least) =
                higher.min_by(|left, right| Axis::volume(axes, left).total_cmp(&Axis::volume(axes, right)))
            {
                tops = least;
                if !may_raise_to(&tops) {
                    break;
                }
            }
        }
        Ok(None)
    }

    /// Finds a set of faces that holds the start and that no transition leaves, and says whether it could.
    fn find_faces(&mut self) -> Result<bool> {
        let program = self.prober.program;
        let start = StateBox::at((0..program.variables.len()).map(|variable| program.start_of(variable)).collect());
        let stay = Jump { action: 0, rate: Affine::exactly(0.0), updates: Some(Vec::new()) };
        self.faces.extend(self.faces_after(&Region::new(program, &start), &stay).unwrap_or_default());
        let mut closed = 0;
        while let Some(face) = self.faces.get_index(closed) {
            let reached = |region: &Region| -> Option<Vec<Face>> {
                let jumps = region.jumps(self.prober.program);
                let each = jumps.iter().map(|jump| self.faces_after(region, jump));
                Some(each.collect::<Option<Vec<_>>>()?.concat())
            };
            let leaves = |region: &Region| {
                f64::from(reached(region).is_none_or(|faces| faces.iter().any(|face| !self.faces.contains(face))))
            };
            let (_, whole) = self.box_of(face, |_| (0, FARTHEST));
            match whole.search(program, &self.effort, leaves)? {
                Verdict::Holds => closed += 1,
                Verdict::FailsAt(state) if self.faces.len() < MOST_FACES => {
                    let Some(faces) = reached(&Region::new(program, &StateBox::at(state))) else { return Ok(false) };
                    self.faces.extend(faces);
                }
                _ => return Ok(false),
            }
        }
        self.phases = self.faces.iter().map(|face| self.prober.bounded_part(face)).collect();
        Ok(true)
    }

    /// The faces that `jump` may lead to, if it is sound and the bounded variables are known after it.
    fn faces_after(&self, region: &Region, jump: &Jump) -> Option<Vec<Face>> {
        let program = self.prober.program;
        let updates = jump.updates.as_ref().filter(|_| region.is_sound(jump))?;
        let mut faces = vec![Face::new()];
        for (variable, declared) in program.variables.iter().enumerate() {
            let value = updates
                .iter()
                .find(|update| update.0 == variable)
                .map_or(region.variable(variable), |update| &update.1);
            let choices = if declared.max.is_some() {
                value.point().map(|value| value as i64..=value as i64)?
            } else {
                let ((low, high), origin) = (region.bounds(value), program.origin_of(variable));
                (low.ceil() as i64).saturating_sub(origin).signum()
                    ..=(high.floor() as i64).saturating_sub(origin).signum()
            };
            faces =
                faces.iter().flat_map(|face| choices.clone().map(|choice| [&face[..], &[choice]].concat())).collect();
        }
        Some(faces)
    }

    /// The corner and the box of `face` in which the level of each axis that it has is in a range, and above its bottom.
    fn box_of(&self, face: &Face, levels: impl Fn(usize) -> (i64, i64)) -> (Vec<i64>, StateBox) {
        let (mut corner, mut spans) = (face.clone(), Vec::new());
        for (index, axis) in self.prober.axes.iter().enumerate() {
            if face[axis.variable] == 0 {
                corner[axis.variable] = axis.sign * axis.bottom;
            } else if face[axis.variable] == axis.sign {
                let (rise, last) = levels(index);
                let first = axis.bottom + 1 + rise;
                corner[axis.variable] = axis.sign * first;
                spans.push((axis.variable, axis.sign, last - first));
            }
        }
        let along = |states: StateBox, (variable, stride, steps)| states.along(variable, stride, steps);
        (corner.clone(), spans.into_iter().fold(StateBox::at(corner), along))
    }

    /// Boxes that cover all states beyond `tops`, each with its phase and its corner.
    fn boxes_beyond(&self, tops: &[i64]) -> Vec<(usize, Vec<i64>, StateBox)> {
        let mut boxes = Vec::new();
        for face in &self.faces {
            let phase = self.phases.get_index_of(&self.prober.bounded_part(face)).unwrap_or_default();
            for (beyond, axis) in
                self.prober.axes.iter().enumerate().filter(|(_, axis)| face[axis.variable] == axis.sign)
            {
                let (corner, states) = self.box_of(face, |index| match index.cmp(&beyond) {
                    std::cmp::Ordering::Less => (0, tops[index]),
                    std::cmp::Ordering::Equal => (tops[index] - axis.bottom, FARTHEST),
                    std::cmp::Ordering::Greater => (0, FARTHEST),
                });
                boxes.push((phase, corner, states));
            }
        }
        boxes
    }

    /// The phase that `jump` leads to, and what it adds to the height of each axis.
    fn effect(&self, region: &Region, phase: usize, jump: &Jump) -> Option<(usize, Vec<Affine>)> {
        let (mut target, mut steps) = (self.phases[phase].clone(), vec![Affine::exactly(0.0); self.prober.axes.len()]);
        for (variable, value) in jump.updates.as_ref().filter(|_| region.is_sound(jump))? {
            if self.prober.program.variables[*variable].max.is_some() {
                target[*variable] = value.point()? as i64;
            }
            for (axis, step) in self.prober.axes.iter().zip(&mut steps).filter(|(axis, _)| axis.variable == *variable) {
                let bottom = Affine::exactly(axis.bottom as f64);
                let level = |value: &Affine| region.apply(&value.scaled(axis.sign as f64), Binary::Max, &bottom);
                *step = level(value).minus(&level(region.variable(*variable)));
            }
        }
        Some((self.phases.get_index_of(&target)?, steps))
    }

    fn sample(&self, state: Vec<i64>) -> Option<Sample> {
        let region = Region::new(self.prober.program, &StateBox::at(state.clone()));
        let phase = self.phases.get_index_of(&self.prober.bounded_part(&state))?;
        let mut constraint = Constraint { drifts: vec![0.0; self.prober.axes.len()], flows: Vec::new() };
        let (mut traffic, mut exit_rate) = (0.0, 0.0);
        for jump in region.jumps(self.prober.program) {
            let ((target, steps), rate) = (self.effect(&region, phase, &jump)?, jump.rate.point()?);
            for (drift, step) in constraint.drifts.iter_mut().zip(steps) {
                *drift += rate * step.point()?;
                traffic += rate * step.point()?.abs();
            }
            if target != phase {
                constraint.flows.extend([(target, rate), (phase, -rate)]);
                exit_rate += rate;
            }
        }
        let traffic = [traffic, exit_rate, 1.0].into_iter().find(|&scale| scale > 0.0)?;
        let scale = if self.aim == Aim::Falls { traffic } else { -traffic };
        constraint.drifts.iter_mut().for_each(|drift| *drift /= scale);
        constraint.flows.iter_mut().for_each(|(_, flow)| *flow /= scale);
        Some(Sample { state, constraint, traffic })
    }

    /// States beyond `tops` in which V misses its aim, unless the search has to be given up.
    fn failures(&self, fit: &Fit, tops: &[i64], least_traffic: f64) -> Result<Option<Vec<Sample>>> {
        let margin = LEAST_SHARE_OF_MARGIN * fit.margin;
        let mut failures = Vec::new();
        for (phase, _, states) in self.boxes_beyond(tops) {
            let excess = |region: &Region| {
                let mut drift = Affine::exactly(margin * least_traffic);
                for jump in region.jumps(self.prober.program) {
                    let Some((target, steps)) = self.effect(region, phase, &jump) else { return f64::INFINITY };
                    let of_phase = Affine::exactly(fit.offsets[target] - fit.offsets[phase]);
                    let mut change = steps
                        .iter()
                        .zip(&fit.weights)
                        .fold(of_phase, |sum, (step, &weight)| sum.plus(&step.scaled(weight)));
                    if self.aim == Aim::Rises {
                        let lengths = steps.iter().map(|step| Some(step.point()?.abs()));
                        let Some(length) = lengths.sum::<Option<f64>>().filter(|&length| length <= LONGEST_STEP) else {
                            return f64::INFINITY;
                        };
                        change = Affine::exactly(margin * length).minus(&change);
                    }
                    drift = drift.plus(&region.apply(&jump.rate, Binary::Multiply, &change));
                }
                region.bounds(&drift).1
            };
            match states.search(self.prober.program, &self.effort, excess)? {
                Verdict::Holds => {}
                Verdict::FailsAt(state) => failures.push(self.sample(state)),
                Verdict::UndecidedAt(_) => return Ok(None),
            }
        }
        Ok(failures.into_iter().collect())
    }

    /// A cut above `tops` that holds `state`.
    fn raised_past(&self, tops: &[i64], state: &[i64]) -> Vec<i64> {
        let raise = |(axis, &top): (&Axis, &i64)| match axis.level(state) {
            level if level > top => axis.bottom + (axis.height(level) * CUT_GROWTH) as i64,
            _ => top,
        };
        self.prober.axes.iter().zip(tops).map(raise).collect()
    }
}
