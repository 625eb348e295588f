//! The kernels that take each row by itself.

use crate::array::Vector;
use crate::session::Session;
use crate::shader::{Arguments, Binding, Kernel, Loop, read, updated, written};
use crate::sums::Multiple;
use crate::sweeps::Operator;

impl Session {
    /// Runs some `lines` for each row of the first array.
    pub(crate) fn each(&mut self, lines: &'static str, bindings: &[Binding], numbers: &[f32]) {
        let rows = bindings[0].array.length;
        self.dispatch(Kernel::new(Loop::Each, lines), bindings, Arguments::over(0..rows).with(numbers), rows);
    }

    /// Sets every entry of `x` to a `value`.
    pub fn fill(&mut self, x: &Vector, value: f32) {
        self.each("set_x(i, args.numbers.x);", &[written("x", x)], &[value]);
    }

    /// y ← y + `multiple` · x
    pub fn add_multiple(&mut self, y: &Vector, multiple: Multiple, x: &Vector) {
        let lines = "set_y(i, y(i) + times(args.numbers.x * scalars(args.index).x, x(i)));";
        let (scalars, rows) = (self.scalars.clone(), y.length());
        let arguments = Arguments { index: multiple.scalar, ..Arguments::over(0..rows).with(&[multiple.factor]) };
        let bindings = [updated("y", y), read("x", x), read("scalars", &scalars)];
        self.dispatch(Kernel::new(Loop::Each, lines), &bindings, arguments, rows);
    }

    /// y ← `factor` · (y + x)
    pub fn add_and_scale(&mut self, y: &Vector, x: &Vector, factor: f32) {
        self.each("set_y(i, (y(i) + x(i)) * args.numbers.x);", &[updated("y", y), read("x", x)], &[factor]);
    }

    /// The end of one iteration of BiCGStab and the start of the next: x += ap + bs,  s −= ωt,  p = s + β(p − ωv).
    pub fn advance(&mut self, [x, s, p, v, t]: [&Vector; 5], [a, b]: [f32; 2], omega: f32, beta: f32) {
        let lines = "let omega = args.numbers.z;
            let r = s(i) - times(omega, t(i));
            set_x(i, x(i) + times(args.numbers.x, p(i)) + times(args.numbers.y, s(i)));
            set_s(i, r);
            set_p(i, r + times(args.numbers.w, p(i) - times(omega, v(i))));";
        let bindings = [updated("x", x), updated("s", s), updated("p", p), read("v", v), read("t", t)];
        self.each(lines, &bindings, &[a, b, omega, beta]);
    }

    /// The same at the end of a run, where the next residual is not known: x += ap + bs,  p = β(p − ωv).
    pub fn conclude(&mut self, [x, s, p, v]: [&Vector; 4], [a, b]: [f32; 2], omega: f32, beta: f32) {
        let lines = "set_x(i, x(i) + times(args.numbers.x, p(i)) + times(args.numbers.y, s(i)));
            set_p(i, times(args.numbers.w, p(i) - times(args.numbers.z, v(i))));";
        self.each(lines, &[updated("x", x), read("s", s), updated("p", p), read("v", v)], &[a, b, omega, beta]);
    }

    /// Puts the entries of `plain`, which are in the states' order, into the `operator`'s.
    pub fn pack(&mut self, operator: &Operator, plain: &Vector, packed: &Vector) {
        let bindings = [read("plain", plain), read("places", &operator.places), written("ordered", packed)];
        self.each("set_ordered(places(i), plain(i));", &bindings, &[]);
    }

    /// Sets `flux` to the flux out of each state that a `step` means, in the states' order.
    pub fn unpack(&mut self, operator: &Operator, step: &Vector, flux: &Vector) {
        let Operator { places, diagonal, .. } = operator;
        let bindings = [written("flux", flux), read("places", places), read("diagonal", diagonal), read("y", step)];
        self.each("set_flux(i, y(places(i)) * diagonal(places(i)));", &bindings, &[]);
    }
}
