//! A start for a chain whose probability sits near its pin: the solution of that small part alone.

use mchain_core::{Generator, memory};

use crate::bound::certificate::balance;
use crate::iterative::krylov::{Ilu, Track};
use crate::operator::triangles::Triangles;
use crate::operator::vector;

/// The share of the states that is tried first, and the share that costs about as much as the proof beside it.
const SMALL: f64 = 0.02;
const LARGE: f64 = 0.33;
/// If no more than this share of the flow leaves the small part it will do; past the second, nor will the large.
const TIGHT: f64 = 1e-16;
const HOPELESS: f64 = 1e-4;
/// The residual, over the flow, at which a part counts as solved.
const SOLVED: f64 = 2e-13;
const MOST_ITERATIONS: usize = 30;

/// The states nearest to the pin, solved with every way out of them led back to it.
pub(crate) struct Nucleus {
    /// Over all states of the chain.
    pub(crate) distribution: Vec<f64>,
    pub(crate) iterations: usize,
    /// The flow out. If it matters, this is a worse start than none, since iterations mend a far tail slowly.
    pub(crate) leak: f64,
    flow: f64,
}

impl Nucleus {
    /// `jumps` is each state's distance from `pin`, and `allowed` limits the iterations.
    pub(crate) fn solve(generator: &Generator, pin: usize, jumps: &[u32], allowed: usize) -> Option<Self> {
        let mut within = vec![0; *jumps.iter().max()? as usize + 1];
        jumps.iter().for_each(|&jumps| within[jumps as usize] += 1);
        (1..within.len()).for_each(|radius| within[radius] += within[radius - 1]);
        let of_share = |share: f64| {
            let radius = within.partition_point(|&count| f64::from(count) <= share * jumps.len() as f64);
            Self::of(generator, pin, |state| (jumps[state] as usize) < radius, allowed.min(MOST_ITERATIONS))
        };
        let small = of_share(SMALL).filter(|small| small.leak <= HOPELESS * small.flow)?;
        if small.leak <= TIGHT * small.flow { Some(small) } else { of_share(LARGE) }
    }

    fn of(generator: &Generator, pin: usize, is_inside: impl Fn(usize) -> bool, allowed: usize) -> Option<Self> {
        let states: Vec<usize> = (0..generator.states()).filter(|&state| is_inside(state)).collect();
        let own_pin = states.binary_search(&pin).ok().filter(|_| states.len() > 1)?;
        let mut places = memory::zeros(generator.states());
        (0_u32..).zip(&states).for_each(|(place, &state)| places[state] = place);
        let most = states.iter().map(|&state| generator.row(state).0.len()).sum();
        let (mut starts, mut targets, mut rates) = (vec![0], memory::reserved(most), memory::reserved(most));
        let mut ways_out = Vec::new();
        for &state in &states {
            let (first, mut outward) = (targets.len(), 0.0);
            for (target, rate) in generator.entries(state) {
                if is_inside(target) {
                    targets.push(places[target]);
                    rates.push(rate);
                } else {
                    outward += rate;
                }
            }
            if outward > 0.0 {
                ways_out.push((places[state] as usize, outward));
                match targets[first..].binary_search(&places[pin]) {
                    Ok(found) => rates[first + found] += outward,
                    Err(gap) => {
                        targets.insert(first + gap, places[pin]);
                        rates.insert(first + gap, outward);
                    }
                }
            }
            starts.push(targets.len());
        }
        let part = Generator::from_sorted_csr(starts, targets, rates).ok()?;

        let triangles = Triangles::new(&part, 1);
        let (mut system, _) = Ilu::pair(&part, &triangles, own_pin, Ilu::factor(&part, own_pin));
        let start = system.first_guess();
        let (goal, (residual, _)) = (SOLVED * vector::dot(&start, part.exit_rates()), balance(&part, &start, &[]));
        let mut track = Track::new(Box::new(system), start, residual, 0.0);
        while track.residual() > goal && !track.is_spent() && track.iterations < allowed {
            track.iterate();
        }
        let iterations = track.iterations;
        let own = vector::distribution(&track.into_vector())?;
        let mut distribution = memory::zeros(generator.states());
        states.iter().zip(&own).for_each(|(&state, &probability)| distribution[state] = probability);
        let leak = ways_out.iter().map(|&(place, rate)| own[place] * rate).sum();
        Some(Self { distribution, iterations, leak, flow: vector::dot(&own, part.exit_rates()) })
    }
}
