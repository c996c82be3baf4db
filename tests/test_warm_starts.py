"""A start of the user's own, and a limit on steps, lose nothing and hide nothing."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pytest
from cases import gap

import isaclib as isac

SC = isac.Scenario(isac.ula(8), isac.ula(8), [isac.Target(0.3)])
H = isac.rayleigh(8, 3, rng=0)
BLOCKED = H * [1, 0, 1]
pytestmark = pytest.mark.filterwarnings("error", "ignore:the accuracy is met on paper")


@pytest.mark.parametrize("method", ["pqn", "sgpi", "fp"])
@pytest.mark.parametrize("fields", [{}, {"per_antenna": True}, {"sensing_streams": 1}])
def test_a_user_who_was_blocked_comes_back(method, fields):
    scenario = replace(SC, **fields)
    warm = isac.solve(scenario, H, method=method, init=isac.solve(scenario, BLOCKED).W)
    assert warm.converged and abs(gap(isac.solve(scenario, H), warm)) < 1e-5
    assert fields or warm.sum_rate == pytest.approx(8.637, abs=1e-3)


def test_a_beam_that_its_user_cannot_hear_is_idle_too():
    W, h = isac.zf(H, 10), H[:, 1]
    W[:, 1] = SC.tx.steering(0.3) - h * np.vdot(h, SC.tx.steering(0.3)) / np.vdot(h, h)
    assert isac.solve(SC, H, init=W).sum_rate == pytest.approx(8.637, abs=1e-3)


@pytest.mark.parametrize("extra", [np.zeros((8, 2)), np.ones((8, 2))])
def test_sensing_streams_that_are_zero_or_alike_come_to_life(extra):
    targets = [isac.Target(azimuth) for azimuth in (-0.8, 0.0, 0.7)]
    scenario, h = replace(SC, targets=targets, sensing_streams=2), H[:, :1]
    warm = isac.solve(scenario, h, 1e-4, init=np.hstack([h, extra]))
    assert gap(isac.solve(scenario, h, 1e-4), warm) < 1e-4


def test_proportional_fairness_serves_everyone():
    scenario, h = replace(SC, tx=isac.ula(4)), isac.rayleigh(4, 6, rng=0)
    mean, W, rates = np.ones(6), None, []
    for _ in range(60):
        design = isac.solve(replace(scenario, rate_weights=1 / mean), h, init=W)
        mean, W = 0.9 * mean + 0.1 * design.rates, design.W
        rates.append(design.rates)
    assert np.mean(rates[30:], axis=0).min() > 0.2


def test_a_floor_is_met_from_a_start_without_that_user():
    start = isac.mrt(BLOCKED, 10)
    assert isac.minimize_crb(SC, H, 3, init=start).crb_trace == pytest.approx(1.193e-4, rel=1e-3)
    warm, cold = (isac.minimize_power(SC, H, min_sinr=3, init=init) for init in (start, None))
    assert warm.power == pytest.approx(cold.power, rel=1e-5)


@pytest.mark.parametrize("steps", [1, 5, 30])
@pytest.mark.parametrize(
    ("call", "value"),
    [(isac.maximize_rate, lambda d: d.sum_rate), (isac.minimize_power, lambda d: -d.power)],
)
@pytest.mark.parametrize("limits", [[], [isac.Radiated(SC.tx.steering(-0.5), at_most=0.1)]])
@pytest.mark.parametrize("per_antenna", [False, True])
def test_a_start_that_meets_the_limits_is_never_lost(steps, call, value, limits, per_antenna):
    scenario = replace(SC, per_antenna=per_antenna)
    sheet = {"degrees": 0.6, "min_sinr": 3, "limits": limits}
    first = call(scenario, H, **sheet)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "pqn stopped before|.*not proved the least")
        again = call(scenario, H, init=first.W, max_iterations=steps, **sheet)
    assert again.feasible and value(again) >= value(first) - 1e-8


@pytest.mark.parametrize("call", [isac.minimize_crb, isac.minimize_power])
@pytest.mark.parametrize("steps", [1, 5, 15])
def test_a_certified_design_has_its_prices_however_few_the_steps(call, steps):
    first = call(SC, H, min_sinr=3)
    again = call(SC, H, min_sinr=3, init=first.W, max_iterations=steps)
    assert again.converged and again.prices == pytest.approx(first.prices, rel=0.05)


def test_running_out_of_steps_is_not_passed_off_as_infeasible():
    scenario, batch = isac.Scenario.paper(), isac.rayleigh(16, 4, 100, rng=0)
    sheet = {"degrees": 0.1, "min_sinr": 3, "min_echo_snr": 40, "max_iterations": 3}
    with pytest.warns(RuntimeWarning) as caught:
        design = isac.maximize_rate(scenario, batch, infeasible="mark", **sheet)
    marked = f"on {np.sum(~design.feasible)} of 100 draws, which are marked.*max_iterations"
    assert any(re.search(marked, str(warning.message)) for warning in caught)
    with pytest.raises(ValueError, match="no design was found.*raise max_iterations"):
        isac.maximize_rate(scenario, batch, **sheet)
