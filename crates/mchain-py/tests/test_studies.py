"""`verify`, `compare` and `sweep`."""

import numpy as np
import pandas as pd
import pytest
import quantecon
from numpy.testing import assert_allclose, assert_array_equal

import mchain


def loss(load, capacity):
    return (1 - load) * load**capacity / (1 - load ** (capacity + 1))


def test_verify_bounds_the_true_error_closely(random_generator):
    q = random_generator(50)
    exact = quantecon.gth_solve(q)
    rough = exact + 1e-6 * np.resize([1, -1], 50)
    assert 5e-5 * (1 - 1e-9) <= mchain.verify(q, rough) <= 5.001e-5
    values, vectors = np.linalg.eig(q.T)
    assert mchain.verify(q, vectors[:, [np.abs(values).argmin()]]) < 1e-11


def test_verify_puts_labelled_values_in_the_chains_order(models, tmp_path):
    by_name = {"fine": 0.2, "snow": 0.4, "rain": 0.4}
    np.save(tmp_path / "pi.npy", [2, 1, 2])
    for vector in by_name, pd.Series(by_name), pd.Series(by_name).to_frame(), tmp_path / "pi.npy":
        assert mchain.verify(models / "weather.json", vector) < 1e-12
    with pytest.raises(mchain.InputError, match="hail"):
        mchain.verify(models / "weather.json", {"fine": 0.2, "hail": 0.4, "rain": 0.4})


def test_compare_matches_the_eigenvalues_of_the_iteration(random_generator):
    a = np.eye(12) - random_generator(12, density=0.4)
    comparison = mchain.compare(a, ["gs"], omega=np.array([1, 1.1]), meaning="m-matrix", point=True)
    assert [(row.name, row.omega) for row in comparison.splittings] == [("gs", 1), ("gs", 1.1)]
    for row in comparison.splittings:
        m = np.tril(a, -1) + np.diag(np.diag(a)) / row.omega
        assert row.factor == pytest.approx(np.abs(np.linalg.eigvals(np.linalg.solve(m, m - a))).max(), abs=1e-9)


def test_compare_takes_a_model_a_pin_and_a_range(queue):
    comparison = mchain.compare(queue, omega="1:1.2:0.1", pin=0)
    assert (comparison.pin, len(comparison.splittings)) == (0, 15)


def test_a_grid_follows_the_closed_form(queue):
    vary = {"queues.0.arrival_rate": np.array([0.5, 1.5]), "queues.0.capacity": "20:60:20"}
    table = mchain.sweep(queue, vary, "loss_probability")
    rates, capacities = table.values.values()
    assert_array_equal(capacities, [20, 40, 60] * 2)
    assert_allclose(table.measures["loss_probability"], loss(rates / 2, capacities), rtol=1e-12)
    assert pd.DataFrame(table.values | table.measures).shape == (6, 3)


def test_a_point_that_fails_is_nan_with_a_warning(queue):
    with pytest.warns(mchain.ChainWarning, match="no result at queues.0.arrival_rate=-1"):
        table = mchain.sweep(queue, {"queues.0.arrival_rate": [-1, 1]}, set={"queues.0.capacity": 3})
    assert_allclose(table.measures["loss_probability"], [np.nan, loss(0.5, 3)], rtol=1e-13)
    assert [failure is None for failure in table.failures] == [False, True]


def test_a_sweep_ends_at_its_condition(queue):
    table = mchain.sweep(queue, {"queues.0.capacity": "1:30"}, until="loss_probability < 1e-3")
    assert table.has_met_condition
    assert loss(0.5, table.values["queues.0.capacity"][-1]) < 1e-3 < loss(0.5, table.values["queues.0.capacity"][-2])
    with pytest.warns(mchain.ChainWarning, match="holds at no point"):
        assert not mchain.sweep(queue, {"queues.0.capacity": [1, 2]}, until="loss_probability < 1e-3").has_met_condition


def test_a_prism_model_takes_constants_and_measures(models):
    settings = {"measures.idle": "!busy", "derived.per_repair": "(1 - idle) / repairs_per_hour"}
    table = mchain.sweep(models / "workshop.sm", {"machines": [1, 3]}, "per_repair", set=settings)
    assert_allclose(table.measures["per_repair"], 2, rtol=1e-12)
