//! Iteration counts on model chains, so that a slower method fails without a clock.

use mchain_core::memory::Budget;
use mchain_core::{Chain, Generator, Monitor};

use super::{Iteration, Kind, Patience};
use crate::context::{Context, Relative, Settings};
use crate::operator::Numbering;
use crate::options::Method;

/// Independent queues of one `size`, with these loads.
fn queues(size: usize, loads: &[f64]) -> Chain {
    let list = |state: usize, row: &mut mchain_core::Row| {
        for (stride, &load) in (0..).map(|axis| size.pow(axis)).zip(loads) {
            let length = state / stride % size;
            row.push(if length + 1 < size { state + stride } else { state }, load);
            row.push(if length > 0 { state - stride } else { state }, 1.0);
        }
    };
    Generator::from_rows(size.pow(loads.len() as u32), list).unwrap().into()
}

/// The iterations on two threads, leaving out those of the proof.
fn iterations(chain: &Chain, kind: Kind, entrywise: bool) -> usize {
    let relative = if entrywise { Relative::Required(1e-6) } else { Relative::Off };
    let context = Context::new(
        Settings { relative, entrywise, ..Settings::default() },
        const { &mchain_core::Names::new() },
        Budget::new(None),
        Monitor::default(),
    );
    let solve = || {
        let mut iteration = Iteration::new(chain, None, &context);
        iteration.run(kind, Patience::NEVER).unwrap();
        iteration.conclude(Method::Krylov, Ok(())).unwrap().iterations
    };
    rayon::ThreadPoolBuilder::new().num_threads(2).build().unwrap().install(solve)
}

#[track_caller]
fn assert_near(found: usize, pinned: usize) {
    // The sums round differently where vector instructions differ, which moves a count a little.
    assert!(found.abs_diff(pinned) <= 2 + pinned / 5, "{found} iterations, and not about {pinned}");
}

#[test]
fn ilu_is_all_but_exact_on_a_line() {
    assert_near(iterations(&queues(3000, &[0.99]), Kind::Ilu, false), 2);
}

#[test]
fn ilu_on_a_cube_in_single_precision() {
    assert_near(iterations(&queues(33, &[0.9, 0.95, 0.8]), Kind::Ilu, false), 52);
}

/// Two kinds of machines, whose repairs each take two jumps: up the numbering to begin, and down to end.
#[test]
fn ilu_renumbers_a_chain_that_zigzags_home() {
    const SIZE: usize = 150;
    let list = |state: usize, row: &mut mchain_core::Row| {
        let (repairing, strides) = (state % 3, [3, 3 * SIZE]);
        for (kind, stride) in (1..).zip(strides) {
            let failed = state / stride % SIZE;
            row.push(if failed + 1 < SIZE { state + stride } else { state }, 0.1);
            row.push(if repairing == 0 { state + kind } else { state }, if failed > 0 { 10.0 } else { 0.01 });
            row.push(if repairing == kind { state - kind - stride * failed.min(1) } else { state }, 2.0);
        }
    };
    let chain = Chain::from(Generator::from_rows(3 * SIZE * SIZE, list).unwrap());
    assert!(Numbering::downwind(chain.generator(), 0).is_some());
    assert!(Numbering::downwind(queues(SIZE, &[0.5, 0.9]).generator(), 0).is_none());
    assert_near(iterations(&chain, Kind::Ilu, false), 5);
}

#[test]
fn multilevel_on_a_cube() {
    assert_near(iterations(&queues(33, &[0.9, 0.95, 0.8]), Kind::Multilevel, false), 13);
}

#[test]
fn multilevel_on_a_wide_square() {
    assert_near(iterations(&queues(200, &[0.99, 1.0]), Kind::Multilevel, false), 15);
}

#[test]
fn a_tail_of_sixty_decades_by_ilu() {
    assert_near(iterations(&queues(30, &[0.2, 0.1, 0.4]), Kind::Ilu, true), 24);
}
