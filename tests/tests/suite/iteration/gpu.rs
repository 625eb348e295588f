//! The real kernels, on Mesa's software Vulkan driver. These tests fail where it is not installed.

use std::ops::ControlFlow;
use std::sync::{Arc, LazyLock};

use mchain::{Cause, Chain, Device, Method, Solver};
use mchain_gpu::{Gpu, Limits};
use proptest::prelude::*;

use super::*;

const ON_DEVICE: [Method; 2] = [Method::Krylov, Method::Multilevel];

static SOFTWARE: LazyLock<Solver> = LazyLock::new(|| Solver::new().device(Device::Named("LLVMpipe".into())));

fn open(limits: Limits) -> Arc<Gpu> {
    Gpu::open(Some("llvmpipe"), limits).expect("Mesa's Vulkan driver is installed").into()
}

/// With bindings of so many bytes, and so few workgroups that each takes several turns.
fn cramped(binding_bytes: u64) -> Solver {
    Solver::new().on_gpu(open(Limits { binding_bytes, workgroups: 3 }))
}

/// The matrices of most random chains take two or three bindings of this size.
static CRAMPED: LazyLock<Solver> = LazyLock::new(|| cramped(2048));

fn honest_on_device(edges: &Edges, tolerance: f64, is_cramped: bool) -> Vec<Method> {
    honest_among(&ON_DEVICE, if is_cramped { &CRAMPED } else { &SOFTWARE }, edges, tolerance)
}

proptest! {
    #![proptest_config(seeded(12))]

    #[test]
    fn the_bound_holds_on_stiff_chains(edges in random_chain(2..120_usize, 2, 9.0), tolerance in tolerances(), is_cramped: bool) {
        prop_assert!(honest_on_device(&edges, tolerance, is_cramped).contains(&Method::Multilevel));
    }

    #[test]
    fn the_bound_holds_on_periodic_chains(ring in random_chain(2..90_usize, 0, 1.0), tolerance in tolerances()) {
        prop_assert_eq!(honest_on_device(&ring, tolerance, false), ON_DEVICE);
    }

    #[test]
    fn the_bound_holds_on_weakly_coupled_chains(
        first in random_chain(2..70_usize, 2, 1.0), second in random_chain(2..70_usize, 2, 1.0), weakness in 3..20_i32, tolerance in tolerances()
    ) {
        let answered = honest_on_device(&weakly_coupled(&first, &second, weakness), tolerance, false);
        prop_assert!(weakness > 12 || answered.contains(&Method::Multilevel));
    }

    #[test]
    fn the_bound_holds_on_two_wells(left in 2..30_usize, right in 2..30_usize, slope in 1.1..6.0, tolerance in tolerances(), is_cramped: bool) {
        prop_assert!(honest_on_device(&passable_wells(left, right, slope), tolerance, is_cramped).contains(&Method::Multilevel));
    }
}

/// The processor would mend a wrong kernel's work unseen, but not in so few iterations.
#[track_caller]
fn assert_as_quick(solver: &Solver, chain: &Chain, expected: &[f64]) {
    for method in ON_DEVICE {
        let on_processor = assert_proved(&Solver::new().method(method), chain, expected);
        let on_device = assert_proved(&solver.clone().method(method), chain, expected);
        assert!(2 * on_device <= 5 * on_processor + 4, "{method}: {on_device} iterations against {on_processor}");
    }
}

#[test]
fn a_cube_takes_about_the_iterations_of_the_processor() {
    let (cube, expected) = queues(33, &[0.9, 0.95, 0.8]);
    assert_as_quick(&SOFTWARE, &cube, &expected);
}

#[test]
fn a_long_drift_takes_about_the_iterations_of_the_processor() {
    let (sheet, expected) = queues(60, &[0.3, 0.2]);
    assert_as_quick(&SOFTWARE, &sheet, &expected);
}

/// A cube from each state of which a catastrophe leads to the first, and which is entered anywhere from there.
#[test]
fn rows_as_long_as_the_chain_are_shared_among_threads() {
    let mut edges = product(&[1.1, 1.0, 1.2].map(|service| line(9, |_| (1.0, service))));
    edges.extend((2..729).flat_map(|state| [(state, 0, 0.01), (0, state, 0.001), (state - 2, 728, 0.002)]));
    assert_as_quick(&SOFTWARE, &chain(&edges), &dense_gth(&edges));
}

#[test]
fn a_dense_chain_has_a_colour_for_each_state() {
    let rate = |source: usize, target: usize| 1.0 + ((source * 7 + target * 13) % 11) as f64;
    let pairs = (0..150).flat_map(|source| (0..150).map(move |target| (source, target, rate(source, target))));
    let edges = pairs.filter(|(source, target, _)| source != target).collect();
    assert_as_quick(&SOFTWARE, &chain(&edges), &dense_gth(&edges));
}

#[test]
fn arrays_in_pieces_give_the_same_bits_as_whole_ones() {
    // Each vector is in two pieces, and each triangle in about six.
    let (sheet, expected) = queues(100, &[0.9, 0.95]);
    for method in ON_DEVICE {
        let [whole, split] = [1 << 30, 1 << 15].map(|bytes| cramped(bytes).method(method).solve(&sheet).unwrap());
        assert!(distance(split.pi(), &expected) <= split.error() + REFERENCE_ERROR && split.pi() == whole.pi());
        assert!(split.device().contains("llvmpipe"));
    }
}

#[test]
fn the_threads_change_no_bit() {
    let (cube, _) = queues(33, &[0.5, 0.6, 0.7]);
    let [alone, shared] =
        [1, 5].map(|threads| SOFTWARE.clone().method(Method::Krylov).threads(threads).solve(&cube).unwrap().into_pi());
    assert!(alone == shared);
}

#[test]
fn a_tail_beyond_single_precision_is_resolved() {
    let (cube, expected) = queues(24, &[0.1, 0.05, 0.2]);
    for method in ON_DEVICE {
        assert_entries(&SOFTWARE.clone().method(method).entrywise().solve(&cube).unwrap(), &expected, 1e-6);
    }
}

#[test]
fn elimination_leaves_the_device_unused() {
    assert_eq!(SOFTWARE.solve(&queues(5, &[0.5]).0).unwrap().device(), "cpu");
}

#[test]
fn a_lost_device_ends_the_solve_at_any_stage() {
    let (cube, _) = queues(12, &[0.1, 0.05, 0.2]);
    // By the last of these there is a proved answer, which only lacks its tail.
    for (method, stage) in
        [(Method::Multilevel, "aggregating"), (Method::Krylov, "iterating"), (Method::Krylov, "resolving the tail")]
    {
        let gpu = open(Limits::default());
        let solver = Solver::new().on_gpu(gpu.clone()).method(method).entrywise().observer(move |progress| {
            if progress.stage == stage {
                gpu.lose();
            }
            ControlFlow::Continue(())
        });
        let error = solver.solve(&cube).unwrap_err();
        assert!(error.cause() == Cause::DeviceLost && error.to_string().contains("llvmpipe"), "{stage}: {error}");
    }
}

#[test]
fn arrays_in_more_pieces_than_a_kernel_can_bind_are_refused() {
    let error = cramped(1024).method(Method::Krylov).solve(&queues(200, &[0.9, 0.95]).0).unwrap_err();
    assert_eq!(error.cause(), Cause::DeviceMemory, "{error}");
}
