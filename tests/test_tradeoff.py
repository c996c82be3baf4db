"""Choosing δ from a demand."""

import re
from dataclasses import replace

import numpy as np
import pytest

import isaclib as isac

PAPER = isac.Scenario.paper(unit_norm=True)
H = isac.rayleigh(16, 4, rng=0)
pytestmark = pytest.mark.filterwarnings("ignore:the accuracy is met on paper")


def accuracy(scenario, design):
    variances = np.atleast_2d(isac.root_crb_degrees(scenario, design.crb)) ** 2
    return np.sqrt(variances.mean(axis=0).max())


@pytest.mark.parametrize("draws", [None, 3])
@pytest.mark.parametrize("delta", [1e-3, 3e-2])
def test_the_choice_meets_the_demand_and_finds_the_delta_that_set_it(draws, delta):
    H = isac.rayleigh(16, 4, draws, rng=0)
    known = isac.solve(PAPER, H, delta)
    by_angle = isac.choose_delta(PAPER, H, degrees=accuracy(PAPER, known))
    by_rate = isac.choose_delta(PAPER, H, sum_rate=known.sum_rate.mean())
    assert accuracy(PAPER, by_angle) <= accuracy(PAPER, known)
    assert by_rate.sum_rate.mean() >= known.sum_rate.mean()
    for chosen in (by_angle, by_rate):
        assert chosen.delta == pytest.approx(delta, rel=0.02)
        np.testing.assert_array_equal(isac.solve(PAPER, H, chosen.delta).W, chosen.W)


def test_demands_are_met_over_wide_scales_with_several_angles_and_many_users():
    rng = np.random.default_rng(0)
    for _ in range(4):
        gain, echo = 10 ** rng.uniform(-8, 0, 2)
        targets = [isac.Target(-0.4, echo), isac.Target(0.6, echo / 2)]
        scenario = isac.Scenario(isac.ula(6), isac.ula(8), targets, 1.0, gain**2 / 10, echo**2)
        H = gain * isac.rayleigh(6, int(rng.integers(2, 9)), rng=rng)
        known = isac.solve(scenario, H, isac.solve(scenario, H, 0).crb_trace)
        degrees, rate = 1.01 * accuracy(scenario, known), 0.99 * known.sum_rate
        assert accuracy(scenario, isac.choose_delta(scenario, H, degrees=degrees)) <= degrees
        assert isac.choose_delta(scenario, H, sum_rate=rate).sum_rate >= rate


def test_a_loose_demand_gets_the_end_of_the_curve():
    fastest, sharpest = isac.solve(PAPER, H, 1e3), isac.solve(PAPER, H, 0)
    assert isac.choose_delta(PAPER, H, degrees=90).sum_rate == pytest.approx(fastest.sum_rate, 1e-4)
    assert accuracy(PAPER, isac.choose_delta(PAPER, H, sum_rate=0)) <= accuracy(PAPER, sharpest)


@pytest.mark.parametrize("demand", [{"degrees": 1e-3}, {"sum_rate": 1e3}])
def test_the_range_in_the_error_can_be_reached(demand):
    with pytest.raises(ValueError, match="out of reach") as caught:
        isac.choose_delta(PAPER, H, **demand)
    (degrees, _), (_, rate) = np.array(re.findall(r"from (\S+) to (\S+)", str(caught.value)), float)
    assert accuracy(PAPER, isac.choose_delta(PAPER, H, degrees=degrees * 1.001)) <= degrees * 1.001
    assert isac.choose_delta(PAPER, H, sum_rate=rate * 0.999).sum_rate >= rate * 0.999


def test_noise_for_each_user_and_silent_users():
    scenario = replace(PAPER, comm_noise=[1, 2, 3, 4])
    assert isac.choose_delta(scenario, H * [1, 1, 0, 1], sum_rate=4).sum_rate >= 4
    with pytest.raises(ValueError, match="from 0 to 0 nats"):
        isac.choose_delta(PAPER, 0 * H, sum_rate=1)


@pytest.mark.parametrize(
    "demand", [{}, {"degrees": 1, "sum_rate": 1}, {"degrees": -1}, {"sum_rate": np.nan}]
)
def test_bad_demands(demand):
    with pytest.raises(ValueError, match="degrees|sum_rate"):
        isac.choose_delta(PAPER, H, **demand)
