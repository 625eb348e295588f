//! The kernels on a sparse matrix A = Δ − L − U whose rows are coloured, so that no row reads one of its own colour.

use std::ops::Range;

use crate::array::{Array, Vector};
use crate::session::Session;
use crate::shader::{Arguments, Binding, Kernel, Loop, SLICE_ROWS, read, updated, written};

/// The place that an entry reads, and the bits of its value.
pub type Entry = [u32; 2];

/// Rows in slices. Short rows come [`SLICE_ROWS`] to a slice, column by column. Then each long row is a slice.
pub struct Slices {
    /// Each slice's first entry, and the end of the last.
    pub starts: Array<u32>,
    /// Absent ones have the value 0.
    pub entries: Array<Entry>,
}

/// A matrix whose rows are in the order of their colours, the short ones and then the long ones.
pub struct Operator {
    /// L, with the entries that read an earlier colour.
    pub lower: Slices,
    /// U, with those that read a later one.
    pub upper: Slices,
    /// Δ
    pub diagonal: Vector,
    /// Each state's row.
    pub places: Array<u32>,
    /// The rows that are swept at once, in the order of a forward sweep. None has both short rows and long ones.
    pub steps: Vec<Range<usize>>,
    /// The number of short rows.
    pub short_rows: usize,
}

/// What is done for each row, given its products with some vectors.
#[derive(Clone, Copy)]
struct Sweep<'a> {
    products: &'static [[&'static str; 2]],
    lines: &'static str,
    bindings: &'a [Binding<'a>],
    short_rows: usize,
    rows: usize,
}

impl Operator {
    fn sweep<'a>(&self, products: &'static [[&str; 2]], lines: &'static str, bindings: &'a [Binding]) -> Sweep<'a> {
        Sweep { products, lines, bindings, short_rows: self.short_rows, rows: self.diagonal.length() }
    }

    fn bind_lower(&self) -> [Binding<'_>; 2] {
        [read("lower_starts", &self.lower.starts), read("lower", &self.lower.entries)]
    }
}

impl Slices {
    fn bind(&self) -> [Binding<'_>; 2] {
        [read("matrix_starts", &self.starts), read("matrix", &self.entries)]
    }
}

impl Session {
    fn run<'a>(&mut self, sweep: Sweep, steps: impl Iterator<Item = &'a Range<usize>>) {
        let Sweep { products, lines, bindings, short_rows, rows } = sweep;
        for step in steps.filter(|step| !step.is_empty()) {
            let around = if step.start < short_rows { Loop::ShortRows } else { Loop::LongRows };
            let first_long_slice = short_rows.div_ceil(SLICE_ROWS) + step.start.saturating_sub(short_rows);
            let arguments = Arguments { index: first_long_slice as u32, ..Arguments::over(step.clone()) };
            self.dispatch(Kernel { around, lines, products }, bindings, arguments, rows);
        }
    }

    fn substitute<'a>(
        &mut self,
        operator: &Operator,
        triangle: &Slices,
        steps: impl Iterator<Item = &'a Range<usize>>,
        [b, x]: [&Vector; 2],
    ) {
        let bindings = [triangle.bind(), [read("b", b), updated("x", x)]].concat();
        self.run(operator.sweep(&[["matrix", "x"]], "set_x(i, b(i) + inflows.x);", &bindings), steps);
    }

    /// x ← (I − L)⁻¹b
    pub fn solve_lower(&mut self, operator: &Operator, b: &Vector, x: &Vector) {
        self.substitute(operator, &operator.lower, operator.steps.iter(), [b, x]);
    }

    /// x ← (I − U)⁻¹b
    pub fn solve_upper(&mut self, operator: &Operator, b: &Vector, x: &Vector) {
        self.substitute(operator, &operator.upper, operator.steps.iter().rev(), [b, x]);
    }

    /// `product` ← t + (I − L)⁻¹(v + (Δ − 2I)t), with `y` as work space. For t = (I − U)⁻¹v that is (I − L)⁻¹At.
    pub fn finish_product(&mut self, operator: &Operator, [v, t, y]: [&Vector; 3], product: &Vector) {
        let lines = "let solved = v(i) + (diagonal(i) - 2.0) * t(i) + inflows.x;
            set_y(i, solved);
            set_product(i, t(i) + solved);";
        let known = [read("diagonal", &operator.diagonal), read("v", v), read("t", t)];
        let bindings = [&operator.bind_lower()[..], &known, &[updated("y", y), written("product", product)]].concat();
        self.run(operator.sweep(&[["lower", "y"]], lines, &bindings), operator.steps.iter());
    }

    /// z ← M⁻¹(b + (M − A)z) for M = (I − L)(I − U). It leaves (I − U)z in `y`, and spoils `w`.
    pub fn relax(&mut self, operator: &Operator, b: &Vector, z: &Vector, [y, w]: [&Vector; 2]) {
        // With u = Uz, (I − L)⁻¹(c + Lu) = (I − L)⁻¹(c + u) − u, so L is read once.
        let lines = "let solved = b(i) - (diagonal(i) - 1.0) * z(i) + inflows.y + inflows.x;
            set_w(i, solved);
            set_y(i, solved - inflows.y);";
        let vectors =
            [read("diagonal", &operator.diagonal), read("b", b), read("z", z), updated("w", w), written("y", y)];
        let bindings = [&operator.bind_lower()[..], &operator.upper.bind(), &vectors].concat();
        self.run(operator.sweep(&[["lower", "w"], ["matrix", "z"]], lines, &bindings), operator.steps.iter());
        self.solve_upper(operator, y, z);
    }

    /// `product` ← Az, given y = (I − U)z.
    pub fn multiply_relaxed(&mut self, operator: &Operator, z: &Vector, y: &Vector, product: &Vector) {
        let lines = "set_product(i, (diagonal(i) - 1.0) * z(i) + y(i) - inflows.x);";
        let vectors = [read("diagonal", &operator.diagonal), read("z", z), read("y", y), written("product", product)];
        let bindings = [&operator.bind_lower()[..], &vectors].concat();
        let steps = [0..operator.short_rows, operator.short_rows..z.length()];
        self.run(operator.sweep(&[["lower", "z"]], lines, &bindings), steps.iter());
    }

    /// `product` ← Tx, for a `matrix` T of long rows alone.
    pub fn multiply_long_rows(&mut self, matrix: &Slices, x: &Vector, product: &Vector) {
        let (bindings, rows) = ([matrix.bind(), [read("x", x), written("product", product)]].concat(), x.length());
        let lines = "set_product(i, inflows.x);";
        let sweep = Sweep { products: &[["matrix", "x"]], lines, bindings: &bindings, short_rows: 0, rows };
        self.run(sweep, std::iter::once(&(0..rows)));
    }
}
