//! Passes over long vectors, on all threads, in fixed chunks so that sums repeat bit for bit.

use rayon::prelude::*;

const CHUNK: usize = 1 << 14;
const LANES: usize = 8;

/// One fused pass. `step` gets an index and each vector's entry there, and returns terms to be summed.
#[inline(always)]
pub(crate) fn pass<const WRITE: usize, const READ: usize, const SUMS: usize>(
    mut written: [&mut [f64]; WRITE],
    read: [&[f64]; READ],
    step: impl Fn(u32, &mut [f64; WRITE], [f64; READ]) -> [f64; SUMS] + Sync,
) -> [f64; SUMS] {
    let length = read.first().map_or_else(|| written[0].len(), |vector| vector.len());
    let run = |(first, written): (usize, [&mut [f64]; WRITE])| {
        let count = CHUNK.min(length - first);
        pulp::Arch::new().dispatch(
            #[inline(always)]
            || chunk_pass(first, count, written, read.map(|vector| &vector[first..first + count]), &step),
        )
    };
    if length <= CHUNK {
        return run((0, written));
    }
    let mut next =
        |first| (first, written.each_mut().map(|rest| rest.split_off_mut(..CHUNK.min(rest.len())).unwrap_or_default()));
    let chunks: Vec<_> = (0..length).step_by(CHUNK).map(&mut next).collect();
    let sums: Vec<[f64; SUMS]> = chunks.into_par_iter().with_min_len(2).map(run).collect();
    std::array::from_fn(|which| sums.iter().map(|sums| sums[which]).sum())
}

#[inline(always)]
fn chunk_pass<const WRITE: usize, const READ: usize, const SUMS: usize>(
    first: usize,
    count: usize,
    written: [&mut [f64]; WRITE],
    read: [&[f64]; READ],
    step: &impl Fn(u32, &mut [f64; WRITE], [f64; READ]) -> [f64; SUMS],
) -> [f64; SUMS] {
    let mut sums = [[0.0; LANES]; SUMS];
    let whole = count / LANES * LANES;
    // Whole blocks are copied in and out, which shows the compiler that the vectors do not overlap.
    for at in (0..whole).step_by(LANES) {
        let block = |vector: &[f64]| -> [f64; LANES] { *vector[at..].first_chunk().expect("a whole block") };
        let mut outputs: [[f64; LANES]; WRITE] = std::array::from_fn(|which| block(written[which]));
        let inputs = read.map(block);
        for lane in 0..LANES {
            let mut entries = std::array::from_fn(|which| outputs[which][lane]);
            let terms =
                step((first + at) as u32 + lane as u32, &mut entries, std::array::from_fn(|which| inputs[which][lane]));
            (0..WRITE).for_each(|which| outputs[which][lane] = entries[which]);
            (0..SUMS).for_each(|which| sums[which][lane] += terms[which]);
        }
        (0..WRITE).for_each(|which| written[which][at..at + LANES].copy_from_slice(&outputs[which]));
    }
    for at in whole..count {
        let mut entries = std::array::from_fn(|which| written[which][at]);
        let terms = step((first + at) as u32, &mut entries, read.map(|vector| vector[at]));
        (0..WRITE).for_each(|which| written[which][at] = entries[which]);
        (0..SUMS).for_each(|which| sums[which][0] += terms[which]);
    }
    sums.map(|lanes| lanes.iter().sum())
}

pub(crate) fn dot(left: &[f64], right: &[f64]) -> f64 {
    pass([], [left, right], |_, [], [left, right]| [left * right])[0]
}

pub(crate) fn total(vector: &[f64]) -> f64 {
    pass([], [vector], |_, [], [entry]| [entry])[0]
}

pub(crate) fn distance(left: &[f64], right: &[f64]) -> f64 {
    pass([], [left, right], |_, [], [left, right]| [(left - right).abs()])[0]
}

/// `sum += weight · term`
pub(crate) fn add(sum: &mut [f64], weight: f64, term: &[f64]) {
    pass([sum], [term], |_, [sum], [term]| {
        *sum += weight * term;
        []
    });
}

pub(crate) fn scale(vector: &mut [f64], factor: f64) {
    pass([vector], [], |_, [entry], []| {
        *entry *= factor;
        []
    });
}

/// Makes a distribution of a vector with a non-zero sum, dropping the entries of the wrong sign.
///
/// Dropping them brings the vector nearer to any distribution by as much as rescaling can move it away.
pub(crate) fn make_distribution(vector: &mut [f64]) {
    let sign = total(vector).signum();
    let kept = |entry: f64| if entry * sign > 0.0 { entry.abs() } else { 0.0 };
    let total = mchain_core::sum::sum(vector.iter().map(|&entry| kept(entry)));
    pass([vector], [], |_, [entry], []| {
        *entry = kept(*entry) / total;
        []
    });
}

/// `vector` made a distribution, if it can be.
pub(crate) fn distribution(vector: &[f64]) -> Option<Vec<f64>> {
    let mut distribution = vector.to_vec();
    make_distribution(&mut distribution);
    total(&distribution).is_normal().then_some(distribution)
}

/// The state of greatest flow under `x`.
pub(crate) fn busiest(generator: &mchain_core::Generator, x: &[f64]) -> usize {
    let flows = x.iter().zip(generator.exit_rates()).map(|(x, rate)| x * rate);
    flows.enumerate().max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(state, _)| state)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_entry_is_visited_once_around_the_chunk_edges() {
        for length in [1, LANES + 1, CHUNK, CHUNK + 1, 3 * CHUNK - 1] {
            let mut indices = vec![0.0; length];
            let [sum] = pass([&mut indices], [&vec![1.0; length]], |index, [entry], [one]| {
                *entry += f64::from(index);
                [one]
            });
            assert_eq!((sum, total(&indices)), (length as f64, (length * (length - 1) / 2) as f64));
        }
    }
}
