"""Models with interchangeable parts."""

import pickle

import pytest
from numpy.testing import assert_allclose

import mchain

# Each lamp is lit a quarter of the time, whatever the others do.
LAMPS = {
    "kind": "rules",
    "parameters": {"k": 3},
    "variables": [{"name": "lit", "size": "k", "max": 1}],
    "transitions": [{"for": {"i": "k"}, "rate": "1 + 2 * lit[i]", "then": {"lit[i]": "1 - lit[i]"}}],
    "measures": {"dark": "max(lit) == 0"},
}


def test_a_small_chain_is_listed_whole_unless_lumping_is_asked_for():
    assert mchain.solve(LAMPS).symmetry is None
    lumped = pickle.loads(pickle.dumps(mchain.solve(LAMPS, symmetry="always")))
    assert (lumped.symmetry["full_states"], lumped.symmetry["groups"]) == (8, [[["lit[0]"], ["lit[1]"], ["lit[2]"]]])
    assert_allclose(lumped.pi * 64, [27, 27, 9, 1])
    assert_allclose(lumped.marginal("lit[2]").probabilities, [0.75, 0.25])


def test_a_large_chain_is_lumped_by_itself():
    solution = mchain.solve(LAMPS, set={"k": 50})
    assert solution.states == 51
    assert_allclose(solution.measures["dark"], 0.75**50)
    assert_allclose(mchain.sweep(LAMPS, {"k": [2, 26]}).measures["dark"], [0.75**2, 0.75**26])
    with pytest.raises(mchain.InputError, match='symmetry="never"'):
        solution.marginal("lit[0] + lit[1]")
    with pytest.raises(mchain.TooLargeError, match="lower bound"):
        mchain.solve(LAMPS, set={"k": 50}, symmetry="never", max_memory=5e6)
