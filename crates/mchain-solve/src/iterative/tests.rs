//! Iteration counts on model chains, so that a slower method fails without a clock.

use mchain_core::memory::Budget;
use mchain_core::{Chain, Generator, Monitor};

use super::iteration::Params;
use super::{Iteration, Kind, Patience};
use crate::context::{Context, Relative, Settings};
use crate::options::Method;

/// Independent queues of one `size`, each with its rates of arrival and of service.
fn paced_queues(size: usize, rates: &[[f64; 2]]) -> Chain {
    let list = |state: usize, row: &mut mchain_core::Row| {
        for (stride, &[arrival, service]) in (0..).map(|axis| size.pow(axis)).zip(rates) {
            let length = state / stride % size;
            row.push(if length + 1 < size { state + stride } else { state }, arrival);
            row.push(if length > 0 { state - stride } else { state }, service);
        }
    };
    Generator::from_rows(size.pow(rates.len() as u32), list).unwrap().into()
}

fn queues(size: usize, loads: &[f64]) -> Chain {
    paced_queues(size, &Vec::from_iter(loads.iter().map(|&load| [load, 1.0])))
}

/// Two kinds of machines, whose repairs each take two jumps: up the numbering to begin, and down to end.
fn zigzag() -> Chain {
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
    Generator::from_rows(3 * SIZE * SIZE, list).unwrap().into()
}

/// Two lightly loaded queues in a row, which drift back from far away.
fn tandem() -> Chain {
    const SIZE: usize = 300;
    let list = |state: usize, row: &mut mchain_core::Row| {
        let (first, second) = (state / SIZE, state % SIZE);
        row.push(if first + 1 < SIZE { state + SIZE } else { state }, 0.3);
        row.push(if first > 0 && second + 1 < SIZE { state - SIZE + 1 } else { state }, 1.0);
        row.push(if second > 0 { state - 1 } else { state }, 0.8);
    };
    Generator::from_rows(SIZE * SIZE, list).unwrap().into()
}

/// One server that empties each of three queues in turn.
fn polling() -> Chain {
    const SIZE: usize = 60;
    let list = |state: usize, row: &mut mchain_core::Row| {
        let queues = [(3 * SIZE * SIZE, 0.25), (3 * SIZE, 0.2), (3, 0.15)];
        for (queue, (stride, arrival)) in queues.into_iter().enumerate() {
            let length = state / stride % SIZE;
            row.push(if length + 1 < SIZE { state + stride } else { state }, arrival);
            match length {
                _ if state % 3 != queue => {}
                0 => row.push(state - queue + (queue + 1) % 3, 3.0),
                _ => row.push(state - stride, 1.0),
            }
        }
    };
    Generator::from_rows(3 * SIZE.pow(3), list).unwrap().into()
}

/// What a solve has taken.
struct Effort {
    /// Leaving out those of the proof.
    iterations: usize,
    /// See [`Iteration::work`]. It is infinite if the solve has failed.
    work: f64,
}

fn effort(chain: &Chain, kind: Kind, entrywise: bool, params: Params) -> Effort {
    let relative = if entrywise { Relative::Required(1e-6) } else { Relative::Off };
    let context = Context::new(
        Settings { relative, entrywise, ..Settings::default() },
        const { &mchain_core::Names::new() },
        Budget::new(None),
        Monitor::default(),
    );
    let mut iteration = Iteration::new(chain, None, &context);
    iteration.params = params;
    let outcome = iteration.run(kind, Patience { limit: 400, ..Patience::NEVER });
    match iteration.conclude(Method::Krylov, outcome) {
        Ok(answer) => Effort { iterations: answer.iterations, work: iteration.work },
        Err(_) => Effort { iterations: usize::MAX, work: f64::INFINITY },
    }
}

fn iterations(chain: &Chain, kind: Kind, entrywise: bool) -> usize {
    effort(chain, kind, entrywise, Params::default()).iterations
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

#[test]
fn ilu_on_a_chain_that_zigzags_home() {
    assert_near(iterations(&zigzag(), Kind::Ilu, false), 5);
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

/// A special case that saves under a tenth on the chains that it is meant for should be deleted.
#[test]
fn special_cases_save_work() {
    let (cube, square) = (queues(33, &[0.9, 0.95, 0.8]), queues(200, &[0.99, 1.0]));
    let stiff = paced_queues(12, &[[0.8, 1.0], [8e-3, 1e-2], [8e-5, 1e-4], [8e-7, 1e-6]]);
    type SwitchOff = fn(&mut Params);
    let cases: [(&str, &Chain, Kind, SwitchOff); 6] = [
        ("compensated pivots", &cube, Kind::Ilu, |params| params.precond.compensation = 0.0),
        ("renumbering", &zigzag(), Kind::Ilu, |params| params.precond.most_direction_changes = f64::INFINITY),
        ("the tapered floor", &tandem(), Kind::Ilu, |params| params.weights.taper = 0.0),
        ("the taper's limit", &polling(), Kind::Ilu, |params| params.weights.most_decades_if_compensated = 40.0),
        ("over-correction", &square, Kind::Multilevel, |params| params.precond.multilevel.over_correction = 1.0),
        ("doubles on a stiff chain", &stiff, Kind::Multilevel, |params| params.shape.stiff_exchange = 0.0),
    ];
    for (name, chain, kind, switch_off) in cases {
        let mut params = Params::default();
        let with = effort(chain, kind.clone(), false, params).work;
        switch_off(&mut params);
        let without = effort(chain, kind, false, params).work;
        assert!(without >= 1.1 * with && with.is_finite(), "{name}: the work is {with} with it, and {without} without");
    }
}
