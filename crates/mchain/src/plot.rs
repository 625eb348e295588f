//! Pictures of results, as SVG.
//!
//! ```
//! use mchain::plot::{Picture, Scales};
//!
//! let weather = mchain::Matrix::from_dense(&[[0.7, 0.3], [0.2, 0.8]])?.into_chain(mchain::Meaning::Detect)?;
//! let solution = mchain::Solver::new().solve(&weather)?;
//! assert!(Picture::of_solution(&solution, &[], Scales::default())?.to_svg()?.starts_with("<svg"));
//! # Ok::<(), mchain::Error>(())
//! ```

mod canvas;
mod draw;
mod heat;
mod joint;
mod results;
mod sweep;
mod ticks;
mod times;

use std::path::Path;
use std::str::FromStr;

use mchain_core::{Error, Result, text};

/// Some charts under one title, two to a row.
#[derive(Clone, Debug)]
#[must_use]
pub struct Picture {
    title: Option<String>,
    charts: Vec<Chart>,
}

/// One panel of a [`Picture`]. With several series it has a legend beside it.
#[derive(Clone, Debug)]
pub struct Chart {
    title: String,
    x: Axis,
    y: Axis,
    series: Vec<Series>,
}

/// An axis of a [`Chart`].
#[derive(Clone, Debug)]
pub struct Axis {
    label: String,
    scale: Scale,
    /// Whether a linear axis reaches down to 0, whatever the values.
    from_zero: bool,
    /// Names for the positions 0, 1, 2…, in place of numbers.
    categories: Vec<String>,
}

/// Named points of a [`Chart`].
#[derive(Clone, Debug)]
pub struct Series {
    name: String,
    points: Vec<(f64, f64)>,
    mark: Mark,
    /// What makes the points the cells of a heat map.
    shading: Option<Shading>,
    /// A place to mark as the best.
    best: Option<(f64, f64)>,
}

/// A value for each point of a series, which is shown as a colour on an axis of its own. NaN leaves a cell blank.
#[derive(Clone, Debug)]
struct Shading {
    axis: Axis,
    values: Vec<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Mark {
    Line,
    Ring,
    Bar,
    Cell,
}

/// How values are spaced along an axis.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "lowercase")]
#[non_exhaustive]
pub enum Scale {
    /// `linear`.
    Linear,
    /// `log`, which leaves out values that are not positive, and those that have no right digit.
    #[strum(to_string = "log")]
    Logarithmic,
}

/// The scales that are chosen for a picture. `None` leaves one to the values.
#[derive(Clone, Copy, Debug, Default)]
pub struct Scales {
    /// That of the variable, the parameter or the time.
    pub x: Option<Scale>,
    /// That of the probabilities, measures or factors, which in a heat map are the colours.
    pub y: Option<Scale>,
}

impl Picture {
    /// A picture with no title.
    pub fn new(charts: Vec<Chart>) -> Self {
        Self { title: None, charts }
    }

    /// Sets the title above all charts.
    pub fn titled(self, title: Option<&str>) -> Self {
        Self { title: title.map(str::to_owned), ..self }
    }

    /// Adds the charts of another picture after these.
    pub fn followed_by(mut self, other: Self) -> Self {
        self.charts.extend(other.charts);
        Self { title: self.title.or(other.title), ..self }
    }

    /// The text of an SVG file.
    pub fn to_svg(&self) -> Result<String> {
        let mut svg = String::new();
        self.draw(&mut svg).map_err(|fault| Error::system(format!("the plot could not be drawn: {fault}")))?;
        Ok(svg)
    }

    /// Writes an SVG file, whole or not at all.
    pub fn write(&self, path: impl AsRef<Path>) -> Result<()> {
        let svg = self.to_svg()?;
        mchain_io::write_atomically(path.as_ref(), |file| file.write_all(svg.as_bytes()))
    }
}

impl Chart {
    /// Some `series`, with the axis `x` across and `y` up.
    pub fn new(title: impl Into<String>, x: Axis, y: Axis, series: Vec<Series>) -> Self {
        Self { title: title.into(), x, y, series }
    }
}

impl Axis {
    /// An axis with evenly spaced values.
    pub fn linear(label: impl Into<String>) -> Self {
        Self::new(label, Scale::Linear)
    }

    /// An axis with evenly spaced powers of ten.
    pub fn logarithmic(label: impl Into<String>) -> Self {
        Self::new(label, Scale::Logarithmic)
    }

    fn new(label: impl Into<String>, scale: Scale) -> Self {
        Self { label: label.into(), scale, from_zero: false, categories: Vec::new() }
    }

    fn of_categories(label: impl Into<String>, categories: Vec<String>) -> Self {
        Self { categories, ..Self::linear(label) }
    }

    fn is_logarithmic(&self) -> bool {
        self.scale == Scale::Logarithmic
    }

    fn position(&self, value: f64) -> f64 {
        if self.is_logarithmic() { value.log10() } else { value }
    }
}

impl Series {
    /// Points that are joined in order.
    pub fn line(name: impl Into<String>, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self { name: name.into(), points: points.into_iter().collect(), mark: Mark::Line, shading: None, best: None }
    }

    /// Points that are left unjoined.
    pub fn scatter(name: impl Into<String>, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self { mark: Mark::Ring, ..Self::line(name, points) }
    }

    /// The cells of a heat map, each as its place and its value on the `axis` of the colours.
    fn cells(cells: impl Iterator<Item = ((f64, f64), f64)>, axis: Axis) -> Self {
        let (points, values): (Vec<_>, _) = cells.unzip();
        Self { mark: Mark::Cell, shading: Some(Shading { axis, values }), ..Self::line("", points) }
    }

    /// Bars, at whole positions. Those of categories lie flat, which leaves room for their names.
    fn bars(points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self { mark: Mark::Bar, ..Self::line("", points) }
    }
}

impl FromStr for Scale {
    type Err = Error;

    fn from_str(word: &str) -> Result<Self> {
        text::by_name(word, "scale", &[Self::Linear, Self::Logarithmic], "")
    }
}
