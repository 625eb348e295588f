"""Threads, signals, forks and pickles."""

import _thread
import multiprocessing
import os
import pickle
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import mchain

# Only a hang reaches this many seconds.
PATIENCE = 60
# A walk this long takes the power method about 1e10 steps.
WALK = {
    "kind": "overflow",
    "queues": [{"name": "line", "arrival_rate": 1, "service_rate": 1.0001, "servers": 1, "capacity": 100_000}],
}
ENDLESS = {"method": "power", "max_iterations": 10**12, "time_limit": PATIENCE}


@pytest.fixture
def interrupt_soon():
    """Ctrl-C from another thread, which runs only if the call has released the interpreter lock."""
    # A process that was started in the background ignores the signal.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(0.2, _thread.interrupt_main)
    yield timer.start
    timer.cancel()
    signal.signal(signal.SIGINT, handler)


def idle_probability(load):
    states = 30_000
    rates = sp.diags([np.full(states - 1, load), np.ones(states - 1)], [1, -1])
    return mchain.solve(rates, meaning="rates").pi[0]


@pytest.mark.parametrize(
    "call",
    [
        lambda: mchain.solve(WALK, **ENDLESS),
        lambda: mchain.solve_each_class(WALK, **ENDLESS),
        lambda: mchain.sweep(WALK, {"queues.0.service_rate": [1.0001, 1.0002]}, **ENDLESS),
        lambda: mchain.compare(WALK, omega="0.5:1.5:1e-5", time_limit=PATIENCE),
    ],
)
def test_ctrl_c_interrupts_and_the_next_call_works(call, interrupt_soon):
    interrupt_soon()
    with pytest.raises(KeyboardInterrupt) as interruption:
        call()
    assert interruption.value.__context__ is None, "the call ran to its time limit first"
    assert idle_probability(0.5) == pytest.approx(0.5, rel=1e-12)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs a named pipe")
def test_ctrl_c_interrupts_a_step_that_reports_no_progress(tmp_path, interrupt_soon):
    os.mkfifo(pipe := tmp_path / "vector")
    interrupt_soon()
    with pytest.raises(KeyboardInterrupt):
        mchain.verify([[1]], pipe, threads=1)
    assert mchain.verify([[1]], [1], threads=1) < 1e-12
    pipe.write_text("")


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_child_that_is_forked_after_a_solve_can_solve(queue):
    assert idle_probability(0.5) == pytest.approx(0.5, rel=1e-12)
    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert_allclose(pool.map_async(idle_probability, [0.25, 0.75]).get(PATIENCE), [0.75, 0.25], rtol=1e-12)
        assert pool.apply_async(mchain.solve, [queue]).get(PATIENCE).pi[0] == pytest.approx(1024 / 2047, rel=1e-14)


def test_threads_solve_side_by_side():
    loads = np.linspace(0.1, 0.8, 8)
    with ThreadPoolExecutor(4) as pool:
        assert_allclose(list(pool.map(idle_probability, loads)), 1 - loads, rtol=1e-12)


def test_a_pickled_solution_keeps_everything(models):
    solution = mchain.solve(models / "retrial.json")
    copy = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(solution))))
    assert (repr(copy), copy.residual, copy.measures) == (repr(solution), solution.residual, solution.measures)
    assert_array_equal(copy.marginal("orbit"), solution.marginal("orbit"))
    assert_array_equal(copy.variables["orbit"], solution.variables["orbit"])
    with pytest.raises(mchain.InputError, match="no state variable `orbits`"):
        copy.marginal("orbits")


def test_other_results_can_be_pickled(queue):
    for result in mchain.classes(queue), mchain.compare(queue), mchain.sweep(queue, {"queues.0.capacity": [1, 2]}):
        assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


@pytest.mark.parametrize("options", [{"method": "power", "max_iterations": 2}, {"tol": -1}, {"max_memory": 1}])
def test_errors_can_be_pickled(queue, options):
    with pytest.raises(mchain.Error) as failure:
        mchain.solve(queue, **options)
    copy = pickle.loads(pickle.dumps(failure.value))
    assert (type(copy), str(copy), repr(vars(copy))) == (failure.type, str(failure.value), repr(vars(failure.value)))


@pytest.mark.skipif(not os.path.isdir("/proc/self/task"), reason="only Linux lists a process's threads")
def test_pickling_starts_no_threads():
    solution = mchain.solve(WALK, set={"queues.0.capacity": 5}, threads=1)
    before = set(os.listdir("/proc/self/task"))
    pickle.dumps(solution)
    assert set(os.listdir("/proc/self/task")) <= before
