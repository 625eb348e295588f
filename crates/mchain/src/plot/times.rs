//! The charts of measures against time.

use super::{Axis, Chart, Scale, Scales, Series};

/// A curve that has at most this share of its change left, after this share of its time, looks like a step on a linear axis.
const LEFT_TO_CHANGE: f64 = 0.05;
const EARLY: f64 = 0.05;
/// A curve that changes by less than this share of its size does so only by its errors.
const FLAT: f64 = 1e-6;

/// The points of a curve, which ascend in time from 0.
type Points = [(f64, f64)];

/// A chart for each of some named `curves`. They share the scale of their time.
pub(super) fn charts(curves: &[(&str, &Points)], time_label: &str, scales: Scales) -> Vec<Chart> {
    let is_early = |(_, points): &(&str, &Points)| {
        !is_flat(points) && change_after(points, EARLY) < LEFT_TO_CHANGE * change_after(points, 0.0)
    };
    let scale = scales.x.unwrap_or(if curves.iter().any(is_early) { Scale::Logarithmic } else { Scale::Linear });
    let chart = |&(name, points): &(&str, &Points)| {
        let y = Axis { from_zero: is_flat(points), ..Axis::new(name, scales.y.unwrap_or(Scale::Linear)) };
        let line = Series::line(name, points.iter().copied());
        Chart::new(format!("{name} against time"), Axis::new(time_label, scale), y, vec![line])
    };
    curves.iter().map(chart).collect()
}

fn is_flat(points: &Points) -> bool {
    points.iter().all(|point| (point.1 - points[0].1).abs() <= FLAT * point.1.abs())
}

/// How far a curve is from its last value at most, after a `share` of its time.
fn change_after(points: &Points, share: f64) -> f64 {
    let (end, last) = points.last().copied().unwrap_or_default();
    points.iter().filter(|point| point.0 >= share * end).map(|point| (point.1 - last).abs()).fold(0.0, f64::max)
}
