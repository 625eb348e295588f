"""Features in each other's company."""

import math

import pytest

import mchain

# An M/E2/1 queue, beside twelve lamps that are each lit a third of the time.
MODEL = {
    "kind": "rules",
    "parameters": {"arrival": 0.5},
    "variables": [{"name": "n", "max": "unbounded"}, {"name": "lit", "size": 12, "max": 1}],
    "transitions": [
        {"rate": "arrival", "then": {"n": "n + 1"}},
        {"when": "n > 0", "delay": {"mean": 1, "erlang": 2}, "then": {"n": "n - 1"}},
        {"for": {"i": 12}, "rate": "1 + lit[i]", "then": {"lit[i]": "1 - lit[i]"}},
    ],
    "measures": {"jobs": "n", "lamps": "sum(lit)"},
    "times": {"soon": 0.5},
    "passages": {"idle": {"until": "n > 0", "unless_rate": 1.5}},
}


@pytest.mark.parametrize("prune", [False, True])
def test_an_unbounded_model_with_delays_is_lumped_timed_and_differentiated(prune):
    solution = mchain.solve(MODEL, symmetry="always", prune=prune, derivative="arrival")
    assert len(solution.symmetry["groups"][0]) == 12
    # The first is Pollaczek and Khinchine's mean.
    expected = {"jobs": 0.875, "lamps.at.soon": 4 * (1 - math.exp(-1.5)), "idle.reached": 0.25}
    assert {name: solution.measures[name] for name in expected} == pytest.approx(expected, rel=1e-6)
    slopes = solution.derivatives["arrival"]
    assert (slopes["jobs"], slopes["idle.reached"]) == pytest.approx((3.25, 0.375), rel=1e-5)


def test_the_same_model_is_simulated_without_its_times():
    simulation = mchain.simulate(MODEL, ["jobs"], rtol=0.05)
    assert abs(simulation.measures["jobs"] - 0.875) <= simulation.measure_errors["jobs"]
