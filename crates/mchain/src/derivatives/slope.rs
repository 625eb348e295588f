//! The slope of one measure through a few evenly spaced points, and its error.

use mchain_core::{MeasureValue, Offset};

/// The error allowed in an elasticity, relative to 1 or to itself if that is more.
pub(super) const ALLOWED: f64 = 1e-5;
/// What a measure may lose to the rounding of the model's own numbers, relative to its size.
const ROUNDING: f64 = 16.0 * f64::EPSILON;
/// An error below this needs no warning.
const NEGLIGIBLE: f64 = 1e-280;

#[derive(Clone, Copy, Debug)]
pub(super) struct Slope {
    pub value: f64,
    /// The size of what was differenced: the measure, or its offset.
    pub size: f64,
    /// The error from a bend or a kink between the points, and that from their own errors.
    pub bend: f64,
    pub noise: f64,
}

/// A value and its error.
type Point = (f64, f64);

impl Slope {
    /// The slope at the one at `place` among `measures` that are a `step` apart, where the number is `number`.
    ///
    /// A rare event's measure is more like an exponential than a polynomial, so its logarithm is tried too.
    pub(super) fn through(measures: &[&MeasureValue], place: usize, step: f64, number: f64) -> Self {
        let shares_anchor = measures.iter().all(|measure| measure.finest().anchor == measures[0].finest().anchor);
        let form = if shares_anchor { MeasureValue::finest } else { MeasureValue::plain };
        let Offset { value: centre, magnitude: size, .. } = form(measures[place]);
        let point = |Offset { value, error, magnitude, .. }| (value, error + ROUNDING * magnitude);
        let points: Vec<Point> = measures.iter().map(|measure| point(form(measure))).collect();
        let logarithm = |&(value, error): &Point| (centre * (value / centre).ln(), error * (centre / value));
        let plain = Self::of_polynomial(&points, place, step, size);
        let best = plain.better(Self::of_polynomial(&Vec::from_iter(points.iter().map(logarithm)), place, step, size));
        // The rates are rounded, which moves each point as a change in the number's last place would.
        Self { noise: best.noise + (best.value * (f64::EPSILON * number / step)).abs(), ..best }
    }

    fn of_polynomial(points: &[Point], place: usize, step: f64, size: f64) -> Self {
        // Newton's form: the differences of each order, times the slope of x(x − 1)… / k! at the place.
        let mut differences: Vec<f64> = points.iter().map(|point| point.0).collect();
        let (mut value, mut binomial, mut slope) = (0.0, 1.0, 0.0);
        for order in 1..points.len() {
            differences = differences.windows(2).map(|pair| pair[1] - pair[0]).collect();
            let factor = (place as f64 - (order - 1) as f64) / order as f64;
            (binomial, slope) = (binomial * factor, slope * factor + binomial / order as f64);
            value += differences[0] * slope;
        }
        // The highest difference is the jump in slope at a kink, and more than what the next would add on a curve.
        let mut bend = differences[0].abs();
        // On a curve that is nearly even the third can vanish by chance, so the fourth is guessed from the second.
        let second = points.get(3).map_or(0.0, |_| (points[0].0 - 2.0 * points[1].0 + points[2].0).abs());
        if second < size {
            bend += second / size * second;
        }
        let noise = 2.0 * points.iter().map(|point| point.1).fold(0.0, f64::max) / step;
        Self { value: value / step, size, bend: bend / step, noise }
    }

    pub(super) fn error(self) -> f64 {
        self.bend + self.noise
    }

    /// Whether the elasticity of a `measure` by `number` is right to [`ALLOWED`]. One with no value has none to doubt.
    pub(super) fn is_sure(self, measure: f64, number: f64) -> bool {
        let unit = if number == 0.0 { 1.0 } else { number.abs() };
        measure.is_nan() || self.error() <= ALLOWED * (measure.abs() / unit).max(self.value.abs()) + NEGLIGIBLE
    }

    pub(super) fn agrees_with(self, other: Self) -> bool {
        (self.value - other.value).abs() <= self.error() + other.error()
    }

    pub(super) fn better(self, other: Self) -> Self {
        if other.error() < self.error() { other } else { self }
    }
}
