"""`simulate`."""

import pickle

import pytest

import mchain

QUEUE = {
    "kind": "rules",
    "parameters": {"load": 0.8},
    "variables": [{"name": "n", "max": "unbounded"}],
    "transitions": [
        {"rate": "load", "then": {"n": "n + 1"}},
        {"when": "n > 0", "rate": 1, "then": {"n": "n - 1"}},
    ],
    "measures": {"jobs": "n", "rare": "n > 500"},
}


def test_an_interval_holds_the_mean_of_a_queue_on_any_threads():
    one, three = (mchain.simulate(QUEUE, "jobs", set={"load": 0.5}, rtol=0.02, seed=5, threads=n) for n in (1, 3))
    assert one == three == pickle.loads(pickle.dumps(one))
    assert abs(one.measures["jobs"] - 1) <= one.measure_errors["jobs"] <= 0.0205
    assert one.events > 0
    assert "±" in repr(one)


def test_what_is_never_seen_is_an_error():
    with pytest.raises(mchain.NotConvergedError, match="rare") as raised:
        mchain.simulate(QUEUE, time_limit=2)
    assert raised.value.cause == "time_limit"


def test_bad_options_and_inputs_are_refused():
    with pytest.raises(mchain.InputError, match="seed"):
        mchain.simulate(QUEUE, seed=-1)
    with pytest.raises(mchain.InputError, match="matrix"):
        mchain.simulate([[0.5, 0.5], [0.5, 0.5]])
