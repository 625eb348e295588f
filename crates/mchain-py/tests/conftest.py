from pathlib import Path

import numpy as np
import pytest


@pytest.fixture
def repository():
    return Path(__file__).parents[3]


@pytest.fixture
def models(repository):
    return repository / "models"


@pytest.fixture
def random_generator():
    """Makes a dense array with about `density` of its rates above zero, on a ring that keeps it irreducible."""

    def make(states, density=0.1, seed=0):
        random = np.random.default_rng(seed)
        rates = random.random((states, states)) * (random.random((states, states)) < density)
        rates += np.roll(np.eye(states), 1, axis=1)
        np.fill_diagonal(rates, 0)
        return rates - np.diag(rates.sum(axis=1))

    return make


@pytest.fixture
def queue():
    """M/M/1/10 at load 1/2, whose distribution is geometric."""
    line = {"name": "line", "arrival_rate": 1, "service_rate": 2, "servers": 1, "capacity": 10}
    return {"kind": "overflow", "queues": [line]}
