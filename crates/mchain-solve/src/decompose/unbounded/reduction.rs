//! The matrices G and R of repeating levels, by cyclic reduction with no subtraction.
//!
//! Levels are first grouped into tiers as high as the longest step, which makes any chain of repeating levels a
//! quasi-birth-death process. Each round then censors every other tier, so it doubles the height that the rates
//! account for. The diagonal is never formed: as in GTH, a pivot is the sum of what leaves its row.
//!
//! Bini and Meini, SIAM J. Matrix Anal. Appl. 17 (1996); Ye, J. Appl. Probab. 39 (2002) for the pivots.

use faer::{MatMut, MatRef};
use mchain_core::unbounded::Move;
use mchain_core::wide::{Wide, exponent_of, shifted};
use mchain_core::{Monitor, Result};

use crate::direct::dense::{inflow_to_weights, multiply_add, reduce};
use crate::direct::number::{Number, UNIT_EXPONENT};

/// A chance of climbing whose square, which is all that the next round would add, is below any double.
const LAST_CLIMB: f64 = 1e-160;
/// A chance of climbing rather than falling that shows a round to have outgrown every excursion.
const RARE_CLIMB: f64 = 0.1;
/// Rounds and squarings that cover more tiers than could ever be listed.
const MOST_DOUBLINGS: usize = 100;

/// The square blocks that are held at once, beside the powers of R.
pub(super) const WORKING_BLOCKS: f64 = 14.0;

/// A [`Number`] that can be read back.
pub(super) trait Scalar: Number {
    /// The relative error of one operation.
    const ROUNDING: f64;

    /// The value of a number that is stored with no unit.
    fn value(self) -> f64;
}

impl Scalar for f64 {
    const ROUNDING: f64 = f64::EPSILON;

    fn value(self) -> f64 {
        self
    }
}

impl Scalar for Wide {
    const ROUNDING: f64 = Wide::ROUNDING;

    fn value(self) -> f64 {
        self.to_f64()
    }
}

/// Repeating levels, taken `height` at a time so that no move skips a tier.
#[derive(Clone, Copy)]
pub(super) struct Tiers<'a> {
    moves: &'a [Vec<Move>],
    pub(super) height: usize,
}

/// What lies above a tier. Each matrix is square and row-major, with a row for each state of a tier.
pub(super) struct Above {
    /// The rates at which a tier is left upwards, by the state in which the chain comes back: A₊G.
    pub(super) returns: Vec<f64>,
    /// R, R², R⁴ and so on until they vanish, where πₖ₊₁ = πₖR.
    pub(super) powers: Vec<Vec<f64>>,
    /// An estimate of the relative error that rounding leaves in what follows from these.
    pub(super) rounding: f64,
}

impl<'a> Tiers<'a> {
    pub(super) fn of(moves: &'a [Vec<Move>]) -> Self {
        Self { moves, height: moves.iter().flatten().map(|next| next.step.unsigned_abs() as usize).fold(1, usize::max) }
    }

    /// The number of states in a tier.
    pub(super) fn size(&self) -> usize {
        self.height.saturating_mul(self.moves.len())
    }

    /// The moves out of a state of a tier, as (tiers climbed, state of that tier, rate).
    pub(super) fn moves_from(&self, state: usize) -> impl Iterator<Item = (i64, usize, f64)> + '_ {
        let (phases, height) = (self.moves.len(), self.height as i64);
        self.moves[state % phases].iter().map(move |next| {
            let level = (state / phases) as i64 + next.step;
            (level.div_euclid(height), level.rem_euclid(height) as usize * phases + next.to, next.rate)
        })
    }

    /// Finds what lies above a tier, or nothing if the rates span more than `T` can hold.
    pub(super) fn above<T: Scalar>(&self, monitor: &Monitor) -> Result<Option<Above>> {
        let fastest = self.moves.iter().flatten().map(|next| exponent_of(next.rate)).max().unwrap_or(0);
        let block = |climb: i64, unit: i32| {
            let mut block = Block::<T>::zero(self.size());
            for state in 0..self.size() {
                for (_, target, rate) in self.moves_from(state).filter(|next| next.0 == climb) {
                    block.entries[state * self.size() + target] += T::from_rate(shifted(rate, -fastest), unit);
                }
            }
            block
        };
        let [down, local, up] = [-1, 0, 1].map(|climb| block(climb, UNIT_EXPONENT));
        let Some((censored, horizon)) = censor_above(down, local, up, monitor)? else { return Ok(None) };

        // The censored tier is left only downwards: G is by which state, and R the time spent in it until then.
        let table = Table::reduced([&censored, &block(-1, UNIT_EXPONENT)]);
        let mut ratio = block(1, 0);
        let returns = ratio.times(table.part(1)).entries.iter().map(|rate| shifted(rate.value(), fastest)).collect();
        inflow_to_weights(table.part(0), ratio.view_mut());
        drop((table, censored));

        // Rounding moves the drift by a few roundings a level, which adds up over the highest excursion.
        let rounding = T::ROUNDING * (4.0 + 2.0 * (self.size() as f64).sqrt()) * horizon;
        Ok(powers_of(ratio, monitor)?.map(|powers| Above { returns, powers, rounding }))
    }
}

/// The rates within a tier when all above it is censored, and a height in tiers that few excursions pass.
fn censor_above<T: Scalar>(
    mut down: Block<T>,
    mut local: Block<T>,
    mut up: Block<T>,
    monitor: &Monitor,
) -> Result<Option<(Block<T>, f64)>> {
    let (mut censored, mut horizon) = (local.clone(), 1.0);
    let plain_one = T::from_rate(1.0, -UNIT_EXPONENT);
    for round in 0..MOST_DOUBLINGS {
        monitor.report("reducing the levels", round, None)?;
        let table = Table::reduced([&local, &down, &up]);
        let (falls, climbs) = (table.part(1), table.part(2));
        let up_and_back = up.times(falls);
        censored.add(&up_and_back);
        local.add(&up_and_back);
        multiply_add(local.view_mut(), down.view(), climbs);
        (down, up) = (down.times(falls), up.times(climbs));

        let chance = |row: usize| (0..up.size).map(|to| climbs[(row, to)].times(plain_one).value()).sum::<f64>();
        let chances: Vec<f64> = (0..up.size).map(chance).collect();
        if chances.iter().any(|chance| !chance.is_finite()) {
            break;
        }
        if chances.iter().any(|&chance| chance > RARE_CLIMB) {
            horizon = 2_f64.powi(round as i32 + 1);
        }
        if chances.iter().all(|&chance| chance < LAST_CLIMB) {
            return Ok(Some((censored, horizon)));
        }
    }
    Ok(None)
}

fn powers_of<T: Scalar>(mut power: Block<T>, monitor: &Monitor) -> Result<Option<Vec<Vec<f64>>>> {
    let (mut powers, one) = (Vec::new(), T::from_rate(1.0, UNIT_EXPONENT));
    while powers.len() < MOST_DOUBLINGS {
        monitor.report("reducing the levels", powers.len(), None)?;
        let values: Vec<f64> = power.entries.iter().map(|entry| entry.value()).collect();
        let (is_finite, is_last) = (values.iter().all(|v| v.is_finite()), values.iter().all(|&v| v < LAST_CLIMB));
        powers.push(values);
        if is_last || !is_finite {
            return Ok(is_finite.then_some(powers));
        }
        let with_unit = Block { entries: power.entries.iter().map(|entry| entry.times(one)).collect(), ..power };
        power = power.times(with_unit.view());
    }
    Ok(None)
}

/// A square, row-major matrix.
#[derive(Clone)]
struct Block<T> {
    size: usize,
    entries: Vec<T>,
}

impl<T: Number> Block<T> {
    fn zero(size: usize) -> Self {
        Self { size, entries: vec![T::default(); size * size] }
    }

    fn view(&self) -> MatRef<'_, T> {
        MatRef::from_row_major_slice(&self.entries, self.size, self.size)
    }

    fn view_mut(&mut self) -> MatMut<'_, T> {
        MatMut::from_row_major_slice_mut(&mut self.entries, self.size, self.size)
    }

    fn times(&self, right: MatRef<'_, T>) -> Self {
        let mut product = Self::zero(self.size);
        multiply_add(product.view_mut(), self.view(), right);
        product
    }

    fn add(&mut self, other: &Self) {
        self.entries.iter_mut().zip(&other.entries).for_each(|(sum, &term)| *sum += term);
    }
}

/// Blocks side by side: the rates within a tier, and then those out of it, turned into the chances of leaving so.
struct Table<T> {
    size: usize,
    entries: Vec<T>,
}

impl<T: Number> Table<T> {
    fn reduced<const COUNT: usize>(blocks: [&Block<T>; COUNT]) -> Self {
        let size = blocks[0].size;
        let rows = (0..size).flat_map(|row| blocks.map(|block| &block.entries[row * size..][..size]));
        let mut entries = rows.collect::<Vec<_>>().concat();
        reduce(MatMut::from_row_major_slice_mut(&mut entries, size, COUNT * size));
        Self { size, entries }
    }

    fn part(&self, index: usize) -> MatRef<'_, T> {
        let whole = MatRef::from_row_major_slice(&self.entries, self.size, self.entries.len() / self.size);
        whole.subcols(index * self.size, self.size)
    }
}
