//! Heat maps: a value at each point of a grid, shown as a colour, and the bar that explains the colours.

use std::collections::BTreeMap;

use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::canvas::{Area, Drawn, FONT, LETTER, Plot};

use super::ticks::Ruler;
use super::{Axis, Chart, Shading};

/// The most cells along one axis. Beyond that, neighbours share a cell, which shows their mean.
const MOST_CELLS: usize = 100;
/// The top, the bottom and the width of the colour bar in pixels, and the height of one of its bands.
const BAR_TOP: i32 = 52;
const BAR_BOTTOM: i32 = 340;
const BAR_WIDTH: i32 = 18;
const BAND: i32 = 4;

/// A heat map that is laid out.
pub(super) struct HeatMap {
    /// The edges of the cells across and up, as positions on the axes.
    pub edges: [Vec<f64>; 2],
    /// The mean position of the values of each cell that has any, by column and row.
    cells: BTreeMap<[usize; 2], f64>,
    shades: Ruler,
}

impl HeatMap {
    /// The heat map of a chart, if it is one.
    pub(super) fn of(chart: &Chart) -> Option<Self> {
        let series = chart.series.first()?;
        let Shading { axis, values } = series.shading.as_ref()?;
        let placed = series
            .points
            .iter()
            .zip(values)
            .map(|(&(x, y), &value)| ([chart.x.position(x), chart.y.position(y)], axis.position(value)));
        let placed: Vec<_> = placed.filter(|(place, _)| place.iter().all(|position| position.is_finite())).collect();
        let edges = [0, 1].map(|side| edges(placed.iter().map(|(place, _)| place[side]).collect()));
        let mut sums = BTreeMap::<[usize; 2], (f64, f64)>::new();
        for (place, shade) in placed.iter().filter(|(_, shade)| shade.is_finite()) {
            let cell = [0, 1].map(|side| edges[side].partition_point(|&edge| edge <= place[side]).saturating_sub(1));
            let (sum, count) = sums.entry(cell).or_default();
            *sum += shade;
            *count += 1.0;
        }
        let cells: BTreeMap<_, _> = sums.into_iter().map(|(cell, (sum, count))| (cell, sum / count)).collect();
        let shades = Ruler::over(axis, &Vec::from_iter(cells.values().copied()), [0.0; 2], None);
        Some(Self { edges, cells, shades })
    }

    /// A ruler that ends with the cells along one `side`, which is 0 across and 1 up.
    pub(super) fn ruler(&self, side: usize, axis: &Axis, positions: &[f64], letters: Option<usize>) -> Ruler {
        match self.edges[side][..] {
            [first, .., last] => Ruler::over(axis, positions, [0.0; 2], letters).cropped_to(first..last),
            _ => Ruler::over(axis, positions, [0.0; 2], letters),
        }
    }

    pub(super) fn draw(&self, plot: &mut Plot) -> Drawn {
        let [across, up] = &self.edges;
        let cells = self.cells.iter().filter_map(|(&[column, row], &shade)| {
            let corners = [(across[column], up[row]), (*across.get(column + 1)?, *up.get(row + 1)?)];
            Some(Rectangle::new(corners, ViridisRGB::get_color(self.share(shade)).filled()))
        });
        plot.draw_series(cells).map(drop)
    }

    pub(super) fn bar_width(&self) -> u32 {
        BAR_WIDTH as u32 + 24 + LETTER * self.shades.width() as u32
    }

    pub(super) fn draw_bar(&self, area: &Area) -> Drawn {
        let height = f64::from(BAR_BOTTOM - BAR_TOP);
        for top in (BAR_TOP..BAR_BOTTOM).step_by(BAND as usize) {
            let colour = ViridisRGB::get_color(f64::from(BAR_BOTTOM - top - BAND / 2) / height);
            area.draw(&Rectangle::new([(0, top), (BAR_WIDTH, top + BAND)], colour.filled()))?;
        }
        let style = TextStyle::from(FONT).pos(Pos::new(HPos::Left, VPos::Center));
        for (shade, label) in &self.shades.ticks {
            let y = BAR_BOTTOM - (self.share(*shade) * height).round() as i32;
            area.draw(&PathElement::new([(BAR_WIDTH, y), (BAR_WIDTH + 4, y)], BLACK))?;
            area.draw_text(label, &style, (BAR_WIDTH + 8, y))?;
        }
        Ok(())
    }

    /// How far up the colour bar a shade lies, from 0 to 1.
    fn share(&self, shade: f64) -> f64 {
        let range = &self.shades.range;
        ((shade - range.start) / (range.end - range.start)).clamp(0.0, 1.0)
    }
}

/// Edges halfway between the `positions`, and as far beyond the outermost.
fn edges(mut positions: Vec<f64>) -> Vec<f64> {
    positions.sort_by(f64::total_cmp);
    positions.dedup();
    let inner: Vec<f64> = positions.windows(2).map(|pair| pair[0].midpoint(pair[1])).collect();
    let (Some(&first), Some(&last)) = (positions.first(), positions.last()) else { return Vec::new() };
    let low = inner.first().map_or(first - 0.5, |edge| 2.0 * first - edge);
    let high = inner.last().map_or(last + 0.5, |edge| 2.0 * last - edge);
    let shared = positions.len().div_ceil(MOST_CELLS);
    [low].into_iter().chain(inner.into_iter().skip(shared - 1).step_by(shared)).chain([high]).collect()
}
