//! Passes over packed vectors, on all threads, in fixed chunks so that sums repeat bit for bit.

use rayon::prelude::*;

use super::real::{LANES, Real, Slice, lanes, vectorized};

const SLICES_PER_CHUNK: usize = 1 << 11;

/// What a pass adds up, and the greatest of its last term.
pub(crate) struct Totals<const TERMS: usize> {
    pub(crate) sums: [f64; TERMS],
    pub(crate) greatest: f64,
}

/// A vector that repeats itself, so that a pass over so many `slices` finds it in the cache.
pub(crate) fn repeating<T: Real>(slices: usize, mut entry: impl FnMut() -> T) -> Vec<Slice<T>> {
    (0..slices.min(SLICES_PER_CHUNK)).map(|_| lanes(|_| entry())).collect()
}

/// One fused pass. `step` gets each vector's entry at one place, and returns terms to be summed.
///
/// Of the vectors that are read, all but the first may be [`repeating`].
#[inline(always)]
pub(crate) fn pass<T: Real, const WRITE: usize, const READ: usize, const TERMS: usize>(
    mut written: [&mut [Slice<T>]; WRITE],
    read: [&[Slice<T>]; READ],
    step: impl Fn(&mut [T; WRITE], [T; READ]) -> [T; TERMS] + Sync + Copy,
) -> Totals<TERMS> {
    let length = read[0].len();
    let run = |(first, written): (usize, [&mut [Slice<T>]; WRITE])| {
        let count = SLICES_PER_CHUNK.min(length - first);
        let read = read.map(|vector| if vector.len() < length { vector } else { &vector[first..] });
        vectorized(
            #[inline(always)]
            || chunk_pass(count, written, read, step),
        )
    };
    if length <= SLICES_PER_CHUNK {
        return run((0, written));
    }
    let mut next = |first| {
        (
            first,
            written.each_mut().map(|rest| rest.split_off_mut(..SLICES_PER_CHUNK.min(rest.len())).unwrap_or_default()),
        )
    };
    let chunks: Vec<_> = (0..length).step_by(SLICES_PER_CHUNK).map(&mut next).collect();
    let parts: Vec<_> = chunks.into_par_iter().with_min_len(2).map(run).collect();
    Totals {
        sums: std::array::from_fn(|term| parts.iter().map(|part| part.sums[term]).sum()),
        greatest: parts.iter().fold(0.0, |greatest, part| part.greatest.max(greatest)),
    }
}

#[inline(always)]
fn chunk_pass<T: Real, const WRITE: usize, const READ: usize, const TERMS: usize>(
    count: usize,
    written: [&mut [Slice<T>]; WRITE],
    read: [&[Slice<T>]; READ],
    step: impl Fn(&mut [T; WRITE], [T; READ]) -> [T; TERMS],
) -> Totals<TERMS> {
    let (mut sums, mut greatest) = ([Slice::<T>::default(); TERMS], Slice::<T>::default());
    // Whole slices are copied in and out, which shows the compiler that the vectors do not overlap.
    for at in 0..count {
        let mut outputs: [Slice<T>; WRITE] = std::array::from_fn(|which| written[which][at]);
        let inputs: [Slice<T>; READ] = std::array::from_fn(|which| read[which][at]);
        for lane in 0..LANES {
            let mut entries = std::array::from_fn(|which| outputs[which][lane]);
            let terms = step(&mut entries, std::array::from_fn(|which| inputs[which][lane]));
            (0..WRITE).for_each(|which| outputs[which][lane] = entries[which]);
            (0..TERMS).for_each(|term| sums[term][lane] += terms[term]);
            if let Some(&last) = terms.last() {
                greatest[lane] = if last > greatest[lane] { last } else { greatest[lane] };
            }
        }
        (0..WRITE).for_each(|which| written[which][at] = outputs[which]);
    }
    // Passing the lanes through memory keeps the compiler from mixing different sums in one register.
    let (sums, greatest) = std::hint::black_box((sums, greatest));
    Totals {
        sums: sums.map(|lanes| lanes.iter().map(|sum| sum.to_f64()).sum()),
        greatest: greatest.iter().fold(0.0, |greatest, lane| lane.to_f64().max(greatest)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_entry_is_visited_once_around_the_chunk_edges() {
        for slices in [1, SLICES_PER_CHUNK, SLICES_PER_CHUNK + 1, 3 * SLICES_PER_CHUNK - 1] {
            let entries = (slices * LANES) as f64;
            let mut counted = vec![[0.0; LANES]; slices];
            (0..).zip(counted.as_flattened_mut()).for_each(|(index, entry)| *entry = f64::from(index));
            let (mut sums, ones) = (counted.clone(), repeating(slices, || 1.0));
            let totals = pass([&mut sums], [&counted, &ones], |[sum], [index, one]| {
                *sum += index + one;
                [one, *sum]
            });
            assert_eq!((totals.sums, totals.greatest), ([entries, entries * entries], 2.0 * entries - 1.0));
        }
    }
}
