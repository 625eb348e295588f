//! What each command's `--plot` shows.

use mchain::plot::{Axis, Chart, Series};
use mchain::{Comparison, Result, Solution, SweepPoint, SweepTable};

/// The most panels in one picture.
const MOST_PANELS: usize = 24;
/// The most states that are named along an axis.
const NAMED_STATES: usize = 16;
/// Positive values that span more than this ratio get a logarithmic axis.
const WIDE_SPAN: f64 = 1e3;

fn axis_for(label: &str, values: impl Iterator<Item = f64> + Clone) -> Axis {
    let positive = values.clone().filter(|&value| value > 0.0);
    let is_wide = positive.clone().fold(0.0, f64::max) > WIDE_SPAN * positive.fold(f64::INFINITY, f64::min);
    if is_wide && values.into_iter().all(|value| value >= 0.0) { Axis::logarithmic(label) } else { Axis::linear(label) }
}

/// The marginal of each of `variables`, or the distribution itself if there are none.
pub fn marginals(solution: &Solution, variables: &[String]) -> Result<Vec<Chart>> {
    // An iterative result says nothing about probabilities below its error.
    let floor = if solution.method() == mchain::Method::Gth { 1e-290 } else { solution.error() };
    let chart = |title: String, x: Axis, name: String, points: Vec<(f64, f64)>| {
        let y = Axis { from_zero: true, ..axis_for("probability", points.iter().map(|point| point.1)) };
        let points = points.into_iter().filter(|point| !y.logarithmic || point.1 > floor);
        let series = if x.categories.is_empty() { Series::line(name, points) } else { Series::scatter(name, points) };
        Chart { title, x, y, series: vec![series] }
    };
    if variables.is_empty() {
        let names = solution.chain().names().filter(|names| names.len() <= NAMED_STATES).unwrap_or_default();
        let points =
            solution.pi().iter().enumerate().map(|(state, &probability)| (state as f64, probability)).collect();
        return Ok(vec![chart(
            "Stationary distribution".into(),
            Axis::of_categories("state", names.to_vec()),
            "π".into(),
            points,
        )]);
    }
    let of_variable = |name: &String| {
        let marginal = solution.marginal(name)?;
        let points = marginal
            .values()
            .iter()
            .zip(marginal.probabilities())
            .map(|(&value, &probability)| (value as f64, probability));
        Ok(chart(format!("Distribution of {name}"), Axis::linear(name), format!("P({name} = value)"), points.collect()))
    };
    variables.iter().take(MOST_PANELS).map(of_variable).collect()
}

/// The factor against ω if several were tried, and otherwise by splitting.
pub fn factors(comparison: &Comparison) -> Chart {
    let groups: Vec<_> = comparison.rows().chunk_by(|a, b| a.splitting() == b.splitting()).collect();
    let y = Axis::linear("convergence factor");
    if groups.iter().all(|rows| rows.len() == 1) {
        let x = Axis::of_categories("splitting", groups.iter().map(|rows| rows[0].splitting().to_string()).collect());
        let points = groups.iter().enumerate().map(|(index, rows)| (index as f64, rows[0].factor()));
        return Chart {
            title: "Convergence factor by splitting".into(),
            x,
            y,
            series: vec![Series::scatter("factor (lower is faster)", points)],
        };
    }
    // Far above 1 a factor only says "diverges", and would flatten the rest.
    let least = comparison.rows().iter().map(|row| row.factor()).fold(f64::INFINITY, f64::min);
    let ceiling = if least < 1.0 { 1.0 + 0.3 * (1.0 - least) } else { f64::INFINITY };
    let series = groups.iter().map(|rows| {
        Series::line(
            rows[0].splitting().to_string(),
            rows.iter().map(|row| (row.omega(), row.factor())).filter(|point| point.1 <= ceiling),
        )
    });
    Chart { title: "Convergence factor against ω".into(), x: Axis::linear("ω"), y, series: series.collect() }
}

/// Each measure against the first parameter, with a line for each setting of the others.
pub fn measures(table: &SweepTable) -> Vec<Chart> {
    let (path, points) = (&table.paths()[0], table.points());
    let blocks: Vec<_> = points.chunk_by(|a, b| a.values()[0] == b.values()[0]).collect();
    let labels = || blocks.iter().map(|block| &block[0].values()[0]);
    let numbers: Option<Vec<f64>> = labels().map(|label| label.parse().ok()).collect();
    let (x, positions) = match numbers {
        Some(numbers) if numbers.iter().all(|&number| number > 0.0) && numbers.len() < 30 => {
            (axis_for(path, numbers.iter().copied()), numbers)
        }
        Some(numbers) => (Axis::linear(path), numbers),
        None => (
            Axis::of_categories(path, labels().cloned().collect()),
            (0..blocks.len()).map(|index| index as f64).collect(),
        ),
    };
    // `--until` can leave the last block short.
    let lines = blocks.first().map_or(0, |block| block.len());
    let chart = |measure: &String| {
        let value = |point: &SweepPoint| point.measure(measure).filter(|value| !value.is_nan());
        let line = |line: usize| {
            let others: Vec<_> = table
                .paths()
                .iter()
                .zip(points[line].values())
                .skip(1)
                .map(|(path, value)| format!("{path} = {value}"))
                .collect();
            let points = positions.iter().zip(&blocks).filter_map(|(&x, block)| Some((x, value(block.get(line)?)?)));
            Series::line(if others.is_empty() { measure.clone() } else { others.join(", ") }, points)
        };
        let y = axis_for(measure, points.iter().filter_map(value));
        Chart { title: format!("{measure} against {path}"), x: x.clone(), y, series: (0..lines).map(line).collect() }
    };
    table.measures().iter().take(MOST_PANELS).map(chart).collect()
}
