"""A Design as a user holds it, and many weights δ in one call."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from cases import PAPER
from numpy.testing import assert_allclose, assert_array_equal

import isaclib as isac

H = isac.rayleigh(16, 4, 3, 0)
DELTAS = np.array([0.003, 0.1])
GRID = isac.solve(PAPER, H, DELTAS[:, None], history=True)


@pytest.mark.parametrize("method", ["pqn", "sgpi"])
def test_an_array_of_weights_is_a_loop_over_them(method):
    curve = isac.solve(PAPER, H[0], DELTAS, method)
    assert_array_equal(curve.delta, DELTAS)
    for i, delta in enumerate(DELTAS):
        assert_allclose(curve.W[i], isac.solve(PAPER, H[0], delta, method).W, atol=1e-9)
    assert_allclose(isac.evaluate(PAPER, H[0], curve.W, DELTAS).objective, curve.objective)


@pytest.mark.parametrize("key", [0, -1, (1, 2), (..., 1), slice(1), [1, 0], GRID.sum_rate > 12])
def test_indexing_acts_on_the_draws_alone(key):
    some = GRID[key]
    assert_array_equal(some.objective, GRID.objective[key])
    assert_array_equal(some.delta, GRID.delta[key])
    assert some.W.shape == some.feasible.shape + (16, 4)
    assert_allclose(some.history[..., -1], some.objective)
    assert_allclose(some.rates.sum(axis=-1), some.sum_rate)


def test_indexing_stops_at_the_draws():
    with pytest.raises(IndexError):
        GRID[0, 0, 0]
    with pytest.raises(IndexError, match="single draw"):
        GRID[0, 0][0]


def test_a_design_is_still_one_object():
    assert GRID and GRID[0, 0]
    assert np.array([GRID, GRID]).shape == pd.Series([GRID, GRID]).shape == (2,)
    assert_array_equal(pickle.loads(pickle.dumps(replace(GRID, history=None))).W, GRID.W)


def test_it_prints_in_a_few_lines():
    one = GRID[0, 0]
    assert f"{one.sum_rate:.4g} nats = {one.sum_rate / np.log(2):.4g} bit/s/Hz" in repr(one)
    assert "6 of 6" in repr(GRID)
    assert all(len(repr(d).splitlines()) <= 7 for d in (one, GRID, GRID[:0]))
