//! The picture of a joint distribution.

use std::ops::Range;

use mchain_core::Result;
use mchain_solve::Solution;

use super::results::{INVISIBLE, is_visible, probability_axis};
use super::{Axis, Chart, Picture, Scale, Scales, Series};

impl Picture {
    /// A heat map of [`Solution::joint`], with `x` across and `y` up. `scales.y` is the scale of the colours.
    ///
    /// On a linear scale it leaves out the outer values, whose probabilities are too small to have a colour.
    pub fn of_joint(solution: &Solution, x: &str, y: &str, scales: Scales) -> Result<Self> {
        let (joint, errors) = (solution.joint(x, y)?, solution.joint_errors(x, y)?);
        let ([xs, ys], probabilities) = (joint.values(), joint.probabilities());
        let colours = probability_axis("probability", scales);
        let rows = span(probabilities.iter().map(|row| row.iter().sum()).collect(), &colours);
        let columns =
            span((0..ys.len()).map(|column| probabilities.iter().map(|row| row[column]).sum()).collect(), &colours);
        let cells = rows.flat_map(|row| columns.clone().map(move |column| (row, column))).map(|(row, column)| {
            let (probability, error) = (probabilities[row][column], errors[row][column]);
            // A pair that no state has is left blank.
            let is_shown = (probability > 0.0 || error > 0.0) && is_visible(probability, error, &colours);
            ((xs[row] as f64, ys[column] as f64), if is_shown { probability } else { f64::NAN })
        });
        let series = Series::cells(cells, colours.clone());
        let (across, up) = (Axis::new(x, scales.x.unwrap_or(Scale::Linear)), Axis::linear(y));
        let chart = Chart::new(format!("Joint distribution of {x} and {y}"), across, up, vec![series]);
        Ok(Self::new(vec![chart]).titled(solution.chain().title()))
    }
}

/// The places from the first to the last whose `marginal` probability can be seen on the axis of the `colours`.
fn span(marginal: Vec<f64>, colours: &Axis) -> Range<usize> {
    let least = if colours.is_logarithmic() { 0.0 } else { INVISIBLE * marginal.iter().copied().fold(0.0, f64::max) };
    let first = marginal.iter().position(|&probability| probability > least).unwrap_or(0);
    first..marginal.iter().rposition(|&probability| probability > least).map_or(first, |last| last + 1)
}
