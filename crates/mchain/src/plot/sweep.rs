//! The picture of a sweep: lines against the first parameter, or a heat map over two long ranges.

use std::collections::{HashMap, HashSet};

use mchain_core::MeasureValue;

use super::results::{MOST_PANELS, is_visible, scale_for};
use super::{Axis, Chart, Picture, Scale, Scales, Series};
use crate::{SweepPoint, SweepTable};

/// A range of this many values is long: it would need more lines than there are distinct colours.
const LONG_RANGE: usize = 8;
/// Fewer values than this are taken for a list, which is meant to be seen by decades if it spans them.
const SHORT_LIST: usize = 30;

/// What one panel shows of a point.
type Quantity<'a> = &'a dyn Fn(&SweepPoint) -> Option<&MeasureValue>;

/// A varied path as an axis.
struct Parameter<'a> {
    /// Its place among the paths.
    index: usize,
    axis: Axis,
    positions: HashMap<&'a str, f64>,
}

/// How the points of a sweep are laid out in each panel.
struct Arrangement<'a> {
    table: &'a SweepTable,
    across: Parameter<'a>,
    /// The later paths that vary freely, and so tell lines apart.
    others: Vec<usize>,
    /// The second path of a heat map.
    up: Option<Parameter<'a>>,
    scales: Scales,
}

impl Picture {
    /// Each measure against the first parameter, with a line for each setting of the others.
    ///
    /// Two ranges of eight numbers or more give heat maps, whose colours have the scale `scales.y`. An objective comes
    /// first, and the best point is marked.
    pub fn of_sweep(table: &SweepTable, scales: Scales) -> Self {
        if table.paths().is_empty() {
            return Self::new(Vec::new());
        }
        let (arrangement, objective) = (Arrangement::of(table, scales), table.objective().map(str::trim));
        let mut charts =
            Vec::from_iter(objective.map(|name| arrangement.chart(name, &|point| point.objective.as_ref())));
        let measures = table.measures().iter().filter(|name| Some(name.as_str()) != objective);
        charts.extend(measures.take(MOST_PANELS).map(|name| arrangement.chart(name, &|point| point.find(name))));
        Self::new(charts).titled(table.title())
    }
}

impl<'a> Parameter<'a> {
    fn of(table: &'a SweepTable, index: usize, scale: Option<Scale>) -> Self {
        let path = &table.paths()[index];
        let mut seen = HashSet::new();
        let labels = table.points().iter().map(|point| point.values()[index].as_str());
        let labels: Vec<_> = labels.filter(|&label| seen.insert(label)).collect();
        let numbers: Option<Vec<f64>> = labels.iter().map(|label| label.parse().ok()).collect();
        let Some(numbers) = numbers else {
            let axis = Axis::of_categories(path, labels.iter().map(|&label| label.to_owned()).collect());
            return Self { index, axis, positions: labels.into_iter().zip((0..).map(f64::from)).collect() };
        };
        let is_listed = numbers.len() < SHORT_LIST && numbers.iter().all(|&number| number > 0.0);
        let natural = if is_listed { scale_for(numbers.iter().copied()) } else { Scale::Linear };
        let axis = Axis::new(path, scale.unwrap_or(natural));
        Self { index, axis, positions: labels.into_iter().zip(numbers).collect() }
    }

    fn position(&self, point: &SweepPoint) -> f64 {
        self.positions[point.values()[self.index].as_str()]
    }

    fn is_long_range(&self) -> bool {
        self.axis.categories.is_empty() && self.positions.len() >= LONG_RANGE
    }
}

impl<'a> Arrangement<'a> {
    fn of(table: &'a SweepTable, scales: Scales) -> Self {
        // A condition such as x + y == 30 leaves a path no freedom once the earlier ones are set.
        let is_free = |&index: &usize| {
            table.points().windows(2).any(|pair| {
                let (one, other) = (pair[0].values(), pair[1].values());
                one[..index] == other[..index] && one[index] != other[index]
            })
        };
        let others: Vec<_> = (1..table.paths().len()).filter(is_free).collect();
        let across = Parameter::of(table, 0, scales.x);
        let up = match others[..] {
            [only] if across.is_long_range() => Some(Parameter::of(table, only, None)).filter(Parameter::is_long_range),
            _ => None,
        };
        Self { table, across, others, up, scales }
    }

    fn chart(&self, name: &str, quantity: Quantity) -> Chart {
        let points = self.table.points();
        let values = points.iter().filter_map(quantity).map(|found| found.value).filter(|value| !value.is_nan());
        let axis = Axis::new(name, self.scales.y.unwrap_or_else(|| scale_for(values)));
        let shown = |point: &SweepPoint| {
            quantity(point).filter(|found| is_visible(found.value, found.error, &axis)).map(|found| found.value)
        };
        let (x, across) = (&self.across, &self.across.axis.label);
        if let Some(up) = &self.up {
            let place = |point: &SweepPoint| (x.position(point), up.position(point));
            let cells = points.iter().map(|point| (place(point), shown(point).unwrap_or(f64::NAN)));
            let series = Series { best: self.table.best().map(place), ..Series::cells(cells, axis.clone()) };
            let title = format!("{name} against {across} and {}", up.axis.label);
            return Chart::new(title, x.axis.clone(), up.axis.clone(), vec![series]);
        }
        let (mut lines, mut by_setting) = (Vec::new(), HashMap::<Vec<&String>, usize>::new());
        for (index, point) in points.iter().enumerate() {
            let setting = self.others.iter().map(|&other| &point.values()[other]).collect();
            let line = *by_setting.entry(setting).or_insert(lines.len());
            if line == lines.len() {
                lines.push(Series::line(self.name_of_line(point), []));
            }
            let line = &mut lines[line];
            let place = shown(point).map(|value| (x.position(point), value));
            line.points.extend(place);
            if self.table.best_index() == Some(index) {
                line.best = place;
            }
        }
        Chart::new(format!("{name} against {across}"), x.axis.clone(), axis, lines)
    }

    fn name_of_line(&self, point: &SweepPoint) -> String {
        let settings =
            self.others.iter().map(|&other| format!("{} = {}", self.table.paths()[other], point.values()[other]));
        settings.collect::<Vec<_>>().join(", ")
    }
}
