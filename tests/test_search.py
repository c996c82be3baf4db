"""The default searches the risky draws, and only those."""

from dataclasses import replace

import numpy as np
import pytest
from cases import PAPER, gap
from numpy.testing import assert_allclose, assert_array_equal

import isaclib as isac

pytestmark = pytest.mark.filterwarnings("error")
QUIET = replace(PAPER, comm_noise=0.01)
HARD = {
    "near the target": (PAPER, isac.rician(16, 4, 20, 3, azimuth=0.0, spread=0.1)),
    "sector": (QUIET, isac.line_of_sight(16, 6, 12, 4, azimuth=0.2, spread=0.4)),
    "full load": (replace(QUIET, tx=isac.ula(6, True)), isac.rayleigh(6, 6, 12, 5)),
}


@pytest.mark.parametrize("case", HARD)
def test_the_default_matches_many_starts_where_one_falls_short(case):
    one, many = (isac.solve(*HARD[case], starts=n, rng=0) for n in (1, 12))
    default = isac.solve(*HARD[case])
    assert np.mean(gap(many, one) > 0.01) > 0.2
    assert np.mean(gap(many, default) > 0.01) < 0.1
    assert (default.objective >= one.objective).all() and default.converged.all()


def test_a_known_miss():
    H = isac.rician(16, 4, 100, 1, azimuth=0.0, spread=0.1)[81]
    assert isac.solve(PAPER, H, starts=1).objective == pytest.approx(0.0655, abs=1e-4)
    assert isac.solve(PAPER, H).objective == pytest.approx(0.0803, abs=1e-4)


def test_easy_draws_get_one_run():
    H = isac.rayleigh(16, 4, 100, 0)
    assert_array_equal(isac.solve(PAPER, H).W, isac.solve(PAPER, H, starts=1).W)


def test_a_searched_draw_depends_on_neither_its_batch_nor_a_seed():
    scenario, H = HARD["near the target"]
    together = isac.solve(scenario, H, history=True)
    assert_allclose(together.history[:, -1], together.objective)
    for i in range(5):
        assert_allclose(isac.solve(scenario, H[i], rng=i).W, together.W[i], atol=1e-9)


def test_init_is_climbed_from_and_nothing_else():
    scenario, H = HARD["near the target"]
    one = isac.solve(scenario, H, starts=1)
    assert np.abs(gap(one, isac.solve(scenario, H, init=one.W))).max() < 1e-5


def test_init_may_leave_out_the_sensing_streams():
    scenario, H = replace(PAPER, sensing_streams=2), isac.rayleigh(16, 4, rng=0)
    design = isac.solve(scenario, H, init=isac.mrt)
    assert design.W.shape == (16, 6)
    assert abs(gap(isac.solve(scenario, H), design)) < 1e-6


def test_a_method_that_only_crawls_has_not_converged():
    scenario, H = replace(PAPER, comm_noise=1e-8), isac.rayleigh(16, 4, rng=0)
    with pytest.warns(RuntimeWarning, match="sgpi stopped before"):
        crawling = isac.solve(scenario, H, 1e-4, "sgpi")
    assert not crawling.converged
    assert isac.solve(scenario, H, 1e-4).objective == pytest.approx(0.00333, abs=1e-5)
