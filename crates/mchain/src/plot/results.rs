//! The pictures of a solution and of a comparison.

use mchain_core::{NEGLIGIBLE, Result};
use mchain_solve::Solution;
use mchain_split::Comparison;

use super::{Axis, Chart, Picture, Scale, Scales, Series};

/// The most panels of variables or of measures in one picture.
pub(super) const MOST_PANELS: usize = 24;
/// The most bars in one panel.
const MOST_BARS: usize = 16;
/// Positive values that span about three decades or more get a logarithmic axis, unless they are a distribution.
const WIDE_SPAN: f64 = 999.0;
/// The share of its peak below which the tail of an unbounded variable cannot be seen on a linear axis.
pub(super) const INVISIBLE: f64 = 1e-3;

/// A value at a position, and its error.
type Point = (f64, f64, f64);

impl Picture {
    /// The marginal of each of `variables`, which may be expressions, or of all if none is named, or else the distribution itself.
    ///
    /// Each of [`Solution::passage_curves`] and [`Solution::time_curves`] gets a chart too. The scales are linear unless
    /// others are chosen, but for time where a measure settles early.
    pub fn of_solution(solution: &Solution, variables: &[String], scales: Scales) -> Result<Self> {
        // Variables that change places in a lumped chain have one distribution, which is drawn once.
        let is_first =
            |variable: usize| solution.chain().variables().is_some_and(|all| all.peers(variable)[0] == variable);
        let names = solution.chain().variable_names().into_iter().enumerate();
        let all: Vec<_> = names.filter(|&(variable, _)| is_first(variable)).map(|(_, name)| name).collect();
        let variables = if variables.is_empty() { &all } else { variables }.iter().take(MOST_PANELS);
        let mut charts = variables.map(|name| marginal(solution, name, scales)).collect::<Result<Vec<_>>>()?;
        if charts.is_empty() {
            charts.push(distribution(solution, scales));
        }
        let time = if solution.chain().is_discrete() { "t, in steps" } else { "t" };
        charts.extend(solution.passage_curves().map(|(name, points)| Chart {
            title: format!("Tail of {name}"),
            x: Axis::new(time, scales.x.unwrap_or(Scale::Linear)),
            y: probability_axis("P(T > t)", scales),
            series: vec![Series::line(name, points.iter().copied())],
        }));
        let courses = solution.time_curves().filter(|(_, points)| points.len() > 1).take(MOST_PANELS);
        charts.extend(super::times::charts(&Vec::from_iter(courses), time, scales));
        Ok(Self::new(charts).titled(solution.chain().title()))
    }

    /// The convergence factor against ω if several were tried, and otherwise by splitting.
    pub fn of_comparison(comparison: &Comparison, scales: Scales) -> Self {
        let groups: Vec<_> = comparison.rows().chunk_by(|a, b| a.splitting() == b.splitting()).collect();
        let y = Axis::new("convergence factor (lower is faster)", scales.y.unwrap_or(Scale::Linear));
        if groups.iter().all(|rows| rows.len() == 1) {
            return Self::new(vec![Chart {
                title: "Convergence factor by splitting".into(),
                x: Axis::of_categories(
                    "splitting",
                    groups.iter().map(|rows| rows[0].splitting().to_string()).collect(),
                ),
                y: Axis { from_zero: true, ..y },
                series: vec![Series::bars(counted(groups.iter().map(|rows| rows[0].factor())))],
            }]);
        }
        // Far above 1 a factor only says "diverges", and would flatten the rest.
        let least = comparison.rows().iter().map(|row| row.factor()).fold(f64::INFINITY, f64::min);
        let ceiling = if least < 1.0 { 1.0 + 0.3 * (1.0 - least) } else { f64::INFINITY };
        let series = groups.iter().map(|rows| {
            let points = rows.iter().map(|row| (row.omega(), row.factor())).filter(|point| point.1 <= ceiling);
            Series::line(rows[0].splitting().to_string(), points)
        });
        let x = Axis::new("ω", scales.x.unwrap_or(Scale::Linear));
        Self::new(vec![Chart { title: "Convergence factor against ω".into(), x, y, series: series.collect() }])
    }
}

fn marginal(solution: &Solution, name: &str, scales: Scales) -> Result<Chart> {
    let (marginal, errors) = (solution.marginal(name)?, solution.marginal_errors(name)?);
    let probabilities = marginal.probabilities();
    let mut count = probabilities.len();
    let is_expression = !solution.chain().variable_names().iter().any(|variable| variable == name);
    let may_be_unbounded = solution.cuts().iter().any(|(unbounded, _)| is_expression || unbounded == name);
    if scales.y != Some(Scale::Logarithmic) && may_be_unbounded {
        let least = INVISIBLE * probabilities.iter().copied().fold(0.0, f64::max);
        count = probabilities.iter().rposition(|&probability| probability >= least).map_or(count, |last| last + 1);
    }
    let points = (0..count).map(|place| (marginal.values()[place] as f64, probabilities[place], errors[place]));
    Ok(over_numbers(format!("Distribution of {name}"), name, points, scales))
}

fn distribution(solution: &Solution, scales: Scales) -> Chart {
    let (pi, title) = (solution.pi(), "Stationary distribution".to_owned());
    let point = |(position, state): (f64, usize)| (position, pi[state], solution.entry_error(state));
    let Some(names) = solution.chain().names() else {
        return over_numbers(title, "state", counted(0..pi.len()).map(point), scales);
    };
    let mut states: Vec<usize> = (0..pi.len()).collect();
    if states.len() > MOST_BARS {
        states.sort_by(|&a, &b| pi[b].total_cmp(&pi[a]));
        states.truncate(MOST_BARS);
    }
    let y = probability_axis("probability", scales);
    Chart {
        title: if states.len() < pi.len() { format!("The {MOST_BARS} most likely states") } else { title },
        x: Axis::of_categories("state", states.iter().map(|&state| names[state].clone()).collect()),
        series: vec![Series::bars(visible(counted(states).map(point), &y))],
        y,
    }
}

/// A distribution over whole numbers: bars if they are few and close, as phases are, and otherwise a line.
fn over_numbers(title: String, label: &str, points: impl Iterator<Item = Point>, scales: Scales) -> Chart {
    let (x, y) = (Axis::new(label, scales.x.unwrap_or(Scale::Linear)), probability_axis("probability", scales));
    let points = visible(points, &y);
    let span = points.first().zip(points.last()).map_or(0.0, |(first, last)| last.0 - first.0);
    let are_few = span < MOST_BARS as f64 && !x.is_logarithmic();
    Chart { title, x, y, series: vec![if are_few { Series::bars(points) } else { Series::line(label, points) }] }
}

pub(super) fn probability_axis(label: &str, scales: Scales) -> Axis {
    Axis { from_zero: true, ..Axis::new(label, scales.y.unwrap_or(Scale::Linear)) }
}

pub(super) fn scale_for(mut values: impl Iterator<Item = f64> + Clone) -> Scale {
    let positive = values.clone().filter(|&value| value > 0.0);
    let is_wide = positive.clone().fold(0.0, f64::max) > WIDE_SPAN * positive.fold(f64::INFINITY, f64::min);
    if is_wide && values.all(|value| value >= 0.0) { Scale::Logarithmic } else { Scale::Linear }
}

/// Whether a value has a place on `axis`. On a logarithmic one, that of a value with no right digit would be its error's.
pub(super) fn is_visible(value: f64, error: f64, axis: &Axis) -> bool {
    !axis.is_logarithmic() || value > (2.0 * error).max(NEGLIGIBLE)
}

fn visible(points: impl Iterator<Item = Point>, y: &Axis) -> Vec<(f64, f64)> {
    points.filter(|&(_, value, error)| is_visible(value, error, y)).map(|(x, value, _)| (x, value)).collect()
}

fn counted<T>(items: impl IntoIterator<Item = T>) -> impl Iterator<Item = (f64, T)> {
    items.into_iter().enumerate().map(|(index, item)| (index as f64, item))
}
