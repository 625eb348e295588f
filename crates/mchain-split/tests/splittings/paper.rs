//! The paper's figures, and factors of its two queueing models from dense eigenvalues computed independently.

use mchain_core::Chain;
use mchain_models::Spec;
use mchain_split::Splitting::{AntiGaussSeidel, GaussSeidel, Stair1, Stair2};
use mchain_split::{Blocks, Compare, Pin, Relax, Shape};

use crate::dense::{assert_close, factors};

fn overflow() -> Chain {
    Spec::from_json(include_str!("../models/overflow.json")).unwrap().build().unwrap()
}

fn retrial(orbit: usize) -> Chain {
    let mut spec = Spec::from_json(include_str!("../models/retrial.json")).unwrap();
    spec.set("orbit.capacity", &orbit.to_string()).unwrap();
    spec.build().unwrap()
}

fn as_in_the_paper() -> Compare {
    Compare::new().pin(Pin::Last)
}

#[test]
fn the_sweeps_tie_on_the_overflow_network() {
    let tie = 0.898_384_053_4;
    assert_close(&factors(as_in_the_paper().chain(&overflow())), &[0.947_831_236_8, tie, tie, tie, tie], 1e-9);
    let comparison = as_in_the_paper().splittings([GaussSeidel]).chain(&overflow()).unwrap();
    let found = (comparison.pin(), comparison.shape(), comparison.rows()[0].sweeps());
    assert_eq!(found, (Some(440), Shape::Tridiagonal, Some(43)));
    let points = as_in_the_paper().blocks(Blocks::Points).splittings([GaussSeidel, AntiGaussSeidel]);
    assert_close(&factors(points.chain(&overflow())), &[0.940_843_679_6; 2], 1e-9);
}

#[test]
fn gsor_agsor_and_stsor_tie_on_either_side_of_the_best_omega() {
    let relaxed = as_in_the_paper().splittings([GaussSeidel, AntiGaussSeidel, Stair1]).omegas([1.48, 1.56]);
    assert_close(&factors(relaxed.chain(&overflow())), &[0.657_290_478_3, 0.566_623_512_2].repeat(3), 1e-8);
}

#[test]
fn the_best_omega_is_1_52_and_the_exponent_1_686() {
    let gsor = as_in_the_paper().splittings([GaussSeidel]).best_omega().chain(&overflow()).unwrap().rows()[0];
    assert_eq!(gsor.omega(), 1.52);
    assert_close(&[gsor.factor()], &[0.526_374_177_5], 1e-8);
    let stsor2 = as_in_the_paper().splittings([Stair1, Stair2]).relax(Relax::Coupling).omegas([1.52]);
    let stsor2 = factors(stsor2.chain(&overflow()));
    assert_close(&stsor2, &[0.683_490_824_9; 2], 1e-8);
    assert_close(&[gsor.factor().ln() / stsor2[0].ln()], &[1.686], 5e-4);
}

#[test]
fn a_long_retrial_queue_gives_no_false_eigenvalue() {
    // By bisection on whether λM − N is an M-matrix. Balancing alone leaves false eigenvalues beyond 1 here.
    let sweeps = Compare::new().splittings([GaussSeidel, AntiGaussSeidel]).pin(Pin::State(1));
    assert_close(&factors(sweeps.chain(&retrial(200))), &[0.977_995_33, 0.966_779_76], 4e-8);
}

#[test]
fn the_retrial_queue_has_its_known_factors_under_each_pin() {
    let chain = retrial(19);
    for (pin, expected) in [
        (Pin::Last, [0.999_858_809_7, 0.999_759_739_4, 0.999_657_657_9, 0.999_752_827_2, 0.999_752_231_1]),
        (Pin::State(2), [0.988_561_091_6, 0.980_761_578_1, 0.972_223_001_8, 0.980_176_912_1, 0.980_129_779_4]),
        (Pin::None, [0.922_548_036_2, 0.874_798_480_2, 0.818_128_140_1, 0.870_541_250_2, 0.870_344_722_8]),
    ] {
        assert_close(&factors(Compare::new().pin(pin).chain(&chain)), &expected, 1e-9);
    }
    assert_eq!(Shape::of_chain(&chain, Blocks::Levels).unwrap().best_splitting(), Some(AntiGaussSeidel));
}
