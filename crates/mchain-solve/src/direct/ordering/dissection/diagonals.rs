//! The slanted directions in which two or three state variables are best cut.
//!
//! A separator is as thick as the longest jump across it. So the thinnest run along the sides of the convex hull of the
//! jumps. Steps of one give the sum and the difference of the variables, and batches give steeper lines.

use std::collections::BTreeMap;

use mchain_core::{Generator, parallel};

use super::Coordinate;

const SAMPLED_STATES: u64 = 2048;
/// A jump that fewer states make, as at a boundary, thickens a separator only here and there.
const LEAST_SHARE: f64 = 0.125;

/// A change in the two variables, or a weight for each.
type Pair = [i64; 2];

/// The diagonals of two or three variables. More would have too many to try.
pub(super) fn diagonals(generator: &Generator, variables: &[&Coordinate]) -> Vec<Coordinate> {
    match *variables {
        [x, y] => of_pair(generator, [y, x]),
        [x, y, z] => {
            let of_faces = [[y, x], [z, x], [z, y]].into_iter().flat_map(|pair| of_pair(generator, pair));
            // Across a cube, each of these cuts a quarter fewer states than a variable or a pair's diagonal does.
            let of_corners = [[1, 1, 1], [1, 1, -1], [1, -1, 1], [1, -1, -1]];
            of_faces.chain(of_corners.map(|weights| weighted_sum([x, y, z], weights))).collect()
        }
        _ => Vec::new(),
    }
}

/// Two weighted sums of a `pair` of variables.
fn of_pair(generator: &Generator, pair: [&Coordinate; 2]) -> Vec<Coordinate> {
    // Choosing a cut takes a counter for each value.
    let most = (2 * generator.states() as i64).min(u32::MAX.into());
    let mut chosen = slanted_normals(common_jumps(generator, &pair[0].0, &pair[1].0));
    chosen.retain(|&weights| width(pair, weights) <= most);
    let plain = Vec::from_iter([[1, 1], [1, -1]].into_iter().filter(|weights| !chosen.contains(weights)));
    chosen.extend(plain);
    chosen.truncate(2);
    chosen.sort_by_key(|&[_, b]| b < 0);
    chosen.into_iter().map(|weights| weighted_sum(pair, weights)).collect()
}

/// The greatest weighted sum that the variables' ranges allow, less the least.
fn width<const N: usize>(variables: [&Coordinate; N], weights: [i64; N]) -> i64 {
    variables.iter().zip(weights).map(|((_, top), weight)| weight.abs() * i64::from(*top)).sum()
}

/// Each state's weighted sum, less the least that the variables' ranges allow.
fn weighted_sum<const N: usize>(variables: [&Coordinate; N], weights: [i64; N]) -> Coordinate {
    let least = -width(variables, weights.map(|weight| weight.min(0)));
    let values = variables.map(|(values, _)| values.as_slice());
    let sum = |state: usize| (0..N).map(|which| weights[which] * i64::from(values[which][state])).sum::<i64>();
    (parallel::tabulate(values[0].len(), |state| (sum(state) - least) as u32), width(variables, weights) as u32)
}

/// The jumps that many states make, and their opposites, in increasing order.
fn common_jumps(generator: &Generator, first: &[u32], second: &[u32]) -> Vec<Pair> {
    let mut counts = BTreeMap::<Pair, u32>::new();
    for sample in 0..SAMPLED_STATES {
        // Steps of the golden ratio fall in with no period of the numbering.
        let state = ((sample as f64 * std::f64::consts::GOLDEN_RATIO).fract() * first.len() as f64) as usize;
        for &target in generator.row(state).0 {
            let jump = [first, second].map(|values| i64::from(values[target as usize]) - i64::from(values[state]));
            *counts.entry(jump).or_default() += 1;
        }
    }
    counts.retain(|_, count| f64::from(*count) >= LEAST_SHARE * SAMPLED_STATES as f64);
    let mut jumps = Vec::from_iter(counts.into_keys().flat_map(|[x, y]| [[x, y], [-x, -y]]));
    jumps.sort_unstable();
    jumps.dedup();
    jumps
}

/// The normals of the hull's slanted sides, in lowest terms, from the side that spans the most area to the least.
///
/// The `jumps` are symmetric and sorted, so Andrew's monotone chain along the lower half meets every direction.
fn slanted_normals(jumps: Vec<Pair>) -> Vec<Pair> {
    let cross = |[a, b]: Pair, [c, d]: Pair| a * d - b * c;
    let side = |[a, b]: Pair, [c, d]: Pair| [c - a, d - b];
    let mut hull: Vec<Pair> = Vec::new();
    for jump in jumps {
        while hull.last_chunk().is_some_and(|&[from, to]| cross(side(from, to), side(to, jump)) <= 0) {
            hull.pop();
        }
        hull.push(jump);
    }
    let mut sides = Vec::from_iter(hull.windows(2).map(|ends| (-cross(ends[0], ends[1]), side(ends[0], ends[1]))));
    sides.sort_unstable();
    let normal = |[x, y]: Pair| {
        let divisor = num_integer::gcd(x, y) * y.signum();
        [y / divisor, -x / divisor]
    };
    sides.into_iter().map(|(_, side)| side).filter(|side| !side.contains(&0)).map(normal).collect()
}

#[cfg(test)]
mod tests {
    use super::super::Axes;
    use super::*;

    const SIDE: usize = 60;

    /// The weights of the diagonals of a square grid, on which each state makes the `jumps` that stay inside.
    fn weights(jumps: impl Fn(usize) -> Vec<[isize; 2]> + Sync) -> Vec<Pair> {
        let grid = Generator::from_rows(SIDE * SIDE, |state, row| {
            let moved = |from: usize, by| from.checked_add_signed(by).filter(|&to| to < SIDE);
            for [across, up] in jumps(state) {
                if let Some((x, y)) = moved(state / SIDE, across).zip(moved(state % SIDE, up)) {
                    row.push(x * SIDE + y, 1.0);
                }
            }
        });
        let axis = |value: fn(usize) -> usize| ((0..SIDE * SIDE).map(|state| value(state) as u32).collect(), 59);
        let found = of_pair(&grid.unwrap(), [&axis(|state| state / SIDE), &axis(|state| state % SIDE)]);
        for (values, top) in &found {
            assert_eq!((values.iter().min(), values.iter().max()), (Some(&0), Some(top)));
        }
        found.iter().map(|(values, _)| [SIDE, 1].map(|next| i64::from(values[next]) - i64::from(values[0]))).collect()
    }

    #[test]
    fn batches_tilt_the_diagonals() {
        assert_eq!(weights(|_| vec![[1, 0], [-1, 0], [0, 1], [0, -1]]), [[1, 1], [1, -1]]);
        assert_eq!(weights(|_| vec![[1, 0], [-1, 0], [0, 2], [0, 4], [0, -1]]), [[4, 1], [4, -1]]);
        // A retrial queue: its hull has the corners ±(0, 3) and ±(1, −1).
        assert_eq!(weights(|_| vec![[0, 1], [0, 2], [0, 3], [0, -1], [-1, 1], [1, -1]]), [[4, 1], [2, -1]]);
    }

    #[test]
    fn a_leap_at_one_boundary_does_not() {
        let jumps = |state| vec![[if state % SIDE == 0 { 7 } else { 1 }, 0], [-1, 0], [0, 1], [0, -1]];
        assert_eq!(weights(jumps), [[1, 1], [1, -1]]);
    }

    /// The hexagon through the middle of a cube holds three quarters as many states as a face.
    #[test]
    fn a_cube_is_cut_across_its_corners() {
        let (side, strides) = (20, [400, 20, 1]);
        let cube = Generator::from_rows(8000, |state, row| {
            for stride in strides {
                row.push(if state / stride % side == side - 1 { state - stride } else { state + stride }, 1.0);
            }
        });
        let cube = cube.unwrap();
        let [x, y, z] = strides.map(|stride| ((0..8000).map(|state| (state / stride % side) as u32).collect(), 19));
        let axes = Axes::along(&cube, diagonals(&cube, &[&x, &y, &z]));
        let separator = axes.best_separator(&Vec::from_iter(0..8000), &mut axes.spans(), &mut Vec::new()).unwrap();
        assert_eq!(separator.size, 300);
    }
}
