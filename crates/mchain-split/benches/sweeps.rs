//! Sweeps over the retrial queue with a million states, beside a plain product with the same matrix.

use std::time::Duration;

use criterion::Criterion;
use mchain_core::memory::Budget;
use mchain_core::{Chain, Monitor};
use mchain_models::Spec;
use mchain_split::{Blocks, Scheme, Splitting, Sweeper};

fn retrial() -> Chain {
    let mut spec = Spec::from_json(include_str!("../tests/models/retrial.json")).unwrap();
    spec.set("orbit.capacity", "20833").unwrap();
    spec.build().unwrap()
}

/// y ← Qx.
fn csr_product(chain: &Chain, x: &[f64], y: &mut [f64]) {
    let generator = chain.generator();
    for (state, (y, exit_rate)) in y.iter_mut().zip(generator.exit_rates()).enumerate() {
        *y = generator.entries(state).fold(-exit_rate * x[state], |sum, (target, rate)| sum + rate * x[target]);
    }
}

fn sweeps(criterion: &mut Criterion) {
    let chain = retrial();
    let start = vec![1.0; chain.states()];
    let mut product = start.clone();
    criterion.bench_function("csr product", |bencher| bencher.iter(|| csr_product(&chain, &start, &mut product)));
    for (blocks, splitting, threads) in [
        (Blocks::Points, Splitting::GaussSeidel, 1),
        (Blocks::Points, Splitting::AntiGaussSeidel, 1),
        (Blocks::Points, Splitting::Stair1, 1),
        (Blocks::Levels, Splitting::AntiGaussSeidel, 1),
        (Blocks::Levels, Splitting::Stair1, 1),
        (Blocks::Levels, Splitting::Stair1, 2),
    ] {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        let mut sweeper = Sweeper::for_irreducible(
            &chain,
            &Scheme::new(splitting).blocks(blocks),
            Budget::new(None),
            &Monitor::default(),
        )
        .unwrap();
        let mut x = start.clone();
        criterion.bench_function(&format!("{splitting}/{blocks:?}/threads={threads}"), |bencher| {
            bencher.iter(|| pool.install(|| sweeper.sweep(&mut x)));
        });
    }
}

fn main() {
    let quick = Criterion::default().sample_size(20).warm_up_time(Duration::from_millis(500));
    let mut criterion = quick.measurement_time(Duration::from_secs(2)).configure_from_args();
    sweeps(&mut criterion);
    criterion.final_summary();
}
