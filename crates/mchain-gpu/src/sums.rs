//! The kernels that add over all rows, and the scalars that they leave on the device.

use std::ops::Neg;

use crate::array::Vector;
use crate::fault::Fault;
use crate::session::{ONE, QUOTIENT, SCALARS, SUM, Session};
use crate::shader::{Arguments, Binding, Kernel, Loop, read, updated, written};

/// One of the two places where [`Products`] are kept until they are read.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs)]
pub enum Slot {
    First = 0,
    Second = 2,
}

/// Inner products of a vector s, its step y, its product t and the shadow vector z. All but z are divided by weights.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs, reason = "each is named by its two vectors")]
pub struct Products {
    pub zt: f32,
    pub zs: f32,
    pub ts: f32,
    pub tt: f32,
    pub ss: f32,
    pub yy: f32,
    /// The greatest magnitude in s.
    pub greatest: f32,
}

/// A number that the processor gives, times one of the scalars on the device.
#[derive(Clone, Copy, Debug)]
pub struct Multiple {
    pub(crate) factor: f32,
    pub(crate) scalar: u32,
}

impl From<f32> for Multiple {
    fn from(factor: f32) -> Self {
        Self { factor, scalar: ONE }
    }
}

impl Neg for Multiple {
    type Output = Self;

    fn neg(self) -> Self {
        Self { factor: -self.factor, ..self }
    }
}

impl Session {
    /// Adds up what the `terms` return for each row, and runs the `last` lines with those sums and the `result`.
    pub(crate) fn add_up(
        &mut self,
        [terms, last]: [&'static str; 2],
        bindings: &[Binding],
        result: Binding,
        arguments: Arguments,
    ) {
        let (partials, rows) = (self.partials.clone(), arguments.count as usize);
        // These two are small and stay in the cache.
        let uncounted = |binding| Binding { passes: 0, ..binding };
        let bindings = [bindings, &[uncounted(written("partials", &partials))]].concat();
        let count = self.dispatch(Kernel::new(Loop::Partials, terms), &bindings, arguments, rows);
        let bindings = [uncounted(read("partials", &partials)), uncounted(result)];
        self.dispatch(Kernel::new(Loop::Total, last), &bindings, Arguments { count, ..arguments }, rows);
    }

    /// Keeps the [`Products`] of s, y and t in a `slot`. The shadow vector follows from the `seed`.
    pub fn find_products(&mut self, slot: Slot, [s, y, t]: [&Vector; 3], inverse_weights: &Vector, seed: u32) {
        let terms = "let v = vec3f(s(i), y(i), t(i)) * inverse(i);
            let z = shadow(i);
            return Sums(vec4f(z * v.z, z * v.x, v.z * v.x, v.z * v.z), vec4f(v.xy * v.xy, 0.0, abs(v.x)));";
        let last = "set_scalars(args.index, sums.low); set_scalars(args.index + 1u, sums.high);";
        let bindings = [read("s", s), read("y", y), read("t", t), read("inverse", inverse_weights)];
        let arguments = Arguments { index: slot as u32, seed, ..Arguments::over(0..s.length()) };
        let scalars = self.scalars.clone();
        self.add_up([terms, last], &bindings, written("scalars", &scalars), arguments);
    }

    /// The `numerator` over the first slot's ⟨z, t⟩, or 0 if that is not finite.
    pub fn divide(&mut self, numerator: f32) -> Multiple {
        // A driver may assume that every number is finite, so only the bits can tell.
        let lines = "let quotient = args.numbers.x / scalars(0u).x;
            let is_finite = extractBits(bitcast<u32>(quotient), 23u, 8u) != 255u;
            set_scalars(args.index, vec4f(select(0.0, quotient, is_finite), f32(is_finite), 0.0, 0.0));";
        let (scalars, arguments) = (self.scalars.clone(), Arguments::over(0..1).with(&[numerator]));
        let arguments = Arguments { index: QUOTIENT, ..arguments };
        self.dispatch(Kernel::new(Loop::Each, lines), &[updated("scalars", &scalars)], arguments, 1);
        Multiple { factor: 1.0, scalar: QUOTIENT }
    }

    /// Both slots, and the latest quotient if it was finite, in one round trip.
    pub fn read_products(&mut self) -> Result<([Products; 2], Option<f32>), Fault> {
        let mut scalars = [[0.0; 4]; SCALARS];
        self.read(&self.scalars.clone(), |first, part| scalars[first..][..part.len()].copy_from_slice(part))?;
        let products = [Slot::First, Slot::Second].map(|slot| {
            let ([zt, zs, ts, tt], [ss, yy, _, greatest]) = (scalars[slot as usize], scalars[slot as usize + 1]);
            Products { zt, zs, ts, tt, ss, yy, greatest }
        });
        let [quotient, is_finite, ..] = scalars[QUOTIENT as usize];
        Ok((products, (is_finite != 0.0).then_some(quotient)))
    }

    /// The sum of the entries of `x`, times a `factor`.
    pub fn sum(&mut self, x: &Vector, factor: f32) -> Multiple {
        let (scalars, arguments) = (self.scalars.clone(), Arguments { index: SUM, ..Arguments::over(0..x.length()) });
        let lines = ["return one_sum(x(i));", "set_scalars(args.index, sums.low);"];
        self.add_up(lines, &[read("x", x)], written("scalars", &scalars), arguments);
        Multiple { factor, scalar: SUM }
    }
}
