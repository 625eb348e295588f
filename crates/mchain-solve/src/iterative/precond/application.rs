//! A preconditioned product together with the passes before and after it, so that its sweeps can do all three.

use crate::operator::vector::{Product, Totals, pass};
use crate::operator::{Chunk, Lanes, Real};

/// The vectors of one application.
pub(crate) struct Operands<'a, T, const WRITE: usize> {
    /// The first is the vector that is multiplied.
    pub(crate) written: [&'a mut [Chunk<T>]; WRITE],
    pub(crate) read: &'a [Chunk<T>],
    pub(crate) product: &'a mut [Chunk<T>],
    /// This and `shadow` may be [`repeating`](crate::operator::vector::repeating).
    pub(crate) inverse_weights: &'a [Chunk<T>],
    pub(crate) shadow: &'a [Chunk<T>],
}

/// One chunk of each vector, after the product. All but the shadow's are divided by the weight.
pub(crate) struct Sample<T: Real> {
    pub(crate) vector: Lanes<T>,
    /// Of M₂⁻¹ `vector`.
    pub(crate) step: Lanes<T>,
    pub(crate) product: Lanes<T>,
    pub(crate) shadow: Lanes<T>,
}

impl<T: Real> Sample<T> {
    #[inline(always)]
    pub(super) fn new([vector, step, product, inverse, shadow]: [Lanes<T>; 5]) -> Self {
        Self { vector: vector * inverse, step: step * inverse, product: product * inverse, shadow }
    }
}

impl<T: Real, const WRITE: usize> Operands<'_, T, WRITE> {
    /// Does the passes apart, before and after `multiply(vector, step, product)`.
    pub(super) fn around<const TERMS: usize>(
        mut self,
        update: impl Fn(&mut [Lanes<T>; WRITE], [Lanes<T>; 2]) + Sync + Copy,
        step: &mut [Chunk<T>],
        multiply: impl FnOnce(&[Chunk<T>], &mut [Chunk<T>], &mut [Chunk<T>]),
        terms: impl Fn(Sample<T>) -> [Product<T>; TERMS] + Sync + Copy,
    ) -> Totals<TERMS> {
        pass(
            self.written.each_mut().map(|vector| &mut **vector),
            [self.read, self.product],
            #[inline(always)]
            move |written, read| {
                update(written, read);
                []
            },
        );
        multiply(self.written[0], step, self.product);
        let read = [self.written[0], step, self.product, self.inverse_weights, self.shadow];
        pass(
            [],
            read,
            #[inline(always)]
            move |[], entries| terms(Sample::new(entries)),
        )
    }
}
