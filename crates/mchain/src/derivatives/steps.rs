//! The search for the step that suits each measure.
//!
//! A step that is too long for a measure gives a slope that is far too small, and an error as small. So the errors of
//! two steps cannot choose between them. The longest step over which the measure is *straight* is found first, and a
//! longer one counts only if it agrees. Steps come from one ladder, so that the measures share their solves.

use std::collections::{BTreeMap, HashMap};

use mchain_core::{Error, MeasureValue, NEGLIGIBLE, Result};

use super::slope::{ALLOWED, Slope};

/// Each rung of a ladder is this many times the one below. Rung 0 is its unit.
const RUNG: f64 = 32.0;
/// The rung to start from, and the highest that measures with larger errors start from.
const USUAL_RUNG: i32 = -4;
const COARSE_RUNG: i32 = -2;
/// The lowest and the highest rung, where the unit is about the number. The lowest changes only its last few bits.
const RUNGS: (i32, i32) = (-9, -1);
/// Likewise where the number is 0 or next to it, and so gives no scale. The unit is then 1.
const RUNGS_AT_ZERO: (i32, i32) = (-130, 8);
/// A number below this may be as good as 0 to a measure.
const NEXT_TO_ZERO: f64 = 1e-3;
/// The first step, relative to the number, is about this many times the measures' relative error.
const STEP_PER_NOISE: f64 = 1e6;
/// The most by which the points' errors alone can make the bend exceed the noise.
const BEND_PER_NOISE: f64 = 4.0;
/// Where the number gives no scale, a step may change a measure by at most this share of itself.
const MOST_CHANGE: f64 = 1e-3;
/// A longer step is tried for a slope whose error is above this share of it.
const PRECISE: f64 = 1e-4;

/// The step that a `number` is first changed by.
pub(super) fn usual_step(number: f64) -> f64 {
    Ladder::of(number).step(USUAL_RUNG)
}

/// The steps that may be taken. Each is a power of two, so that adding it to the number is exact.
#[derive(Clone, Copy, PartialEq)]
enum Ladder {
    /// In units of about the number.
    Scaled(f64),
    /// In units of 1.
    Unscaled,
}

impl Ladder {
    fn of(number: f64) -> Self {
        if number == 0.0 { Self::Unscaled } else { Self::Scaled(number.abs().log2().round().exp2()) }
    }

    fn step(self, rung: i32) -> f64 {
        RUNG.powi(rung) * if let Self::Scaled(unit) = self { unit } else { 1.0 }
    }

    fn rungs(self) -> (i32, i32) {
        if self == Self::Unscaled { RUNGS_AT_ZERO } else { RUNGS }
    }
}

/// Gives the measures, in the order of the centre's, at another value of the number.
type Solve<'a> = &'a mut dyn FnMut(f64) -> Result<Vec<MeasureValue>>;

/// The measures around one value of a number, each point solved when it is first needed.
pub(super) struct Steps<'a> {
    number: f64,
    ladder: Ladder,
    /// The multiples of a step to solve at, in order.
    sides: [i32; 3],
    centre: &'a [MeasureValue],
    first_rung: i32,
    solve: Solve<'a>,
    /// By the bits of the number. It is `None` where the model has no solution.
    points: HashMap<u64, Option<Vec<MeasureValue>>>,
}

/// A measure's slope over one step.
#[derive(Clone, Copy)]
struct Trial {
    slope: Slope,
    is_straight: bool,
}

impl<'a> Steps<'a> {
    /// `noise` is the greatest relative error of the measures.
    pub(super) fn new(number: f64, sides: [i32; 3], centre: &'a [MeasureValue], noise: f64, solve: Solve<'a>) -> Self {
        let first_rung = ((STEP_PER_NOISE * noise).log(RUNG).round() as i32).clamp(USUAL_RUNG, COARSE_RUNG);
        Self { number, ladder: Ladder::of(number), sides, centre, first_rung, solve, points: HashMap::new() }
    }

    pub(super) fn slope_of(&mut self, measure: usize) -> Result<Slope> {
        let near = self.on_ladder(measure)?;
        let is_tiny = self.number != 0.0 && self.number.abs() < NEXT_TO_ZERO;
        if !(is_tiny && near.noise > (PRECISE * near.value.abs()).max(near.bend / BEND_PER_NOISE)) {
            return Ok(near);
        }
        // The number hardly moves the measure, so steps that are longer than it are tried.
        let own = (self.ladder, self.sides);
        (self.ladder, self.sides) =
            (Ladder::Unscaled, [1, 2, 3].map(|multiple| multiple * self.number.signum() as i32));
        let far = if self.moves(measure, near)? { self.on_ladder(measure)? } else { near };
        (self.ladder, self.sides) = own;
        Ok(if far.error() <= PRECISE * far.value.abs() && far.agrees_with(near) { far } else { near })
    }

    fn on_ladder(&mut self, measure: usize) -> Result<Slope> {
        let first = self.trial(measure, self.first_rung)?;
        match first {
            Some(first) if first.is_straight => self.lengthened(measure, first.slope),
            _ if self.centre[measure].value.is_nan() => Ok(Self::NONE),
            _ => self.shortened(measure, first),
        }
    }

    const NONE: Slope = Slope { value: f64::NAN, size: f64::NAN, bend: f64::NAN, noise: f64::NAN };

    /// The slope of a measure that is not straight over the `first` step.
    fn shortened(&mut self, measure: usize, first: Option<Trial>) -> Result<Slope> {
        let (mut bent_rung, mut bent) = (self.first_rung, first.map(|first| first.slope));
        let (mut straight, mut stride): (Option<(i32, Slope)>, _) = (None, 1);
        // Go down by doubling strides until it is straight, and then bisect for the longest such step.
        loop {
            let rung = match straight {
                Some((rung, slope)) if rung + 1 == bent_rung || slope.error() <= ALLOWED / RUNG * slope.value.abs() => {
                    break;
                }
                Some((rung, _)) => rung.midpoint(bent_rung),
                None if bent_rung == self.ladder.rungs().0 => break,
                None => (bent_rung - stride).max(self.ladder.rungs().0),
            };
            match self.trial(measure, rung)? {
                Some(Trial { slope, is_straight: true }) => straight = Some((rung, slope)),
                trial => (bent_rung, bent) = (rung, trial.map(|trial| trial.slope)),
            }
            stride *= 2;
        }
        let first = first.map_or(Self::NONE, |first| first.slope);
        let Some((_, straight)) = straight else {
            return Ok(Slope { bend: f64::INFINITY, noise: 0.0, ..first });
        };
        // Where nothing moves at all, the model may have rounded the step away, as in 1 − exp(−x).
        let is_still = straight.value == 0.0 && straight.bend == 0.0;
        if is_still && first.error() < ALLOWED * first.value.abs() && !first.agrees_with(straight) {
            return Ok(Slope { bend: first.value.abs(), ..first });
        }
        Ok(bent.filter(|bent| bent.agrees_with(straight)).map_or(straight, |bent| straight.better(bent)))
    }

    /// The slope of a measure that is straight over the first step, from a longer one if its errors drown that.
    fn lengthened(&mut self, measure: usize, mut best: Slope) -> Result<Slope> {
        for rung in self.first_rung + 1..=self.ladder.rungs().1 {
            let is_sure = best.is_sure(self.centre[measure].value, self.number);
            // Past the usual ladder a model soon stops making sense, so only a slope that shows already goes on.
            let is_lost = rung > RUNGS.1 && best.error() >= best.value.abs();
            if is_lost || (is_sure && (best.error() <= PRECISE * best.value.abs() || !self.moves(measure, best)?)) {
                break;
            }
            match self.trial(measure, rung)? {
                Some(Trial { slope, .. }) if slope.agrees_with(best) && slope.error() < best.error() => best = slope,
                _ => break,
            }
        }
        Ok(best)
    }

    /// Whether a measure depends on the number at all. If its `slope` does not show that, one far point is asked.
    fn moves(&mut self, measure: usize, slope: Slope) -> Result<bool> {
        if slope.value.abs() > slope.error() {
            return Ok(true);
        }
        let key = self.visit(RUNGS.1, self.sides[0])?;
        let Some(far) = &self.points[&key] else { return Ok(false) };
        let chord = Slope::through(&[&self.centre[measure], &far[measure]], 0, self.ladder.step(RUNGS.1), self.number);
        Ok(chord.value.abs() > chord.noise)
    }

    /// A measure's slope over the step of `rung`, unless the model has no solution that far away.
    fn trial(&mut self, measure: usize, rung: i32) -> Result<Option<Trial>> {
        let step = self.ladder.step(rung);
        // A number that has a neighbour on each side gives a scale, within which a slight bend hides nothing.
        let has_scale = self.ladder != Ladder::Unscaled && self.sides[0] == -self.sides[1];
        let mut slope = Self::NONE;
        for count in if has_scale { 2 } else { 3 }..=3 {
            let (sides, mut points) = (self.sides, BTreeMap::from([(0, &self.centre[measure])]));
            let keys: Vec<_> =
                sides[..count].iter().map(|&multiple| self.visit(rung, multiple)).collect::<Result<_>>()?;
            for (multiple, key) in sides.into_iter().zip(keys) {
                let Some(point) = &self.points[&key] else { return Ok(None) };
                points.insert(multiple, &point[measure]);
            }
            let place = points.range(..0).count();
            slope = Slope::through(&Vec::from_iter(points.into_values()), place, step, self.number);
            if has_scale && slope.bend <= ALLOWED / 2.0 * slope.value.abs() {
                return Ok(Some(Trial { slope, is_straight: true }));
            }
            if slope.bend <= slope.noise {
                break;
            }
        }
        let is_short = self.ladder != Ladder::Unscaled
            || slope.size <= NEGLIGIBLE
            || slope.value.abs() * step <= MOST_CHANGE * slope.size;
        Ok(Some(Trial { slope, is_straight: is_short && slope.bend <= BEND_PER_NOISE * slope.noise }))
    }

    /// Solves at a multiple of a rung's step, unless that has been done, and returns the point's key.
    ///
    /// Only the first step must have a solution.
    fn visit(&mut self, rung: i32, multiple: i32) -> Result<u64> {
        let number = self.number + f64::from(multiple) * self.ladder.step(rung);
        let is_first = rung == self.first_rung && self.ladder == Ladder::of(self.number);
        if !self.points.contains_key(&number.to_bits()) {
            let measures = match (self.solve)(number) {
                Err(Error::Input(_) | Error::NotConverged(_) | Error::TooLarge(_)) if !is_first => None,
                solved => Some(solved?),
            };
            self.points.insert(number.to_bits(), measures);
        }
        Ok(number.to_bits())
    }
}
