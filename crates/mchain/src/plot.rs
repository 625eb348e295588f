//! Line and point charts as SVG.

use std::ops::Range;
use std::path::Path;

use mchain_core::{Error, Result, text};
use plotters::coord::Shift;
use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, Ranged, ValueFormatter};
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;

const PANEL: (u32, u32) = (720, 400);
/// A longer series is thinned to about this many points.
const MOST_POINTS: usize = 2000;
/// A line through no more points than this also marks them.
const MARKED_POINTS: usize = 40;
/// Okabe and Ito's colours, which colour-blind readers can tell apart.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
];

/// One panel: a title, two axes, and some series with a legend.
#[derive(Clone, Debug, Default)]
pub struct Chart {
    pub title: String,
    pub x: Axis,
    pub y: Axis,
    pub series: Vec<Series>,
}

#[derive(Clone, Debug, Default)]
pub struct Axis {
    pub label: String,
    /// Values that are not positive are left out of a logarithmic axis.
    pub logarithmic: bool,
    /// Whether a linear axis reaches down to 0, whatever the values.
    pub from_zero: bool,
    /// Names for the positions 0, 1, 2…, in place of numbers.
    pub categories: Vec<String>,
}

#[derive(Clone, Debug, Default)]
pub struct Series {
    pub name: String,
    pub points: Vec<(f64, f64)>,
    /// Whether the points are left unjoined.
    pub scattered: bool,
}

impl Axis {
    pub fn linear(label: impl Into<String>) -> Self {
        Self { label: label.into(), ..Self::default() }
    }

    pub fn logarithmic(label: impl Into<String>) -> Self {
        Self { logarithmic: true, ..Self::linear(label) }
    }

    pub fn of_categories(label: impl Into<String>, categories: Vec<String>) -> Self {
        Self { categories, ..Self::linear(label) }
    }

    fn position(&self, value: f64) -> f64 {
        if self.logarithmic { value.log10() } else { value }
    }
}

impl Series {
    pub fn line(name: impl Into<String>, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self { name: name.into(), points: points.into_iter().collect(), scattered: false }
    }

    pub fn scatter(name: impl Into<String>, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self { scattered: true, ..Self::line(name, points) }
    }
}

/// Writes the charts as one picture, two to a row, whole or not at all.
pub fn write(path: &Path, charts: &[Chart]) -> Result<()> {
    let columns = charts.len().clamp(1, 2);
    let rows = charts.len().div_ceil(columns).max(1);
    let mut svg = String::new();
    let mut draw = || -> Drawn {
        let picture =
            SVGBackend::with_string(&mut svg, (PANEL.0 * columns as u32, PANEL.1 * rows as u32)).into_drawing_area();
        picture.fill(&WHITE)?;
        picture.split_evenly((rows, columns)).iter().zip(charts).try_for_each(|(panel, chart)| chart.draw(panel))?;
        picture.present()
    };
    draw().map_err(|fault| Error::system(format!("the plot could not be drawn: {fault}")).in_file(path.display()))?;
    mchain_io::write_atomically(path, |file| file.write_all(svg.as_bytes()))
}

type Drawn = std::result::Result<(), DrawingAreaErrorKind<std::io::Error>>;

impl Chart {
    fn draw(&self, panel: &DrawingArea<SVGBackend, Shift>) -> Drawn {
        let drawn: Vec<Vec<(f64, f64)>> = self.series.iter().map(|series| self.positions(series)).collect();
        let x = Scale::over(&self.x, drawn.iter().flatten().map(|point| point.0));
        let y = Scale::over(&self.y, drawn.iter().flatten().map(|point| point.1));
        let corner = emptiest_corner(&x.range(), &y.range(), &drawn);
        let mut chart = (ChartBuilder::on(panel).caption(printable(&self.title, 70), ("sans-serif", 20)))
            .margin(14)
            .margin_right(24)
            .x_label_area_size(46)
            .y_label_area_size(78)
            .build_cartesian_2d(x, y)?;
        (chart.configure_mesh().x_desc(printable(&self.x.label, 70)).y_desc(printable(&self.y.label, 40)))
            .x_labels(self.x.categories.len().clamp(10, 16))
            .max_light_lines(0)
            .bold_line_style(BLACK.mix(0.1))
            .label_style(("sans-serif", 15))
            .axis_desc_style(("sans-serif", 17))
            .draw()?;
        for (index, (series, points)) in self.series.iter().zip(drawn).enumerate() {
            let colour = COLOURS[index % COLOURS.len()];
            // Rings of growing size keep series that coincide visible.
            let radius = if series.scattered { 3 + index as u32 % 4 } else { 3 };
            let style = if series.scattered && index > 0 { colour.stroke_width(1) } else { colour.filled() };
            let marked = points.iter().filter(|_| series.scattered || points.len() <= MARKED_POINTS);
            let marks = chart.draw_series(marked.map(|&point| Circle::new(point, radius, style)))?;
            if series.scattered {
                marks.label(printable(&series.name, 50)).legend(move |(x, y)| Circle::new((x + 9, y), radius, style));
            } else {
                let line = chart.draw_series(LineSeries::new(points, colour.stroke_width(2)))?;
                line.label(printable(&series.name, 50))
                    .legend(move |(x, y)| PathElement::new([(x, y), (x + 18, y)], colour.stroke_width(2)));
            }
        }
        (chart.configure_series_labels().position(corner).label_font(("sans-serif", 15)))
            .background_style(WHITE.mix(0.85))
            .border_style(BLACK.mix(0.3))
            .draw()
    }

    /// The points that can be drawn, thinned so that each stretch keeps its lowest and its highest.
    fn positions(&self, series: &Series) -> Vec<(f64, f64)> {
        let positions = series.points.iter().map(|&(x, y)| (self.x.position(x), self.y.position(y)));
        let positions: Vec<_> = positions.filter(|(x, y)| x.is_finite() && y.is_finite()).collect();
        if positions.len() <= MOST_POINTS {
            return positions;
        }
        let extremes = |stretch: &[(f64, f64)]| {
            let pick = |sign: f64| {
                stretch
                    .iter()
                    .copied()
                    .fold(stretch[0], |best, point| if sign * point.1 > sign * best.1 { point } else { best })
            };
            let (low, high) = (pick(-1.0), pick(1.0));
            if low.0 <= high.0 { [low, high] } else { [high, low] }
        };
        positions.chunks(positions.len().div_ceil(MOST_POINTS / 2)).flat_map(extremes).collect()
    }
}

/// Where the legend hides the fewest points.
fn emptiest_corner(x: &Range<f64>, y: &Range<f64>, series: &[Vec<(f64, f64)>]) -> SeriesLabelPosition {
    use SeriesLabelPosition::{LowerLeft, LowerRight, UpperLeft, UpperRight};
    let share = |value: f64, range: &Range<f64>| (value - range.start) / (range.end - range.start);
    let height = 0.12 + 0.07 * series.len() as f64;
    let hidden = |&(_, across, up): &(SeriesLabelPosition, f64, f64)| {
        series
            .iter()
            .flatten()
            .filter(|point| (share(point.0, x) - across).abs() < 0.4 && (share(point.1, y) - up).abs() < height)
            .count()
    };
    let corners = [(UpperRight, 1.0, 1.0), (UpperLeft, 0.0, 1.0), (LowerRight, 1.0, 0.0), (LowerLeft, 0.0, 0.0)];
    corners.into_iter().min_by_key(hidden).map_or(UpperRight, |(corner, ..)| corner)
}

/// Shortens a text, and drops what XML cannot hold. The backend escapes the rest.
fn printable(text: &str, most: usize) -> String {
    let shown = text
        .chars()
        .map(|letter| if letter.is_control() || matches!(letter, '\u{FFFE}' | '\u{FFFF}') { ' ' } else { letter });
    shown.take(most).chain(text.chars().nth(most).map(|_| '…')).collect()
}

/// An axis with its range. A logarithmic one holds exponents, so that 1e-300 needs no special care.
struct Scale {
    axis: Axis,
    range: RangedCoordf64,
    is_whole: bool,
}

impl Scale {
    fn over(axis: &Axis, positions: impl Iterator<Item = f64> + Clone) -> Self {
        let bounds = positions.clone().map(|position| (position, position)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
        let (mut least, mut greatest) = bounds.unwrap_or((0.0, 1.0));
        if axis.logarithmic && greatest - least > 0.7 {
            (least, greatest) = (least.floor(), greatest.ceil());
        }
        if axis.from_zero && !axis.logarithmic {
            least = least.min(0.0);
        }
        let (spread, size) = (greatest - least, least.abs().max(greatest.abs()));
        let margin = match () {
            () if !axis.categories.is_empty() || size < 1e-290 => 0.5,
            () if spread <= 1e-9 * size => 0.05 * size,
            () => 0.03 * spread,
        };
        let is_whole = if axis.logarithmic {
            spread >= 2.0
        } else {
            positions.clone().all(|position| position.fract() == 0.0) && size < 1e15
        };
        Self { axis: axis.clone(), range: (least - margin..greatest + margin).into(), is_whole }
    }
}

impl Ranged for Scale {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, limit: (i32, i32)) -> i32 {
        self.range.map(value, limit)
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        let Range { start, end } = self.range();
        let least_step = (end - start) / hint.max_num_points().max(1) as f64;
        let decade = 10_f64.powf(least_step.log10().floor());
        let step = [1.0, 2.0, 5.0]
            .map(|digit| digit * decade)
            .into_iter()
            .find(|&step| step >= least_step)
            .unwrap_or(10.0 * decade);
        let step = if self.is_whole { step.max(1.0) } else { step };
        let first = (start / step).ceil();
        (0..=hint.max_num_points())
            .map(|index| (first + index as f64) * step + 0.0)
            .filter(|&tick| tick <= end)
            .collect()
    }

    fn range(&self) -> Range<f64> {
        self.range.range()
    }
}

impl ValueFormatter<f64> for Scale {
    fn format_ext(&self, &position: &f64) -> String {
        match self.axis.categories.get(position as usize) {
            Some(name) => printable(name, (90 / self.axis.categories.len().min(16)).max(6)),
            None if self.axis.logarithmic && self.is_whole && position.abs() > 3.5 => format!("1e{position:.0}"),
            None if self.axis.logarithmic => {
                text::number(format!("{:.2e}", 10_f64.powf(position)).parse().unwrap_or(f64::NAN))
            }
            None => text::number(position),
        }
    }
}
