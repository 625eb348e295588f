"""Relative errors, passages and derivatives, against closed forms and SciPy."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mchain

LONG = {"queues.0.capacity": 200}
GEOMETRIC = 0.5 ** np.arange(1, 202)


def test_an_iteration_resolves_every_entry_on_request(queue):
    solution = mchain.solve(queue, "krylov", set=LONG, rtol=1e-8, entrywise=True, preconditioner="ilu")
    assert np.abs(solution.pi / GEOMETRIC - 1).max() <= solution.relative_error <= 1e-8
    assert (solution.preconditioner, solution.error_kind) == ("ilu", "bound")


def test_an_unresolved_measure_is_shown_as_a_range(queue):
    assert "loss_probability=0 to " in repr(mchain.solve(queue, "power", set=LONG, rtol="none", tol=1e-4))


def test_verifying_entrywise_finds_a_wrong_tail(queue):
    wrong = GEOMETRIC * np.append(np.ones(200), 3)
    assert mchain.verify(queue, wrong, set=LONG) < 1e-12
    bound = pickle.loads(pickle.dumps(mchain.verify(queue, wrong, set=LONG, entrywise=True)))
    assert 2 <= bound < 2.001 and bound.state == 200 and bound.error < 1e-12


def test_a_sweeps_errors_hold_its_misses(queue):
    table = mchain.sweep(queue, {"queues.0.capacity": [20, 80]}, "loss_probability", method="krylov")
    expected = 0.5 ** np.array([21, 81]) / (1 - 0.5 ** np.array([21, 81]))
    errors = table.measure_errors["loss_probability"]
    assert (np.abs(table.measures["loss_probability"] - expected) <= errors).all() and (errors < 1e-6 * expected).all()


@pytest.mark.parametrize("method", ["auto", "krylov"])
def test_passage_times_solve_the_linear_system(method, random_generator):
    q = random_generator(80)
    expected = np.append([0, 0], np.linalg.solve(-q[2:, 2:], np.ones(78)))
    for targets in [0, 1], np.arange(80) < 2, pd.Series(np.arange(80) < 2), range(2):
        assert_allclose(mchain.passage_times(q, targets, method), expected, rtol=1e-6)


def test_passage_times_take_names_and_may_be_infinite():
    game = {"kind": "dtmc", "transitions": [["a", "a", 0.75], ["a", "won", 0.25], ["b", "a", 0.5], ["b", "lost", 0.5]]}
    game["transitions"] += [["won", "won", 1], ["lost", "lost", 1]]
    assert_allclose(mchain.passage_times(game, "won"), [4, 0, np.inf, np.inf])
    for targets, message in ([], "empty"), (["wom"], "no state `wom`"), ([True], "mask has 1"), (None, "targets is"):
        with pytest.raises(mchain.InputError, match=message):
            mchain.passage_times(game, targets)


def test_derivatives_follow_the_closed_form(queue):
    solution = mchain.solve(queue, set=LONG, derivative=["queues.0.arrival_rate", "queues.0.service_rate"])
    # The loss probability is (1 - load) load^200, so its elasticity is 200 - load / (1 - load).
    assert solution.elasticities["queues.0.service_rate"]["loss_probability"] == pytest.approx(-199, rel=1e-7)
    assert_allclose(solution.derivatives["queues.0.arrival_rate"]["loss_probability"], 199 * 0.5**201, rtol=1e-7)
    miss = abs(solution.derivatives["queues.0.arrival_rate"]["loss_probability"] - 199 * 0.5**201)
    assert miss <= solution.derivative_errors["queues.0.arrival_rate"]["loss_probability"] < 1e-4 * 199 * 0.5**201
    with pytest.raises(mchain.InputError, match="sweep"):
        mchain.solve(queue, derivative="queues.0.servers")
