//! Sweeps and solves against M and N written out.

use mchain_core::memory::Budget;
use mchain_core::{Chain, Error, Generator, Levels, Monitor, Result};
use mchain_split::{Blocks, Pin, Relax, Scheme, Splitting, Sweeper};
use proptest::prelude::*;

use crate::dense::{Dense, Sample, assert_close, is_in_m, m_of, queues, samples, seeded, tabulate, times};

fn sweeper(chain: &Chain, scheme: &Scheme) -> Sweeper {
    sweeper_within(None, chain, scheme).unwrap()
}

fn sweeper_within(bytes: Option<u64>, chain: &Chain, scheme: &Scheme) -> Result<Sweeper> {
    Sweeper::for_irreducible(chain, scheme, Budget::new(bytes), &Monitor::default())
}

fn wavy(states: usize) -> Vec<f64> {
    (0..states).map(|state| 1.5 + (state as f64).sin()).collect()
}

fn after(step: impl FnOnce(&mut [f64]), x: &[f64]) -> Vec<f64> {
    let mut x = x.to_vec();
    step(&mut x);
    x
}

fn check_against(sample: &Sample, scheme: &Scheme, m: &Dense) {
    let mut sweeper = sweeper(&sample.chain(), scheme);
    let (a, pin) = (sample.matrix(0.0), sweeper.pin());
    let free = |i, j| pin != Some(i) && pin != Some(j);
    let m = tabulate(a.len(), |i, j| if free(i, j) { m[i][j] } else { f64::from(i == j) });
    let n = tabulate(a.len(), |i, j| if pin == Some(i) { m[i][j] } else { m[i][j] - a[i][j] });
    let x = wavy(a.len());
    let swept = after(|x| sweeper.sweep(x), &x);
    assert_close(&times(&m, &swept), &times(&n, &x), 1e-9);
    assert_close(&times(&m, &after(|x| sweeper.solve_m(x), &x)), &x, 1e-9);
    assert!(pin.is_none_or(|pin| swept[pin] == x[pin]));
}

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn every_scheme_matches_its_definition(
        sample in prop_oneof![samples(1, 9, 9), samples(6, 9, 9)],
        omega in prop_oneof![Just(1.0), 0.3..1.9],
        relax in prop_oneof![Just(Relax::Diagonal), Just(Relax::Coupling)],
        pin in prop_oneof![Just(Pin::Last), Just(Pin::Heaviest), Just(Pin::None), Just(Pin::State(1))],
        turns in Just((0..8).collect::<Vec<usize>>()).prop_shuffle(),
    ) {
        let a = sample.matrix(0.0);
        for splitting in Splitting::ALL {
            let m = m_of(&a, &sample.levels, omega, relax, |i, j| is_in_m(splitting, i, j));
            check_against(&sample, &Scheme::new(splitting).omega(omega).relax(relax).pin(pin), &m);
        }
        let mut order: Vec<_> = (0..sample.levels.count()).collect();
        order.sort_by_key(|&block| turns[block]);
        let m = m_of(&a, &sample.levels, omega, relax, |i, j| turns[j] < turns[i]);
        check_against(&sample, &Scheme::substitution(order).omega(omega).relax(relax).pin(pin), &m);
    }
}

#[test]
fn results_do_not_depend_on_the_thread_count() {
    let chain = queues(&[300, 9, 9], 1.0, 1.1);
    for blocks in [Blocks::Levels, Blocks::Points] {
        let [one, three] = [1, 3].map(|threads| {
            rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(|| {
                let mut sweeper = sweeper(&chain, &Scheme::new(Splitting::Stair1).omega(1.2).blocks(blocks));
                after(|x| (0..3).for_each(|_| sweeper.sweep(x)), &wavy(chain.states()))
            })
        });
        assert!(one == three);
    }
}

#[test]
fn a_parallel_staircase_equals_red_black_substitution_on_a_tridiagonal_matrix() {
    let chain = queues(&[301, 7, 7], 1.0, 1.1);
    let red_black = Scheme::substitution((0..301).step_by(2).chain((1..301).step_by(2)));
    let [stair, serial] = [Scheme::new(Splitting::Stair1), red_black]
        .map(|scheme| after(|x| sweeper(&chain, &scheme).sweep(x), &wavy(chain.states())));
    assert_close(&stair, &serial, 1e-12);
}

#[test]
fn levels_of_ten_thousand_states_stay_sparse() {
    let chain = queues(&[3, 100, 100], 1.0, 2.0);
    let scheme = Scheme::new(Splitting::GaussSeidel).pin(Pin::None);
    let pi: Vec<_> = (0..30_000).map(|state| 0.5_f64.powi(state / 10_000 + state / 100 % 100 + state % 100)).collect();
    let mut sweeper = sweeper_within(Some(40_000_000), &chain, &scheme).unwrap();
    let ratios: Vec<_> = after(|x| sweeper.sweep(x), &pi).iter().zip(&pi).map(|(swept, pi)| swept / pi).collect();
    assert_close(&ratios, &vec![1.0; pi.len()], 1e-12);
    assert!(matches!(sweeper_within(Some(5_000_000), &chain, &scheme), Err(Error::TooLarge(_))));
}

#[test]
fn a_block_that_is_rarely_left_keeps_full_accuracy() {
    let transitions = [(0, 1, 1.0), (1, 0, 1.0), (1, 2, 1e-30), (2, 1, 2e-30), (2, 3, 1.0), (3, 2, 1.0)];
    let chain = Generator::from_transitions(4, transitions).unwrap().into();
    let mut sweeper = sweeper(&chain, &Scheme::new(Splitting::GaussSeidel).blocks(Blocks::Size(2)).pin(Pin::Last));
    assert_close(&after(|x| sweeper.sweep(x), &[1.0; 4]), &[2.0, 2.0, 1.0, 1.0], 1e-15);
}

#[test]
fn a_scheme_that_does_not_fit_is_refused_with_the_reason() {
    let chain = queues(&[3, 2], 1.0, 2.0);
    let gs = || Scheme::new(Splitting::GaussSeidel);
    for (scheme, expected) in [
        (gs().omega(0.0), "omega is 0"),
        (gs().omega(f64::NAN), "omega is NaN"),
        (gs().blocks(Blocks::Size(4)), "blocks of 4 do not fit 6"),
        (gs().blocks(Blocks::Size(0)), "blocks of 0"),
        (gs().levels(Levels::from_sizes([2, 3]).unwrap()), "cover 5 states"),
        (gs().pin(Pin::State(6)), "no state 6"),
        (gs().pin(Pin::None).blocks(Blocks::Size(6)), "one block and no pin"),
        (Scheme::substitution([0, 1]), "has 2 entries"),
        (Scheme::substitution([0, 1, 1]), "block 1 twice"),
        (Scheme::substitution([0, 1, 3]), "block 3"),
    ] {
        let refusal = sweeper_within(None, &chain, &scheme).unwrap_err();
        assert!(matches!(refusal, Error::Input(_)) && refusal.to_string().contains(expected), "{refusal}");
    }
}
