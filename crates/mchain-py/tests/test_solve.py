"""Answers, against SciPy, QuantEcon and closed forms."""

import json
import math
from fractions import Fraction

import numpy as np
import pytest
import quantecon
import scipy.linalg
import scipy.sparse.linalg
from numpy.testing import assert_allclose, assert_array_equal

import mchain

TWO_CLASSES = [[0.5, 0, 0.5, 0], [0.25, 0, 0, 0.75], [1, 0, 0, 0], [0, 0, 0, 1]]


@pytest.mark.parametrize("method", ["auto", "gth", "krylov", "multilevel", "power", "jacobi", "gs", "ags", "stair1"])
def test_every_method_is_within_its_error_of_scipys_null_space(method, random_generator):
    q = random_generator(60)
    expected = scipy.linalg.null_space(q.T).ravel()
    solution = mchain.solve(q, method=method, tol=1e-10, certify="always")
    assert np.abs(solution.pi - expected / expected.sum()).sum() <= solution.error + 1e-14
    assert solution.error <= 1e-10
    assert (solution.method, solution.error_kind) == (method.replace("auto", "gth"), "bound")
    assert solution.residual == pytest.approx(np.abs(solution.pi @ q).sum(), abs=1e-14)


def test_tiny_probabilities_match_quantecon_relatively(random_generator):
    rates = np.abs(random_generator(100, density=1)) * np.logspace(0, 200, 100)[:, None]
    expected = quantecon.gth_solve(rates)
    assert expected.min() < 1e-190
    assert_allclose(mchain.solve(rates, meaning="rates").pi, expected, rtol=1e-12)


def test_erlang_b_from_a_path_a_string_and_a_dict(models):
    terms = [Fraction(50**busy, math.factorial(busy)) for busy in range(101)]
    path = models / "erlang-b.json"
    for x in path, str(path), bytes(path), json.loads(path.read_text()):
        assert_allclose(mchain.solve(x).measures["loss_probability"], float(terms[-1] / sum(terms)), rtol=1e-12)


def test_the_generator_gives_scipy_the_same_answer(models):
    q = mchain.generator(models / "tandem.json", set={"parameters.c": 5})
    solution = mchain.solve(models / "tandem.json", set={"parameters.c": 5})
    rest = scipy.sparse.linalg.spsolve(q[:-1, :-1].T.tocsc(), -q[[-1], :-1].toarray().ravel())
    assert_allclose(solution.pi, np.append(rest, 1) / (rest.sum() + 1), atol=1e-13)
    assert solution.transitions == q.nnz - solution.states
    values, probabilities = solution.marginal("second")
    assert_array_equal(values, range(6))
    assert_allclose(probabilities, np.bincount(solution.variables["second"], solution.pi), rtol=1e-13)


def test_the_generator_in_discrete_time_is_p_less_the_identity():
    assert_array_equal(mchain.generator(TWO_CLASSES).toarray(), TWO_CLASSES - np.eye(4))


def test_an_unbounded_queue_follows_pollaczek_khinchine(models):
    solution = mchain.solve(models / "unbounded-queue.json")
    levels, probabilities = solution.marginal("level")
    assert levels[-1] == solution.truncated_at
    assert levels @ probabilities == pytest.approx(0.9 + 0.81 * 1.5 / 0.2, rel=1e-7)
    with pytest.warns(mchain.ChainWarning, match="unbounded"):
        mchain.generator(models / "unbounded-queue.json")


def test_classes_and_their_distributions_match_quantecon():
    theirs = quantecon.MarkovChain(TWO_CLASSES)
    classes = mchain.classes(TWO_CLASSES)
    assert [list(states) for states in classes.closed] == sorted(map(list, theirs.recurrent_classes_indices))
    assert (classes.count, list(classes.transient), classes.periods) == (theirs.num_communication_classes, [1], [1, 1])
    expected = sorted(theirs.stationary_distributions, key=lambda pi: np.flatnonzero(pi)[0])
    for solution, pi in zip(mchain.solve_each_class(TWO_CLASSES), expected, strict=True):
        assert_array_equal(solution.indices, np.flatnonzero(pi))
        assert_allclose(solution.pi, pi[solution.indices], rtol=1e-14)


@pytest.mark.parametrize("initial", [1, np.int8(1), np.array(1), "1", [0, 1, 0, 0], np.array([1, 0, 0, 3])])
def test_the_start_weighs_the_closed_classes(initial):
    with pytest.warns(mchain.ChainWarning, match="transient|closed classes"):
        solution = mchain.solve(TWO_CLASSES, initial=initial)
    assert_allclose(solution.pi, np.linalg.matrix_power(np.array(TWO_CLASSES), 200)[1], rtol=1e-14)


def test_the_last_iterate_is_a_warm_start(random_generator):
    q = random_generator(60)
    cold = mchain.solve(q, "power")
    with pytest.raises(mchain.NotConvergedError) as failure:
        mchain.solve(q, "power", max_iterations=cold.iterations // 2)
    assert not isinstance(failure.value, ValueError)
    warm = mchain.solve(q, "power", start_from=failure.value.last_iterate)
    assert warm.iterations < cold.iterations
    assert np.abs(warm.pi - quantecon.gth_solve(q)).sum() <= 1e-9


def test_a_warning_points_at_the_caller_and_stays_in_the_result():
    with pytest.warns(mchain.ChainWarning, match="row 0 sums to 0.999") as caught:
        solution = mchain.solve([[0.333, 0.666], [0.5, 0.5]])
    assert (caught[0].filename, solution.warnings) == (__file__, [str(caught[0].message)])
    with pytest.warns(mchain.ChainWarning, match="no use for omega="):
        mchain.solve([[1]], "gth", omega=1.5)


def test_the_repr_is_short_and_names_the_measures(queue):
    text = repr(mchain.solve(queue, set={"queues.0.capacity": 500}))
    assert "states=501" in text and "loss_probability=" in text and len(text) < 1000
