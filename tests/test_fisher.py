"""The Fisher matrix and the gradient, against finite differences and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from cases import PAPER, PLANAR, with_targets
from numpy.testing import assert_allclose

import isaclib as isac
from isaclib.solvers.feasible import inner
from isaclib.solvers.problem import reduce

MIXED = replace(PLANAR, targets=[isac.Target(0.1), PLANAR.targets[0]], crb_weights=None)


def echo(scenario, W, name, step):
    """The noiseless echo for S = I, with one parameter moved."""
    total = 0
    for m, t in enumerate(scenario.targets):
        move = {kind: step * (name == f"{kind}[{m}]") for kind in ("azimuth", "zenith")}
        angles = t.azimuth + move["azimuth"], (t.zenith or np.pi / 2) + move["zenith"]
        alpha = t.reflection + step * {f"re_alpha[{m}]": 1, f"im_alpha[{m}]": 1j}.get(name, 0)
        G = np.outer(scenario.rx.steering(*angles), scenario.tx.steering(*angles).conj())
        total += alpha * G @ W
    return total.ravel()


@pytest.mark.parametrize(
    "scenario",
    [PAPER, isac.Scenario.paper(), PLANAR, MIXED, replace(PAPER, tx=isac.ula(1), rx=isac.ula(3))],
)
def test_fisher_matrix_matches_a_numerical_jacobian(scenario):
    W = isac.rayleigh(scenario.tx.size, 3, rng=0)
    names = scenario.parameters
    J = np.array([echo(scenario, W, n, 1e-6) - echo(scenario, W, n, -1e-6) for n in names]) / 2e-6
    expected = 2 * scenario.snapshots / scenario.sensing_noise * (J.conj() @ J.T).real
    assert_allclose(isac.fisher_information(scenario, W), expected, atol=1e-8 * expected.max())


def test_crb_is_the_inverse_and_its_trace_is_weighted():
    H, W = isac.rayleigh(9, 3, rng=0), isac.rayleigh(9, 5, draws=2, rng=1)
    design, crb = isac.evaluate(PLANAR, H, W), np.linalg.inv(isac.fisher_information(PLANAR, W))
    assert_allclose(design.crb, crb, atol=1e-12 * crb.max())
    assert_allclose(design.crb_trace, crb.diagonal(0, 1, 2) @ PLANAR.crb_weights)
    assert_allclose(design.objective, 0.01 * design.sum_rate - design.crb_trace)


def test_close_targets_keep_their_precision():
    """Two merging targets have a CRB that grows as a power of their distance."""
    H, W = isac.rayleigh(16, 4, rng=0), isac.rayleigh(16, 4, rng=1)
    a, b, c = (
        isac.evaluate(with_targets(isac.Target(0.0), isac.Target(d)), H, W).crb_trace
        for d in (4e-4, 2e-4, 1e-4)
    )
    assert b / a > 10
    assert c / b == pytest.approx(b / a, rel=0.02)


def test_beams_that_miss_the_target_score_infinity_and_spoil_no_other_draw():
    H = isac.rayleigh(16, 1, rng=0)
    null = PAPER.tx.derivatives([0.0])[0]
    design = isac.evaluate(PAPER, H, np.array([0 * H, null, H]))
    assert design.crb_trace[0] == design.crb_trace[1] == np.inf
    assert design.objective[2] == isac.evaluate(PAPER, H, H).objective
    assert not any(np.isnan(x).any() for x in (design.crb, design.objective, design.stationarity))


def test_gradient_matches_finite_differences():
    problem, _ = reduce(PLANAR, isac.rayleigh(9, 3, draws=4, rng=0)[:, None], 0.3)
    X, D = (isac.rayleigh(9, 5, draws=4, rng=seed)[:, None] / 6 for seed in (1, 2))
    change = problem.at(X + 1e-6 * D).objective - problem.at(X - 1e-6 * D).objective
    gradient = problem.gradient(problem.at(X))
    assert_allclose(2 * inner(gradient, D).ravel(), change / 2e-6, rtol=1e-6)


def test_stationarity_is_the_sine_of_the_angle_to_the_numerical_gradient():
    H, W = isac.rayleigh(16, 2, rng=0), isac.rayleigh(16, 2, rng=1)
    steps = 1e-6 * np.eye(64).view(complex).reshape(64, 16, 2)
    ahead, behind = (isac.evaluate(PAPER, H, W + s).objective for s in (steps, -steps))
    gradient, w = ahead - behind, W.view(float).ravel()
    cosine = gradient @ w / np.linalg.norm(gradient) / np.linalg.norm(w)
    assert isac.evaluate(PAPER, H, W).stationarity == pytest.approx(np.sqrt(1 - cosine**2))
