"""WMMSE and fractional programming: the steps are those of their bounds, and end at the optimum."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import isaclib as isac
from isaclib.convex.wmmse import WMMSE
from isaclib.solvers.feasible import project
from isaclib.solvers.methods import fp
from isaclib.solvers.problem import reduce
from isaclib.solvers.search.starts import first_start

SMALL = replace(isac.Scenario.paper(unit_norm=True), tx=isac.ula(6, True))
H = isac.rayleigh(6, 2, rng=0)
ECHO = isac.Echo(0.1 * isac.rayleigh(4, 6, 2, rng=1), prior=[[30, 5], [5, 2]])
TARGETS = [isac.Target(-0.4, 0.1), isac.Target(0.5, 0.05j)]
both = pytest.mark.parametrize("method", ["wmmse", "fp"])

CASES = {
    "plain": (SMALL, H, 0.01),
    "sensing alone": (replace(SMALL, rx=isac.ula(4, True)), H, 0),
    "rates alone": (SMALL, H, 1e3),
    "rate weights": (replace(SMALL, rate_weights=[3, 0.5]), H, 0.01),
    "a weight of zero": (replace(SMALL, rate_weights=[1, 0]), H, 0.01),
    "echo with a prior": (isac.Scenario(SMALL.tx, isac.ula(4), echo=ECHO), H, 0.01),
    "targets and streams": (replace(SMALL, targets=TARGETS, sensing_streams=1), H[:, :1], 0.01),
    "silent user": (SMALL, H * [1, 0], 0.01),
    "twin users": (SMALL, H[:, [0, 0]], 0.01),
    "overloaded": (replace(SMALL, tx=isac.ula(2, True)), isac.rayleigh(2, 3, rng=1), 0.01),
    "watts": (replace(SMALL, power=0.01, comm_noise=1e-15, sensing_noise=1e-3), 1e-6 * H, 0.01),
    "30 dB": (replace(SMALL, power=1e3), H, 0.01),
}


def shortfall(design, best):
    return (best.objective - design.objective) / (best.objective + 2 * best.crb_trace)


@both
@pytest.mark.parametrize("case", CASES)
def test_climbs_to_the_default_solvers_answer(method, case):
    scenario, H, delta = CASES[case]
    design = isac.solve(scenario, H, delta, method, starts=1, history=True)
    assert design.converged
    best = isac.solve(scenario, H, delta, starts=1, tol=1e-13)
    assert shortfall(design, best) < (1e-6 if method == "fp" else 1e-4)
    assert np.linalg.norm(design.W) ** 2 == pytest.approx(scenario.power)
    assert (np.diff(design.history) >= 0).all()
    assert design.history[-1] == pytest.approx(
        isac.evaluate(scenario, H, design.W, delta).objective
    )


@both
def test_each_draw_and_delta_is_solved_as_if_alone(method):
    draws, deltas = isac.rayleigh(6, 2, draws=2, rng=2), np.array([1e-3, 0.1])
    batch = isac.solve(SMALL, draws, deltas[:, None], method, starts=1)
    for i in (0, 1):
        alone = isac.solve(SMALL, draws[1 - i], deltas[i], method, starts=1)
        assert_allclose(batch.W[i, 1 - i], alone.W, atol=1e-9)


@both
def test_the_papers_rule_stops_at_the_first_small_gain(method):
    design = isac.solve(SMALL, H, 0.01, method, isac.mrt, stop="absolute", tol=1e-4, history=True)
    gains = np.diff(design.history)
    assert design.converged and gains[-1] <= 1e-4 < gains[:-1][gains[:-1] > 0].min()


@both
def test_running_out_of_steps_warns(method):
    with pytest.warns(RuntimeWarning, match="before it converged"):
        design = isac.solve(SMALL, H, 0.01, method, isac.mrt, max_iterations=1)
    assert not design.converged and design.iterations == 1


@pytest.mark.parametrize("delta", [0, 0.01])
def test_fp_keeps_each_antenna_within_its_limit(delta):
    scenario = replace(SMALL, per_antenna=True, targets=TARGETS)
    design = isac.solve(scenario, H, delta, "fp", starts=1)
    assert (np.abs(design.W) ** 2).sum(axis=1).max() <= scenario.power / 6 * (1 + 1e-12)
    assert shortfall(design, isac.solve(scenario, H, delta, starts=1, tol=1e-13)) < 1e-6


def test_wmmse_refuses_a_limit_on_each_antenna():
    with pytest.raises(ValueError, match="wmmse.*per_antenna"):
        isac.solve(replace(SMALL, per_antenna=True), H, method="wmmse")


def test_a_wmmse_step_minimises_the_weighted_errors():
    problem, _ = reduce(replace(SMALL, rate_weights=[2, 1]), H[None, None], 0.01)
    X = first_start(problem)
    point = problem.at(X)
    receiver = point.Z[0, 0].diagonal() / (point.d[0, 0] * (1 + point.xi[0, 0]))

    def loss(x):
        new = problem.at(project(x.view(complex).reshape(X.shape)))
        misses = receiver.conj()[:, None] * new.Z[0, 0] - np.eye(2)
        errors = (np.abs(misses) ** 2).sum(axis=1) + np.abs(receiver) ** 2
        return 100 * ((point.weight * (1 + point.xi))[0, 0] @ errors + new.trace[0])

    direct = minimize(loss, X.ravel().view(float)).x.view(complex).reshape(X.shape)
    lifted = WMMSE().maximise(problem, point, point)
    assert_allclose(lifted.sinr, problem.at(project(direct)).xi[0, 0], 1e-3)


def test_an_fp_step_gains_what_its_bound_promises_where_sensing_is_negligible():
    problem, _ = reduce(SMALL, isac.rayleigh(6, 4, draws=200, rng=0)[:, None], 1e9)
    X = project(isac.rayleigh(6, 4, draws=200, rng=1)[:, None])
    point = problem.at(X)
    trial, promised, _ = fp.peak(problem, X, point, np.zeros(200))
    assert (promised > 0).all()
    assert (problem.at(trial).objective - point.objective >= promised).all()


def test_with_extrapolation_the_steps_grow_as_the_root_of_the_snr():
    low, high = (isac.solve(replace(SMALL, power=p), H, 0.01, "fp", starts=1) for p in (10, 1e3))
    assert high.iterations < 15 * low.iterations  # without it, about 100 times
