//! Every fit has the moments that were asked for, and no more phases than it needs.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::phase_type::Stages;
use super::*;

#[track_caller]
fn assert_moments<const COUNT: usize>(fit: &PhaseType, expected: [f64; COUNT]) {
    assert!(fit.rates().all(|rate| rate > 0.0 && rate.is_finite()), "{fit:?}");
    for (found, expected) in fit.moments::<COUNT>().unwrap().into_iter().zip(expected) {
        assert!((found / expected - 1.0).abs() < 1e-11, "{found} is not {expected} in {fit:?}");
    }
}

#[track_caller]
fn phases_for(second: f64, third: f64) -> usize {
    let fit = Moments { second, third }.fit().unwrap_or_else(|| panic!("no fit to {second}, {third}"));
    assert_moments(&fit, [1.0, second, third]);
    fit.phases()
}

/// The bounds on the third moment at mean 1.9 and second moment 5 are those in the manual of BuTools.
#[test]
fn the_number_of_phases_changes_at_the_published_bounds() {
    let phases = |third: f64| phases_for(5.0 / 1.9_f64.powi(2), third / 1.9_f64.powi(3));
    for (bound, below, above) in
        [(16.079_377_140_256_387, 5, 4), (16.577_458_090_899_107, 4, 3), (17.081_405_365_964_276, 3, 4)]
    {
        assert_eq!([phases(bound - 1e-8), phases(bound), phases(bound + 1e-8)], [below, below.min(above), above]);
    }
    assert_eq!(phases(1e9), 4);
}

#[test]
fn an_erlang_is_found_at_the_corner_of_its_region() {
    for stages in 1..=MOST_FITTED_PHASES {
        let variance = (stages as f64).sqrt().recip().powi(2);
        assert_eq!(phases_for(1.0 + variance, (1.0 + variance) * (1.0 + 2.0 * variance)), stages);
        assert_eq!(PhaseType::with_variance(variance).unwrap().phases(), stages);
    }
    assert!(PhaseType::with_variance(0.999 / MOST_FITTED_PHASES as f64).is_none());
}

#[test]
fn rounding_in_the_variance_does_not_buy_a_phase_with_an_endless_tail() {
    for cv in [1.0, 0.5, 0.2, 0.1_f64] {
        let second = 1.0 + cv * cv;
        let fit = Moments { second, third: second.powi(3) }.fit().unwrap();
        assert!(fit.rates().all(|rate| rate > 1e-3), "{cv}: {fit:?}");
    }
}

#[test]
fn a_weibull_time_has_its_third_moment() {
    // Shape 1/2 has the moments 2, 24 and 720; shape 2 has √π/2, 1 and 3√π/4.
    for (second, third) in [(2.0, 6.0), (6.0, 90.0), (4.0 / std::f64::consts::PI, 6.0 / std::f64::consts::PI)] {
        assert!((weibull_moments(second).third / third - 1.0).abs() < 1e-13, "{second}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(31), cases: 1000, ..ProptestConfig::default() })]

    #[test]
    fn a_fit_to_the_variation_has_it(log_variance in -5.29..40.0_f64, stages in 1..200, nudge in -16.0..-2.0_f64) {
        let near_erlang = [-1.0, 1.0].map(|side| (1.0 + side * 10_f64.powf(nudge) / 4.0) / f64::from(stages));
        for variance in [log_variance.exp(), near_erlang[0], near_erlang[1]] {
            assert_moments(&PhaseType::with_variance(variance).unwrap(), [1.0, 1.0 + variance]);
        }
    }

    /// Any distribution has third > second², and n phases come within a factor of about 1 + 1/n of that.
    #[test]
    fn any_moments_within_reach_are_fitted(log_variance in -5.0..12.0_f64, log_room in -5.0..12.0_f64) {
        let second = 1.0 + log_variance.exp();
        phases_for(second, second * second * (1.0 + log_room.exp()));
    }

    /// Runs of equal stages, with an optional part that is sure or rare, lie on the edges of the regions.
    #[test]
    fn a_fit_has_no_more_phases_than_a_distribution_with_its_moments(
        counts in prop_oneof![(1..5_usize, 1..5_usize), (Just(1), 1..60_usize), (1..60_usize, Just(1))],
        log_ratio in prop_oneof![Just(0.0), -6.0..6.0_f64],
        chance in prop_oneof![Just(1.0), 0.0..1.0, 1e-6..1e-3],
    ) {
        let (first, second) = (Stages { count: counts.0, mean: 1.0 }, Stages { count: counts.1, mean: log_ratio.exp() });
        let source = PhaseType::in_series(first, chance, second);
        let [mean, second, third] = source.moments().unwrap();
        prop_assert!(phases_for(second / mean.powi(2), third / mean.powi(3)) <= source.phases());
    }
}
