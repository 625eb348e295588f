//! Laying out a picture, and drawing it with `plotters`.

use mchain_core::text;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::canvas::{Area, Drawn, FONT, LETTER, Plot};
use super::heat::HeatMap;
use super::ticks::{Ruler, printable};
use super::{Chart, Mark, Picture, Series};

/// Sizes in pixels: of a panel without its legend, of the picture's title, and of a line of a legend.
const PANEL: (u32, u32) = (680, 400);
const TITLE_HEIGHT: u32 = 44;
const LINE_HEIGHT: u32 = 20;
const MOST_LEGEND_ENTRIES: usize = 16;
const MOST_LEGEND_LETTERS: usize = 44;
/// A longer series is thinned to about this many points.
const MOST_POINTS: usize = 2000;
/// A line through no more points than this also marks them.
const MARKED_POINTS: usize = 40;
/// Half the width of a bar.
const BAR: f64 = 0.36;
/// The radius of the ring round the best point, in pixels.
const BEST_RING: u32 = 9;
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

impl Picture {
    pub(super) fn draw(&self, svg: &mut String) -> Drawn {
        let columns = self.charts.len().clamp(1, 2);
        let rows = self.charts.len().div_ceil(columns).max(1);
        let charts: Vec<_> = self.charts.iter().map(|chart| (chart, HeatMap::of(chart))).collect();
        let beside = charts.iter().map(|(chart, map)| map.as_ref().map_or(chart.legend_width(), HeatMap::bar_width));
        let width = (PANEL.0 + beside.max().unwrap_or(0)) * columns as u32;
        let top = if self.title.is_some() { TITLE_HEIGHT } else { 0 };
        let picture = SVGBackend::with_string(svg, (width, top + PANEL.1 * rows as u32)).into_drawing_area();
        picture.fill(&WHITE)?;
        if let Some(title) = &self.title {
            let style = TextStyle::from(("sans-serif", 24, FontStyle::Bold)).pos(Pos::new(HPos::Center, VPos::Center));
            picture.draw_text(
                &printable(title, width as usize / 12),
                &style,
                (width as i32 / 2, top as i32 * 3 / 5),
            )?;
        }
        let panels = picture.split_vertically(top).1.split_evenly((rows, columns));
        for (panel, (chart, map)) in panels.iter().zip(&charts) {
            let (plot, legend) = panel.split_horizontally(PANEL.0);
            match map {
                Some(map) => chart.draw_heat_map(&plot, map).and_then(|()| map.draw_bar(&legend))?,
                None => chart.draw(&plot).and_then(|()| chart.draw_legend(&legend))?,
            }
        }
        picture.present()
    }
}

impl Chart {
    fn draw(&self, panel: &Area) -> Drawn {
        let has_bars = self.series.iter().any(|series| series.mark == Mark::Bar);
        let lies_flat = has_bars && !self.x.categories.is_empty();
        let drawn: Vec<Vec<(f64, f64)>> = self.series.iter().map(|series| self.positions(series)).collect();
        let (xs, ys): (Vec<_>, Vec<_>) = drawn.iter().flatten().copied().unzip();
        let letters = |is_across: bool, pixels: u32| is_across.then_some((pixels / LETTER) as usize);
        let x = Ruler::over(&self.x, &xs, [if has_bars { 0.6 } else { 0.0 }; 2], letters(!lies_flat, PANEL.0 - 130));
        // A bar on a logarithmic axis needs some length, and a flat one room for its value.
        let below = if has_bars && self.y.is_logarithmic() { 0.3 } else { 0.0 };
        let length = Ruler::over(&self.y, &ys, [below, 0.0], None).range;
        let room = [below, if lies_flat { 0.25 * (length.end - length.start) } else { 0.0 }];
        let y = Ruler::over(&self.y, &ys, room, letters(lies_flat, PANEL.0 - 130 - LETTER * x.width() as u32));
        let (base, (across, up)) = (y.range.start, if lies_flat { (y, x) } else { (x, y) });
        let labels = if lies_flat { [&self.y.label, &self.x.label] } else { [&self.x.label, &self.y.label] };

        let mut plot = self.frame(panel, across, up, labels)?;
        for (index, (series, points)) in self.series.iter().zip(drawn).enumerate() {
            let colour = self.colour(index);
            match series.mark {
                Mark::Bar if lies_flat => self.draw_flat_bars(&mut plot, &points, base, colour)?,
                Mark::Bar => {
                    let bar = |&(x, y): &(f64, f64)| Rectangle::new([(x - BAR, base), (x + BAR, y)], colour.filled());
                    plot.draw_series(points.iter().map(bar))?;
                }
                Mark::Ring | Mark::Cell => {
                    _ = plot.draw_series(points.iter().map(|&point| ring(point, index, colour)))?
                }
                Mark::Line => {
                    let marked = points.iter().filter(|_| points.len() <= MARKED_POINTS);
                    let size = if self.series.len() <= COLOURS.len() { index } else { 0 };
                    plot.draw_series(marked.map(|&point| ring(point, size, colour)))?;
                    plot.draw_series(LineSeries::new(points, colour.stroke_width(2)))?;
                }
            }
        }
        self.mark_the_best(panel, &mut plot)
    }

    fn draw_heat_map(&self, panel: &Area, map: &HeatMap) -> Drawn {
        let points = self.series.iter().flat_map(|series| self.drawable(&series.points));
        let (xs, ys): (Vec<_>, Vec<_>) = points.unzip();
        let across = map.ruler(0, &self.x, &xs, Some(((PANEL.0 - 130) / LETTER) as usize));
        let mut plot = self.frame(panel, across, map.ruler(1, &self.y, &ys, None), [&self.x.label, &self.y.label])?;
        map.draw(&mut plot)?;
        self.mark_the_best(panel, &mut plot)
    }

    /// Draws the title, the axes and the grid. The `labels` are those across and up.
    fn frame<'a, 'b>(
        &self,
        panel: &'a Area<'b>,
        across: Ruler,
        up: Ruler,
        labels: [&String; 2],
    ) -> Drawn<Plot<'a, 'b>> {
        let mut plot = (ChartBuilder::on(panel).caption(printable(&self.title, 70), ("sans-serif", 20)))
            .margin(14)
            .margin_right(28)
            .x_label_area_size(46)
            .y_label_area_size(38 + LETTER * up.width() as u32)
            .build_cartesian_2d(across, up)?;
        (plot.configure_mesh().x_desc(printable(labels[0], 70)).y_desc(printable(labels[1], 40)))
            .bold_line_style(BLACK.mix(0.1))
            .label_style(FONT)
            .axis_desc_style(("sans-serif", 17))
            .draw()?;
        Ok(plot)
    }

    /// Rings the best point. The key is in a corner of the panel, where it hides nothing.
    fn mark_the_best(&self, panel: &Area, plot: &mut Plot) -> Drawn {
        let marked: Vec<_> = self.series.iter().filter_map(|series| series.best).collect();
        let (x, y) = (PANEL.0 as i32 - 80, PANEL.1 as i32 - 22);
        for place in self.drawable(&marked) {
            // Black on white shows on any colour.
            plot.draw_series(
                [WHITE.stroke_width(5), BLACK.stroke_width(2)].map(|pen| Circle::new(place, BEST_RING, pen)),
            )?;
            panel.draw(&Circle::new((x, y), BEST_RING, BLACK.stroke_width(2)))?;
            panel.draw_text("best", &TextStyle::from(FONT).pos(Pos::new(HPos::Left, VPos::Center)), (x + 16, y))?;
        }
        Ok(())
    }

    /// The positions of those `points` that have one.
    fn drawable(&self, points: &[(f64, f64)]) -> impl Iterator<Item = (f64, f64)> {
        let positions = points.iter().map(|&(x, y)| (self.x.position(x), self.y.position(y)));
        positions.filter(|(x, y)| x.is_finite() && y.is_finite())
    }

    fn draw_flat_bars(&self, plot: &mut Plot, points: &[(f64, f64)], base: f64, colour: RGBColor) -> Drawn {
        let style = TextStyle::from(FONT).pos(Pos::new(HPos::Left, VPos::Center));
        for &(place, length) in points {
            let value = if self.y.is_logarithmic() { 10_f64.powf(length) } else { length };
            // Next to 1, it is the distance from it that tells two values apart.
            let decimals = (1.0 - (1.0 - value).abs().log10()).clamp(3.0, 7.0) as usize;
            let label = text::number(format!("{value:.decimals$e}").parse().unwrap_or(value));
            plot.draw_series([Rectangle::new([(base, place - BAR), (length, place + BAR)], colour.filled())])?;
            plot.draw_series([EmptyElement::at((length, place)) + Text::new(label, (6, 0), style.clone())])?;
        }
        Ok(())
    }

    /// Past the distinct colours, the series run through the hues in order.
    fn colour(&self, index: usize) -> RGBColor {
        if self.series.len() <= COLOURS.len() {
            return COLOURS[index];
        }
        let (red, green, blue) =
            HSLColor(0.78 * (1.0 - index as f64 / (self.series.len() - 1) as f64), 0.8, 0.42).rgb();
        RGBColor(red, green, blue)
    }

    /// The series that the legend names: none of one, and of very many an even sample.
    fn legend(&self) -> impl Iterator<Item = (usize, &Series)> {
        let count = self.series.len();
        self.series.iter().enumerate().step_by(count.div_ceil(MOST_LEGEND_ENTRIES).max(1)).filter(move |_| count > 1)
    }

    fn legend_width(&self) -> u32 {
        let widths =
            self.legend().map(|(_, series)| 36 + LETTER * series.name.chars().count().min(MOST_LEGEND_LETTERS) as u32);
        widths.max().unwrap_or(0)
    }

    fn draw_legend(&self, area: &Area) -> Drawn {
        let style = TextStyle::from(FONT).pos(Pos::new(HPos::Left, VPos::Center));
        for (line, (index, series)) in (0..).zip(self.legend()) {
            let (y, colour) = (52 + line * LINE_HEIGHT as i32, self.colour(index));
            match series.mark {
                Mark::Ring => area.draw(&ring((9, y), index, colour))?,
                _ => area.draw(&PathElement::new([(0, y), (18, y)], colour.stroke_width(3)))?,
            }
            area.draw_text(&printable(&series.name, MOST_LEGEND_LETTERS), &style, (26, y))?;
        }
        Ok(())
    }

    /// The points that can be drawn, thinned so that each stretch keeps its lowest and its highest.
    fn positions(&self, series: &Series) -> Vec<(f64, f64)> {
        let positions: Vec<_> = self.drawable(&series.points).collect();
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
        // Stretches are of one width on the axis, so a logarithmic one keeps its first points.
        let (first, last) = (positions[0].0, positions[positions.len() - 1].0);
        let stretch = |point: &(f64, f64)| ((point.0 - first) / (last - first) * (MOST_POINTS / 2) as f64) as i64;
        positions.chunk_by(|a, b| stretch(a) == stretch(b)).flat_map(extremes).collect()
    }
}

/// A dot for the first series, and for the others rings of growing size, which stay visible where they coincide.
fn ring<Place>(place: Place, index: usize, colour: RGBColor) -> Circle<Place, u32> {
    Circle::new(place, 3 + index as u32 % 4, if index == 0 { colour.filled() } else { colour.stroke_width(1) })
}
