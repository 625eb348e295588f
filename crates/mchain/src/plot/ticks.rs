//! The range of an axis, and its ticks.

use std::ops::Range;

use mchain_core::text;
use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, Ranged, ValueFormatter};
use plotters::coord::types::RangedCoordf64;

use super::Axis;

/// An axis with its ticks. A logarithmic one holds exponents, so that 1e-300 needs no special care.
#[derive(Clone)]
pub(super) struct Ruler {
    pub(super) range: Range<f64>,
    pub(super) ticks: Vec<(f64, String)>,
    /// Whether it runs from the top down, as a list of names does.
    is_reversed: bool,
}

impl Ruler {
    /// A ruler over `positions` with `room` beyond each end, whose labels take at most this many `letters` in a row.
    ///
    /// Without a number of letters the labels stand above each other.
    pub(super) fn over(axis: &Axis, positions: &[f64], room: [f64; 2], letters: Option<usize>) -> Self {
        if !axis.categories.is_empty() {
            let count = axis.categories.len();
            let step = letters.map_or(1, |letters| count.div_ceil(letters / 10));
            let width = letters.map_or(28, |letters| letters * step / count - 2);
            let ticks =
                (0..count).step_by(step).map(|at| (at as f64, printable(&axis.categories[at], width))).collect();
            return Self { range: -0.6..count as f64 - 0.4, ticks, is_reversed: letters.is_none() };
        }
        let bounds = positions.iter().map(|&position| (position, position)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
        let (mut least, mut greatest) = bounds.unwrap_or((0.0, 1.0));
        if axis.is_logarithmic() && greatest - least > 0.7 {
            (least, greatest) = (least.floor(), greatest.ceil());
        }
        let is_grounded = axis.from_zero && !axis.is_logarithmic() && least >= 0.0;
        let least = if is_grounded { 0.0 } else { least };
        let (spread, size) = (greatest - least, least.abs().max(greatest.abs()));
        let margin = match () {
            () if size < 1e-290 => 0.5,
            () if spread <= 1e-9 * size => 0.05 * size,
            () => 0.03 * spread,
        };
        let range = if is_grounded { 0.0 } else { least - margin.max(room[0]) }..greatest + margin.max(room[1]);
        let is_whole = match axis.is_logarithmic() {
            true => spread >= 2.0,
            false => !axis.from_zero && size < 1e15 && positions.iter().all(|position| position.fract() == 0.0),
        };
        let mut candidates = (2..=10).rev().map(|most| ticks(axis, &range, most, is_whole));
        let fits = |ticks: &Vec<_>| letters.is_none_or(|letters| ticks.len() * (longest(ticks) + 2) <= letters);
        Self { ticks: candidates.find(fits).unwrap_or_default(), range, is_reversed: false }
    }

    /// This ruler over another `range`, with the ticks that lie in it.
    pub(super) fn cropped_to(mut self, range: Range<f64>) -> Self {
        self.ticks.retain(|tick| range.contains(&tick.0));
        Self { range, ..self }
    }

    /// The letters of the longest label.
    pub(super) fn width(&self) -> usize {
        longest(&self.ticks)
    }
}

fn longest(ticks: &[(f64, String)]) -> usize {
    ticks.iter().map(|tick| tick.1.chars().count()).max().unwrap_or(0)
}

/// At most about `most` round positions, with their labels.
fn ticks(axis: &Axis, range: &Range<f64>, most: usize, is_whole: bool) -> Vec<(f64, String)> {
    if axis.is_logarithmic() && !is_whole {
        let values = round_numbers(&(10_f64.powf(range.start)..10_f64.powf(range.end)), most, false);
        let within_decades = (-1..3).flat_map(|decade| {
            [1.0, 2.0, 5.0].map(|digit| digit * 10_f64.powf(range.start.floor() + f64::from(decade)))
        });
        let values = if range.end - range.start > 0.9 { within_decades.collect() } else { values };
        return values
            .into_iter()
            .map(|value| (value.log10(), text::number(value)))
            .filter(|tick| range.contains(&tick.0))
            .collect();
    }
    let label = |position: f64| match axis.is_logarithmic() {
        true if position.abs() > 3.5 => format!("1e{position:.0}"),
        true => text::number(10_f64.powf(position)),
        false if range.end.abs().max(range.start.abs()) >= 1e6 && position != 0.0 => {
            text::number(position).parse().map_or_else(|_| String::new(), |position: f64| format!("{position:e}"))
        }
        false => text::number(position),
    };
    round_numbers(range, most, is_whole).into_iter().map(|position| (position, label(position))).collect()
}

fn round_numbers(range: &Range<f64>, most: usize, are_whole: bool) -> Vec<f64> {
    let least_step = (range.end - range.start) / most as f64;
    let decade = 10_f64.powf(least_step.log10().floor());
    let step = [1.0, 2.0, 5.0].map(|digit| digit * decade).into_iter().find(|&step| step >= least_step);
    let step = step.unwrap_or(10.0 * decade).max(if are_whole { 1.0 } else { 0.0 });
    let first = (range.start / step).ceil();
    (0..=most).map(|index| (first + index as f64) * step + 0.0).filter(|&tick| tick <= range.end).collect()
}

/// Shortens a text, and drops what XML cannot hold. The backend escapes the rest.
pub(super) fn printable(text: &str, most: usize) -> String {
    let is_barred = |letter: char| letter.is_control() || matches!(letter, '\u{FFFE}' | '\u{FFFF}');
    let shown = text.chars().map(|letter| if is_barred(letter) { ' ' } else { letter });
    shown.take(most).chain(text.chars().nth(most).map(|_| '…')).collect()
}

impl Ranged for Ruler {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (from, to): (i32, i32)) -> i32 {
        RangedCoordf64::from(self.range()).map(value, if self.is_reversed { (to, from) } else { (from, to) })
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        self.ticks.iter().map(|tick| tick.0).filter(|_| !hint.weight().allow_light_points()).collect()
    }

    fn range(&self) -> Range<f64> {
        self.range.clone()
    }
}

impl ValueFormatter<f64> for Ruler {
    fn format_ext(&self, position: &f64) -> String {
        self.ticks.iter().find(|tick| tick.0 == *position).map(|tick| tick.1.clone()).unwrap_or_default()
    }
}
