"""The best point of a sweep, derivatives by a list, and distributions of expressions."""

import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mchain

# Two units that fail at rate 1, and are up a share repair / (1 + repair) of the time.
UNITS = {
    "kind": "rules",
    "parameters": {"repair": [3, 1]},
    "variables": [{"name": "up", "size": 2, "max": 1}],
    "transitions": [{"for": {"i": 2}, "rate": "if(up[i], 1, repair[i])", "then": {"up[i]": "1 - up[i]"}}],
    "measures": {"both": "min(up)"},
}
GRID = {"repair[0]": "1:9", "repair[1]": "1:9"}


def test_a_budget_is_best_split_evenly():
    table = mchain.sweep(UNITS, GRID, where="sum(repair) == 10", maximize="both")
    assert (table.best, len(table.objective)) == (4, 9)
    assert table.objective[table.best] == pytest.approx(25 / 36, rel=1e-12)
    table = mchain.sweep(UNITS, GRID, where="sum(repair) == 10", maximize="both", subject_to="repair[0] > 6")
    assert (table.values["repair[0]"][table.best], table.feasible.sum()) == (7, 3)
    assert "best" in table.plot().svg


def test_with_no_feasible_point_there_is_a_warning_and_no_best():
    with pytest.warns(mchain.ChainWarning, match="no point is best"):
        assert mchain.sweep(UNITS, GRID, minimize="sum(repair)", subject_to="both > 0.9").best is None
    with pytest.raises(mchain.InputError, match="both minimize and maximize"):
        mchain.sweep(UNITS, GRID, minimize="both", maximize="both")


def test_expressions_pairs_and_lists():
    solution = mchain.solve(UNITS, derivative="repair")
    assert_allclose(solution.marginal("sum(up)").probabilities, [1 / 8, 1 / 2, 3 / 8])
    joint = solution.joint("up[0]", "2 * up[1]")
    assert_array_equal(joint.y, [0, 2])
    assert_allclose(joint.probabilities, [[1 / 8, 1 / 8], [3 / 8, 3 / 8]])
    assert "Joint distribution" in solution.plot_joint("up[0]", "up[1]").svg
    ranked = solution.ranked("both")
    assert list(ranked) == ["repair[1]", "repair[0]"]
    assert_allclose(list(ranked.values()), [1 / 2, 1 / 4], rtol=1e-6)
