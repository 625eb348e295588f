//! Passes over packed vectors, on all threads, in fixed chunks so that sums repeat bit for bit.

use rayon::prelude::*;

use super::real::{LANES, Real, Slice, vectorized};

const SLICES_PER_CHUNK: usize = 1 << 11;

/// What a pass adds up, and the greatest of its last term.
pub(crate) struct Totals<const TERMS: usize> {
    pub(crate) sums: [f64; TERMS],
    pub(crate) greatest: f64,
}

/// One fused pass. `step` gets an index and each vector's entry there, and returns terms to be summed.
#[inline(always)]
pub(crate) fn pass<T: Real, const WRITE: usize, const READ: usize, const TERMS: usize>(
    mut written: [&mut [Slice<T>]; WRITE],
    read: [&[Slice<T>]; READ],
    step: impl Fn(u32, &mut [T; WRITE], [T; READ]) -> [T; TERMS] + Sync,
) -> Totals<TERMS> {
    let length = read.first().map_or_else(|| written[0].len(), |vector| vector.len());
    let run = |(first, written): (usize, [&mut [Slice<T>]; WRITE])| {
        let count = SLICES_PER_CHUNK.min(length - first);
        vectorized(
            #[inline(always)]
            || chunk_pass(first, count, written, read.map(|vector| &vector[first..first + count]), &step),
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
    first: usize,
    count: usize,
    written: [&mut [Slice<T>]; WRITE],
    read: [&[Slice<T>]; READ],
    step: &impl Fn(u32, &mut [T; WRITE], [T; READ]) -> [T; TERMS],
) -> Totals<TERMS> {
    let (mut sums, mut greatest) = ([Slice::<T>::default(); TERMS], Slice::<T>::default());
    // Whole slices are copied in and out, which shows the compiler that the vectors do not overlap.
    for at in 0..count {
        let mut outputs: [Slice<T>; WRITE] = std::array::from_fn(|which| written[which][at]);
        let inputs: [Slice<T>; READ] = std::array::from_fn(|which| read[which][at]);
        for lane in 0..LANES {
            let mut entries = std::array::from_fn(|which| outputs[which][lane]);
            let index = ((first + at) * LANES) as u32 + lane as u32;
            let terms = step(index, &mut entries, std::array::from_fn(|which| inputs[which][lane]));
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
            let (mut indices, last) = (vec![[0.0; LANES]; slices], (slices * LANES - 1) as f64);
            let totals = pass([&mut indices], [&vec![[1.0; LANES]; slices]], |index, [entry], [one]| {
                *entry += f64::from(index);
                [one, *entry]
            });
            assert_eq!((totals.sums, totals.greatest), ([last + 1.0, last * (last + 1.0) / 2.0], last));
            assert!(indices.as_flattened().iter().zip(0..).all(|(&entry, index)| entry == f64::from(index)));
        }
    }
}
