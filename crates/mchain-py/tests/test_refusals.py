"""Bad input is a ValueError that says what is wrong."""

import pickle
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import mchain

P = np.array([[0.75, 0.25], [0.5, 0.5]])


@pytest.mark.parametrize(
    ("x", "words"),
    [
        (None, "NoneType is not a chain"),
        ([], r"shape \(0,\)"),
        (np.zeros((0, 0)), "no states"),
        (np.ones((2, 3)), r"shape \(2, 3\)"),
        (sp.csr_array((2, 3)), r"shape \(2, 3\)"),
        (sp.csr_array(([1.0], [5], [0, 1, 1]), shape=(2, 2)), "row 0 has a column index"),
        ([[1, 0], [1]], "differ in length"),
        ([["1", "0"], ["0", "1"]], "type str"),
        ([[1, None], [0, 1]], r"entry \[0, 1\] of the matrix is `None`"),
        ([[0, 10**400], [1, 0]], "too large"),
        ([[0, Fraction(1, 10**400)], [1, 0]], "range of float64"),
        (P + 1j, "real numbers"),
        (P * np.nan, "NaN"),
        (P.astype("m8[s]"), "timedelta"),
        (np.ma.masked_less(P, 0.3), "masked"),
        (list(np.ma.masked_less(P, 0.3)), "masked"),
        ([[1.5, -0.5], [0, 1]], "row 0, column 1 is negative"),
        (np.eye(2), "closed classes"),
        (pd.DataFrame(P, ["a", "b"], ["a", "c"]), "a row `b`, but no such column"),
        (pd.DataFrame(np.ones((2, 3))), "2 rows and 3 columns"),
        (pd.DataFrame(P, [0, 1], [1, 2]), "a row `0`, but no such column"),
        (pd.DataFrame(P, ["a", "a"], ["a", "a"]), "two columns are named `a`"),
        (pd.DataFrame([[1, 0], [2, 2]], ["a", "b"], ["a", "b"]), "row `b` sums to 4"),
        ([pd.Series({"a": 0.9, "b": 0.1}), pd.Series({"b": 0.8, "a": 0.2})], "put them in a DataFrame"),
        ({"kind": "dtmc", "matrix": pd.DataFrame(P)}, "to_numpy"),
        ({"kind": "dtmc", "matrix": np.ma.masked_less(P, 0.3)}, "masked"),
        ({"kind": "dtmc", "matrix": P * np.nan}, "nan at matrix.0.0"),
        ({"kind": "dtmc", "matrix": {1, 2}}, "type set"),
        ({"kind": "dtmc", (0, 1): 2}, "strings as keys"),
        ({"kind": "dtmc", "matrx": P}, "did you mean `matrix`"),
        ("no-such-file.json", "no-such-file.json"),
    ],
)
def test_bad_chains(x, words):
    with pytest.raises(ValueError, match=words) as refusal:
        mchain.solve(x)
    assert refusal.type is mchain.InputError


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "ght"}, "did you mean `gth`"),
        ({"tol": 0}, "tol is `0`"),
        ({"tol": np.nan}, "tol is `nan`"),
        ({"threads": 0}, "threads is `0`"),
        ({"max_iterations": -1}, "whole number"),
        ({"time_limit": "soon"}, "positive number"),
        ({"time_limit": {1}}, "time_limit is"),
        ({"tol": True}, "tol is `True`"),
        ({"entrywise": "yes"}, "entrywise is `yes`"),
        ({"omega": [1, 2]}, "one value"),
        ({"point": True, "block_size": 2}, "leave one out"),
        ({"meaning": "m-matrix"}, "cannot hold"),
        ({"initial": 2}, "no state `2`"),
        ({"initial": [1]}, "1 weights"),
        ({"start_from": [1, np.inf]}, "entry 1 of start_from is inf"),
        ({"set": {"capacity": 2}}, "not a model"),
        ({"set": "capacity=2"}, "give a dict"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(mchain.InputError, match=words):
        mchain.solve(P, **options)


def test_options_take_numbers_of_any_type():
    options = {"tol": Decimal("1e-6"), "max_iterations": 10**30, "threads": np.int8(1), "entrywise": np.True_}
    solution = mchain.solve(P, "gs", omega=np.float32(1), pin=np.int64(0), time_limit=np.inf, **options)
    assert solution.pi == pytest.approx([2 / 3, 1 / 3], rel=1e-6)


def test_an_unknown_keyword_is_a_type_error():
    with pytest.raises(TypeError, match="did you mean `max_iterations`"):
        mchain.solve(P, max_iteration=5)
    with pytest.raises(TypeError, match="no option `certify`"):
        mchain.classes(P, certify="always")


def test_an_error_names_the_file_and_the_field(models):
    with pytest.raises(mchain.InputError, match=r"retrial\.json: orbit\.capacity.*\n  help: "):
        mchain.solve(models / "retrial.json", set={"orbit.capacity": -1})


def test_a_chain_beyond_the_memory_limit_is_a_memory_error(queue):
    with pytest.raises(MemoryError, match="needs about") as refusal:
        mchain.solve(queue, set={"queues.0.capacity": 10**7}, max_memory=1e6)
    assert refusal.type is mchain.TooLargeError


def test_bad_sweeps_and_marginals(queue):
    for words, call in {
        "no parameters": lambda: mchain.sweep(P, {"a": [1]}),
        "list of values": lambda: mchain.sweep(queue, {"queues.0.capacity": 3}),
        "no measure `los`": lambda: mchain.sweep(queue, {"queues.0.capacity": [3]}, ["los"]),
        "did you mean `line`": lambda: mchain.solve(queue).marginal("lines"),
    }.items():
        with pytest.raises(mchain.InputError, match=words):
            call()


def test_errors_and_warnings_say_what_they_are(models):
    for options, cause in [({"time_limit": 1e-9}, "time_limit"), ({"max_iterations": 2}, "iteration_limit")]:
        with pytest.raises(mchain.NotConvergedError) as failure:
            mchain.solve(models / "retrial.json", "jacobi", **options)
        error = pickle.loads(pickle.dumps(failure.value))
        assert (error.cause, error.settings[0]) == (cause, *options)
    with pytest.warns(mchain.ChainWarning) as issued:
        solution = mchain.solve([[0.33, 0.66], [0, 1]], omega=1.5)
    kinds = ["rescaled", "transient_states", "unused_option"]
    assert [each.message.kind for each in issued] == solution.warning_kinds == kinds
    assert solution.warnings[2] == "the method auto has no use for omega="
