//! Building a [`Packed`] matrix, in passes that each take the subdomains on all threads.
//!
//! 1. Scan each subdomain's transitions, and hand those that leave it to their targets.
//! 2. Choose the stages from the weights of those crossings.
//! 3. Order each subdomain's rows.
//! 4. Find the pivots, stage by stage.
//! 5. Transpose its transitions into them.

use std::cmp::Ordering;

use mchain_core::parallel::{self, Dependencies, phases};
use mchain_core::{Generator, memory};
use mchain_split::{Coupling, Stages};

use super::numbering::Numbered;
use super::packed::{Packed, Subdomain};
use super::pivots::{self, Factoring};
use super::real::Real;
use super::rows::Jumps;
use super::sell::Builder;
use super::simd::{Chunk, LANES, vectorized};
use super::subdomains::Subdomains;
use super::wavefronts::{self, Crossings, DROPPED, LOWER, Row, UPPER};

impl<T: Real> Packed<T> {
    /// Packs an irreducible chain.
    pub(crate) fn new(generator: &Generator, factoring: Factoring) -> Self {
        let _phase = phases::enter("packing");
        let subdomains = factoring.subdomains(generator);
        let numbered = || Numbered::new(generator, factoring.numbering);
        let mut rows: Vec<Row> = memory::zeros(generator.states());
        let scan = |(subdomain, rows)| wavefronts::scan::<T>(&mut numbered(), subdomains, subdomain, rows);
        let mut entering = Vec::from_iter(subdomains.ranges().map(|_| Vec::new()));
        let mut couplings = Vec::new();
        for crossings in parallel::map(rows.chunks_mut(subdomains.size).enumerate(), scan).into_iter().flatten() {
            couplings.push(Coupling { blocks: [crossings.source, crossings.target], weight: crossings.weight });
            entering[crossings.target].push(crossings);
        }

        let stages = subdomains.stages(&couplings);
        log_stages(subdomains, &couplings, &stages);
        let pairs = |order: Ordering| {
            let stages = &stages;
            couplings
                .iter()
                .map(|coupling| coupling.blocks)
                .filter(move |&[from, to]| stages.compare(from, to) == order)
        };

        let (mut places, size) = (memory::zeros::<u32>(generator.states()), subdomains.size);
        let shares = rows.chunks_mut(size).zip(places.chunks_mut(size));
        let widths = parallel::map(shares.enumerate(), |(subdomain, (rows, places))| {
            for crossings in &entering[subdomain] {
                let side = side_of(crossings, &stages);
                crossings.jumps.iter().for_each(|jump| rows[usize::from(jump.target)].lengths[side] += 1);
            }
            let order = wavefronts::order(rows);
            let first = subdomain * size;
            for (place, &own) in order.iter().enumerate() {
                places[usize::from(own)] = (first + place) as u32;
            }
            Vec::from_iter(order.chunks(LANES).map(|states| wavefronts::longest(rows, states)))
        });
        drop(rows);

        // A pivot depends on the earlier states that its own state jumps to.
        let before_pivots = pairs(Ordering::Greater).filter(|[from, to]| to < from).map(|[from, to]| [to, from]);
        let order = Dependencies::new(subdomains.count(), before_pivots);
        let is_earlier = |subdomain: usize, _, other: usize| {
            other >= subdomain * size || stages.compare(subdomains.containing(other as u32), subdomain).is_lt()
        };
        let ratios = pivots::ratios::<T>(generator, factoring, subdomains, is_earlier, &order);
        let mut diagonal = memory::zeros::<Chunk<T>>(places.len().div_ceil(LANES));
        parallel::for_each(
            diagonal.as_flattened_mut().chunks_mut(size).zip(subdomains.ranges()),
            |(diagonal, numbers)| {
                numbers.clone().for_each(|number| diagonal[places[number] as usize - numbers.start] = ratios[number]);
            },
        );

        let columns = Columns { subdomains, stages: &stages, places: &places, ratios: &ratios };
        let transpose = |(subdomain, (entering, widths)): (usize, (Vec<_>, Vec<_>))| {
            columns.transpose(&mut numbered(), subdomain, &entering, &widths)
        };
        let rows = parallel::map(entering.into_iter().zip(widths).enumerate(), transpose);
        let mut span = subdomains.size;
        if let Some(numbering) = factoring.numbering {
            places = parallel::tabulate(places.len(), |state| places[numbering.number_of(state)]);
            span = subdomains.run_length();
        }
        let forward = Dependencies::new(subdomains.count(), pairs(Ordering::Less));
        let backward = Dependencies::new(subdomains.count(), pairs(Ordering::Greater));
        Self { subdomains, rows, diagonal, forward, backward, places, span }
    }
}

fn log_stages(subdomains: Subdomains, couplings: &[Coupling], stages: &Stages) {
    if subdomains.count() == 1 {
        return;
    }
    let (mut reversed, mut dropped) = (0.0, 0.0);
    for &Coupling { blocks: [from, to], weight } in couplings {
        match stages.compare(from.min(to), from.max(to)) {
            Ordering::Less => {}
            Ordering::Equal => dropped += weight / subdomains.states as f64,
            Ordering::Greater => reversed += weight / subdomains.states as f64,
        }
    }
    let (count, depth) = (subdomains.count(), stages.depth());
    log::debug!(
        "a staircase of {count} subdomains in {depth} stages reverses {reversed:.3} of the jumps, and drops {dropped:.3}"
    );
}

/// The part of the matrix that some `crossings` belong to.
fn side_of<T>(crossings: &Crossings<T>, stages: &Stages) -> usize {
    match stages.compare(crossings.source, crossings.target) {
        Ordering::Less => LOWER,
        Ordering::Greater => UPPER,
        Ordering::Equal => DROPPED,
    }
}

/// What a transition needs to know of its source: by number, each state's place and its Δ.
struct Columns<'a, T> {
    subdomains: Subdomains,
    stages: &'a Stages,
    places: &'a [u32],
    ratios: &'a [T],
}

impl<T: Real> Columns<'_, T> {
    /// The rows of one subdomain, whose chunks have these `widths`. Each row's entries are in order of their sources.
    fn transpose(
        &self,
        generator: &mut Numbered,
        subdomain: usize,
        entering: &[Crossings<T>],
        widths: &[[u32; 3]],
    ) -> Subdomain<T> {
        let states = self.subdomains.range(subdomain);
        let first = states.start;
        let mut sides = [LOWER, UPPER, DROPPED].map(|side| Builder::new(widths.iter().map(|widths| widths[side])));
        let first_cursors = |&place: &u32| sides.each_ref().map(|side| side.cursor(place as usize - first));
        let mut cursors = Vec::from_iter(self.places[states.clone()].iter().map(first_cursors));
        let (earlier, later) = entering.split_at(entering.partition_point(|crossings| crossings.source < subdomain));
        self.add_crossings(earlier, &mut sides, &mut cursors);
        generator.in_batches(states, |start, batch| {
            let ([lower, upper, _], cursors) = (&mut sides, &mut cursors[..]);
            let sources = (start - first..).zip(&self.places[start..]).zip(&self.ratios[start..]);
            vectorized(
                #[inline(always)]
                move |_| {
                    for (((own, &place), &ratio), Jumps { targets, rates, exit_rate, .. }) in sources.zip(batch.rows())
                    {
                        let per_rate = 1.0 / exit_rate;
                        for (&target, &rate) in targets.iter().zip(rates) {
                            let other = (target as usize).wrapping_sub(first);
                            let Some(cursors) = cursors.get_mut(other) else { continue };
                            let value = T::of(rate * per_rate) * ratio;
                            if other > own {
                                lower.push(&mut cursors[LOWER], place, value);
                            } else {
                                upper.push(&mut cursors[UPPER], place, value);
                            }
                        }
                    }
                },
            );
        });
        self.add_crossings(later, &mut sides, &mut cursors);
        let [lower, upper, dropped] = sides;
        let has_dropped = widths.iter().any(|widths| widths[DROPPED] > 0);
        Subdomain {
            lower: lower.finish(self.subdomains, subdomain),
            upper: upper.finish(self.subdomains, subdomain),
            dropped: has_dropped.then(|| dropped.finish(self.subdomains, subdomain)),
        }
    }

    fn add_crossings(&self, entering: &[Crossings<T>], sides: &mut [Builder<T>; 3], cursors: &mut [[u32; 3]]) {
        for crossings in entering {
            let (side, sources) = (side_of(crossings, self.stages), self.subdomains.range(crossings.source));
            let (rows, places, ratios) = (&mut sides[side], &self.places[sources.clone()], &self.ratios[sources]);
            for jump in &crossings.jumps {
                let (source, cursor) = (usize::from(jump.source), &mut cursors[usize::from(jump.target)][side]);
                rows.push(cursor, places[source], jump.probability * ratios[source]);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::operator::Numbering;

    /// The packed product, turned back into each state's outflow less its inflow, against the rows as they are.
    fn assert_multiplies(generator: &Generator, numbering: Option<&Numbering>) {
        let (matrix, states) =
            (Packed::<f64>::new(generator, Factoring::preconditioner(numbering, 1, Some(0.5))), generator.states());
        let x = |state: usize| 1.0 + (state % 13) as f64;
        let (mut y, mut product, mut found) = (matrix.zeros(), matrix.zeros(), vec![0.0; states]);
        matrix.pack(&mut y, |state, diagonal| x(state) * generator.exit_rates()[state] / diagonal);
        matrix.multiply(&y, &mut product);
        matrix.unpack(&product, &mut found, |_, flow, _, entry| *entry = flow);
        let mut sizes = vec![0.0; states];
        for (state, (target, rate)) in
            (0..states).flat_map(|state| generator.entries(state).map(move |entry| (state, entry)))
        {
            (found[state], found[target]) = (found[state] - x(state) * rate, found[target] + x(state) * rate);
            (sizes[state], sizes[target]) = (sizes[state] + x(state) * rate, sizes[target] + x(state) * rate);
        }
        assert!(found.iter().zip(sizes).all(|(left, size)| left.abs() <= 1e-11 * size), "{states} states");
    }

    /// Substitution must undo the product with I − L or I − U, however the threads take the subdomains.
    fn assert_substitutes(generator: &Generator) {
        let matrix = Packed::<f64>::new(generator, Factoring::plain(1));
        let (mut x, mut forward, mut b, mut backward) =
            (matrix.zeros(), matrix.zeros(), matrix.zeros(), matrix.zeros());
        matrix.pack(&mut x, |state, _| 1.0 + (state % 13) as f64);
        matrix.for_each_subdomain([&mut forward, &mut b], |simd, subdomain, [forward, b]| {
            let own = subdomain.lower.rows().of(&x);
            subdomain.lower.rows().multiply(simd, &x, |at, sums| forward[at] = (simd.load(own[at]) - sums).get());
            subdomain.upper.rows().multiply(simd, &x, |at, sums| b[at] = (simd.load(own[at]) - sums).get());
        });
        matrix.sweep_forward(&mut forward, [], |simd, _, step, []| step.solve(simd, |_, known| known, |_, _, _| {}));
        matrix.solve_upper(&b, &mut backward);
        for solved in [forward, backward] {
            assert!(solved.as_flattened().iter().zip(x.as_flattened()).all(|(solved, x)| (solved - x).abs() < 1e-4));
        }
    }

    #[test]
    fn products_are_right_at_the_edges_of_chunks_and_subdomains() {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(3).build().unwrap();
        for (states, stride) in [(2, 1), (7, 2), (8, 3), (9, 4), (1000, 31), (32_769, 181), (210_001, 40_000)] {
            let banded = Generator::from_rows(states, |state, row| {
                row.push((state + 1).min(states - 1), 1.0);
                row.push(state.saturating_sub(1), 2.0 + (state % 3) as f64);
                row.push(state.saturating_sub(stride), 0.25);
                row.push((state + stride).min(states - 1), f64::from(state % 5 != 0));
            });
            let scattered = Generator::from_rows(states, |state, row| {
                [(state + 1) % states, state * stride % states, states / 2]
                    .into_iter()
                    .for_each(|target| row.push(target, 0.5));
            });
            for generator in [banded.unwrap(), scattered.unwrap()] {
                let shuffled = pool.install(|| Numbering::by((0..states as u32).map(|state| state * 7 % 11).collect()));
                pool.install(|| [None, Some(&shuffled)].map(|numbering| assert_multiplies(&generator, numbering)));
                pool.install(|| assert_substitutes(&generator));
            }
        }
    }
}
