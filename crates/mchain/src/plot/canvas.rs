//! What everything is drawn on, and with what letters.

use plotters::coord::Shift;
use plotters::prelude::*;

use super::ticks::Ruler;

/// The width of a letter, in pixels.
pub(super) const LETTER: u32 = 8;
pub(super) const FONT: (&str, u32) = ("sans-serif", 15);

pub(super) type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
pub(super) type Plot<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<Ruler, Ruler>>;
pub(super) type Drawn<T = ()> = Result<T, DrawingAreaErrorKind<std::io::Error>>;
