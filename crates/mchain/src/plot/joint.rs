//! The picture of a joint distribution.

use std::ops::Range;

use mchain_core::Result;
use mchain_solve::Solution;

use super::results::{INVISIBLE, is_visible, probability_axis};
use super::{Axis, Chart, Picture, Scale, Scales, Series};

impl Picture {
    /// A heat map of [`Solution::joint`], with `x` across and `y` up. `scales.y` is the scale of the colours.
    ///
    /// On a linear scale it leaves out the outer values, where every probability is too small to have a colour.
    pub fn of_joint(solution: &Solution, x: &str, y: &str, scales: Scales) -> Result<Self> {
        let (joint, errors) = (solution.joint(x, y)?, solution.joint_errors(x, y)?);
        let ([xs, ys], probabilities) = (joint.values(), joint.probabilities());
        let colours = probability_axis("probability", scales);
        let peak = probabilities.iter().flatten().copied().fold(0.0, f64::max);
        let shows = |row: usize, column: usize| {
            let probability = probabilities[row][column];
            is_visible(probability, errors[row][column], &colours)
                && (colours.is_logarithmic() || probability >= INVISIBLE * peak)
        };
        let rows = span(xs.len(), |row| (0..ys.len()).any(|column| shows(row, column)));
        let columns = span(ys.len(), |column| (0..xs.len()).any(|row| shows(row, column)));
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

/// From the first of `count` places that `shows` to the last.
fn span(count: usize, shows: impl Fn(usize) -> bool) -> Range<usize> {
    let first = (0..count).find(|&place| shows(place)).unwrap_or(0);
    first..(0..count).rfind(|&place| shows(place)).map_or(count, |last| last + 1)
}
