//! Passes over packed vectors, on all threads, in fixed tasks so that sums repeat bit for bit.

use mchain_core::parallel;

use super::real::Real;
use super::simd::{Chunk, LANES, Lanes, Simd, lanes, vectorized};
use super::subdomains::MOST_SUBDOMAIN_STATES;

/// The chunks that one task takes in a pass.
const CHUNKS_PER_TASK: usize = parallel::STATES_PER_TASK / LANES;
/// The chunks after which a [`repeating`] vector starts again.
const PERIOD: usize = MOST_SUBDOMAIN_STATES / LANES;

/// One chunk of each vector of an inner product.
pub(crate) type Product<T> = (Lanes<T>, Lanes<T>);

/// The inner products of a pass, and the greatest magnitude in the last vector of the last one.
pub(crate) struct Totals<const TERMS: usize> {
    pub(crate) sums: [f64; TERMS],
    pub(crate) greatest: f64,
}

impl<const TERMS: usize> Totals<TERMS> {
    pub(crate) fn of_all(parts: &[Self]) -> Self {
        Self {
            sums: std::array::from_fn(|term| parts.iter().map(|part| part.sums[term]).sum()),
            greatest: parts.iter().fold(0.0, |greatest, part| part.greatest.max(greatest)),
        }
    }
}

/// Sums in the working precision, one for each lane. That is accurate enough for one subdomain.
///
/// They start from a negligible number, since in a far tail they would otherwise be subnormal.
pub(crate) struct Accumulator<T: Real, const TERMS: usize> {
    sums: [Lanes<T>; TERMS],
    greatest: Lanes<T>,
}

impl<T: Real, const TERMS: usize> Accumulator<T, TERMS> {
    #[inline(always)]
    pub(crate) fn new(simd: Simd) -> Self {
        Self { sums: [simd.splat(T::NEGLIGIBLE); TERMS], greatest: simd.splat(T::default()) }
    }

    #[inline(always)]
    pub(crate) fn add(&mut self, terms: [Product<T>; TERMS]) {
        for (sum, (left, right)) in self.sums.iter_mut().zip(terms) {
            *sum = left.mul_add(right, *sum);
        }
        if let Some(&(_, last)) = terms.last() {
            self.greatest = self.greatest.raised_to(last);
        }
    }

    #[inline(always)]
    pub(crate) fn totals(self) -> Totals<TERMS> {
        let mut sums = [0.0; TERMS];
        for (sum, lanes) in sums.iter_mut().zip(self.sums) {
            *sum = lanes.get().iter().map(|lane| lane.to_f64() - T::NEGLIGIBLE.to_f64()).sum();
        }
        Totals { sums, greatest: self.greatest.get().iter().fold(0.0, |greatest, lane| lane.to_f64().max(greatest)) }
    }
}

/// A vector that repeats itself, so that a pass over so many `chunks` finds it in the cache.
pub(crate) fn repeating<T: Real>(chunks: usize, mut entry: impl FnMut() -> T) -> Vec<Chunk<T>> {
    // Two periods, so that a subdomain can start anywhere.
    Vec::from_iter((0..chunks.min(PERIOD)).map(|_| lanes(|_| entry()))).repeat(2)
}

/// So many chunks, at most a period, of a vector that may be [`repeating`].
#[inline(always)]
pub(crate) fn stretch<U>(vector: &[U], first: usize, count: usize) -> &[U] {
    &vector[if first + count <= vector.len() { first } else { first % PERIOD }..][..count]
}

/// One fused pass. `step` gets each vector's chunk at one place, and returns products to be summed. It must be inlined.
///
/// Of the vectors that are read, all but the first may be [`repeating`].
#[inline(always)]
pub(crate) fn pass<T: Real, const WRITE: usize, const READ: usize, const TERMS: usize>(
    mut written: [&mut [Chunk<T>]; WRITE],
    read: [&[Chunk<T>]; READ],
    step: impl Fn(&mut [Lanes<T>; WRITE], [Lanes<T>; READ]) -> [Product<T>; TERMS] + Sync + Copy,
) -> Totals<TERMS> {
    let length = read[0].len();
    let run = |(first, mut written): (usize, [&mut [Chunk<T>]; WRITE])| {
        let count = CHUNKS_PER_TASK.min(length - first);
        let read = read.map(|vector| stretch(vector, first, count));
        vectorized(
            #[inline(always)]
            move |simd| {
                let mut sums = Accumulator::new(simd);
                for at in 0..count {
                    sums.add(step_at(simd, &mut written, read, at, step).0);
                }
                sums.totals()
            },
        )
    };
    // Called through a pointer, the pass is compiled once for both uses.
    let run: &(dyn Fn(_) -> _ + Sync) = &run;
    if length <= CHUNKS_PER_TASK {
        return run((0, written));
    }
    let next = |first| {
        (
            first,
            written.each_mut().map(|rest| rest.split_off_mut(..CHUNKS_PER_TASK.min(rest.len())).unwrap_or_default()),
        )
    };
    Totals::of_all(&parallel::map((0..length).step_by(CHUNKS_PER_TASK).map(next), run))
}

/// y += a·x
pub(crate) fn add_multiple<T: Real>(y: &mut [Chunk<T>], a: T, x: &[Chunk<T>]) {
    pass(
        [y],
        [x],
        #[inline(always)]
        move |[y], [x]| {
            *y = y.plus(a, x);
            []
        },
    );
}

pub(crate) fn sum<T: Real>(x: &[Chunk<T>]) -> f64 {
    pass([], [x], |[], [x]| [(x.zeroed() + T::of(1.0), x)]).sums[0]
}

/// One chunk of a pass. Returns what `step` does, and what was written.
#[inline(always)]
pub(crate) fn step_at<T: Real, const WRITE: usize, const READ: usize, R>(
    simd: Simd,
    written: &mut [&mut [Chunk<T>]; WRITE],
    read: [&[Chunk<T>]; READ],
    at: usize,
    step: impl Fn(&mut [Lanes<T>; WRITE], [Lanes<T>; READ]) -> R,
) -> (R, [Lanes<T>; WRITE]) {
    let (mut outputs, mut inputs) = ([simd.splat(T::default()); WRITE], [simd.splat(T::default()); READ]);
    for which in 0..WRITE {
        outputs[which] = simd.load(written[which][at]);
    }
    for which in 0..READ {
        inputs[which] = simd.load(read[which][at]);
    }
    let result = step(&mut outputs, inputs);
    for which in 0..WRITE {
        written[which][at] = outputs[which].get();
    }
    (result, outputs)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_entry_is_visited_once_around_the_edges_of_tasks() {
        for chunks in [1, CHUNKS_PER_TASK, CHUNKS_PER_TASK + 1, 3 * CHUNKS_PER_TASK - 1] {
            let entries = (chunks * LANES) as f64;
            let mut counted = vec![[0.0; LANES]; chunks];
            (0..).zip(counted.as_flattened_mut()).for_each(|(index, entry)| *entry = f64::from(index));
            let (mut sums, ones) = (counted.clone(), repeating(chunks, || 1.0));
            let totals = pass([&mut sums], [&counted, &ones], |[sum], [index, one]| {
                *sum = *sum + index + one;
                [(one, one), (one, *sum)]
            });
            assert_eq!((totals.sums, totals.greatest), ([entries, entries * entries], 2.0 * entries - 1.0));
        }
    }
}
