//! Boxes of states: a corner, and a range along some variables.

/// The states that are reached from a corner by some steps along each span.
#[derive(Clone, Debug)]
pub(crate) struct StateBox {
    pub(super) corner: Vec<i64>,
    pub(super) spans: Vec<Span>,
}

/// Up to `steps` steps, each of which adds `stride` to a variable.
#[derive(Clone, Copy, Debug)]
pub(super) struct Span {
    pub variable: usize,
    pub stride: i64,
    pub steps: i64,
}

impl StateBox {
    /// A single state.
    pub(crate) fn at(corner: Vec<i64>) -> Self {
        Self { corner, spans: Vec::new() }
    }

    /// The states in which each variable is within its range, both ends included.
    pub(crate) fn within(ranges: &[(i64, i64)]) -> Self {
        let corner = Self::at(ranges.iter().map(|range| range.0).collect());
        ranges.iter().enumerate().fold(corner, |states, (variable, (low, high))| states.along(variable, 1, high - low))
    }

    /// This box, and the states up to `steps` strides further along a variable that it has no span of.
    pub(crate) fn along(mut self, variable: usize, stride: i64, steps: i64) -> Self {
        if steps > 0 {
            self.spans.push(Span { variable, stride, steps });
        }
        self
    }
}
