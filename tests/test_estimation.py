"""The echo simulator, and the maximum-likelihood estimator against the CRB and a plain search."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import least_squares

import isaclib as isac
from isaclib import Target, estimation

PAPER = isac.Scenario.paper()
PLANAR = replace(PAPER, tx=isac.upa(4, 3), rx=isac.upa(4, 4, centered=False))
H = isac.rayleigh(16, 4, rng=0)
SCENARIOS = {  # targets in order of azimuth, as the estimates are
    "paper": PAPER,
    "off centre": replace(PAPER, tx=isac.ula(9, True, False), targets=[Target(-1.1, 2 - 1j)]),
    "one receiver": replace(PAPER, rx=isac.ula(1), targets=[Target(0.4, 1j)]),
    "inside one beam": replace(PAPER, targets=[Target(0.2, 1), Target(0.25, 1j)]),
    "strong and weak": replace(PAPER, targets=[Target(-0.6, 30), Target(0, 0.3), Target(0.5, 1j)]),
    "planar": replace(PLANAR, targets=[Target(0.5, 0.5j, 1.1)]),
    "planar pair": replace(PLANAR, targets=[Target(-0.4, 1, 2.0), Target(0.3, 0.5j, 1.3)]),
}


def truth(scenario):
    targets = scenario.targets
    alpha = np.array([t.reflection for t in targets])
    zeniths = [t.zenith for t in targets if t.zenith is not None]
    return np.concatenate([[t.azimuth for t in targets], zeniths, alpha.real, alpha.imag])


def mean_echo(scenario, parameters, X):
    *where, real, imaginary = parameters.reshape(-1, len(scenario.targets))
    a_r, a_t = scenario.rx.steering(*where), scenario.tx.steering(*where)
    return a_r * (real + 1j * imaginary) @ a_t.conj().T @ X


def beams(scenario):
    return isac.mrt(isac.rayleigh(scenario.tx.size, 6, rng=1), scenario.power)


def errors(scenario, W, trials):
    Y, X = isac.simulate_echo(scenario, W, trials, rng=2)
    return isac.estimate_targets(scenario, Y, X) - truth(scenario)


def agrees(samples, expected):
    """Whether each column's mean is within four standard errors of `expected`."""
    return np.abs(samples.mean(0) - expected) < 4 * samples.std(0) / np.sqrt(len(samples))


def test_echo_is_the_model_plus_circular_noise():
    scenario = replace(SCENARIOS["planar pair"], sensing_noise=3.0)
    W = beams(scenario)
    Y, X = isac.simulate_echo(scenario, W, 200, rng=0)
    assert np.allclose(X @ X.conj().mT, scenario.snapshots * W @ W.conj().T)
    noise = (Y - mean_echo(scenario, truth(scenario), X)).ravel()
    assert agrees(np.abs(noise) ** 2, 3.0) and agrees(noise, 0) and agrees(noise**2, 0)


def test_shapes_and_seeds():
    W = isac.mrt(isac.rayleigh(16, 4, draws=3, rng=0), 10)
    Y, X = isac.simulate_echo(PAPER, W, 2, rng=5, symbols="gaussian")
    assert (Y.shape, X.shape) == ((2, 3, 20, 30), (2, 3, 16, 30))
    assert np.array_equal(Y, isac.simulate_echo(PAPER, W, 2, rng=5, symbols="gaussian")[0])
    assert isac.estimate_targets(PAPER, Y, X).shape == (2, 3, 3)
    assert isac.estimate_targets(PAPER, *isac.simulate_echo(PAPER, W[0], rng=0)).shape == (3,)


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_clean_echo_is_recovered_without_the_true_targets(name):
    scenario = replace(SCENARIOS[name], sensing_noise=1e-20)
    Y, X = isac.simulate_echo(scenario, beams(scenario), rng=0)
    blank = Target(zenith=None if scenario.targets[0].zenith is None else 1.0)
    unknown = replace(scenario, targets=[blank] * len(scenario.targets), sensing_noise=1.0)
    assert np.allclose(isac.estimate_targets(unknown, Y, X), truth(scenario), atol=1e-4)


@pytest.mark.parametrize("name", SCENARIOS)
def test_above_the_threshold_the_error_meets_the_bound(name):
    scenario = SCENARIOS[name]
    W = beams(scenario) if name != "paper" else isac.solve(scenario, H, 1e-5).W
    error = errors(scenario, W, 4000 if name == "paper" else 400)
    crb = np.linalg.inv(isac.fisher_information(scenario, W))
    assert agrees(error, 0).all()
    assert agrees(error**2, np.diag(crb)).all()
    assert agrees(np.sum(error @ np.linalg.inv(crb) * error, axis=1), len(crb))  # correlations too


def test_with_unit_norm_the_paper_is_below_the_threshold():
    scenario = isac.Scenario.paper(unit_norm=True)
    design = isac.solve(scenario, H, 0.01)
    assert np.mean(errors(scenario, design.W, 300)[:, 0] ** 2) > 100 * design.crb[0, 0]


def test_gaussian_symbols_meet_the_mean_of_each_blocks_bound():
    scenario = replace(PAPER, snapshots=4, sensing_noise=1e-3)
    W = scenario.tx.steering(0.0)[:, None]
    Y, X = isac.simulate_echo(scenario, W, 4000, rng=0, symbols="gaussian")
    squared = (isac.estimate_targets(scenario, Y, X) - truth(scenario)) ** 2
    each = np.linalg.inv(isac.fisher_information(scenario, X / 2)).diagonal(0, 1, 2)
    nominal = np.linalg.inv(isac.fisher_information(scenario, W)).diagonal()
    assert agrees(squared / each, 1).all()
    assert agrees(squared / nominal, 4 / 3).all()  # L / (L - 1) for one stream
    assert not agrees(squared / nominal, 1).any()


@pytest.mark.parametrize("name", ["paper", "inside one beam", "planar pair"])
def test_estimates_match_scipy_started_at_the_truth(name):
    scenario = SCENARIOS[name]
    W = beams(scenario)
    Y, X = isac.simulate_echo(scenario, W, 3, rng=0, symbols="gaussian")
    deviation = np.sqrt(np.linalg.inv(isac.fisher_information(scenario, W)).diagonal())
    for y, x, estimate in zip(Y, X, isac.estimate_targets(scenario, Y, X), strict=True):

        def residual(parameters, y=y, x=x):
            return (y - mean_echo(scenario, parameters, x)).ravel().view(float)

        best = least_squares(residual, truth(scenario), ftol=1e-14, xtol=1e-14).x
        assert (np.abs(estimate - best) < 0.03 * deviation).all()


def test_in_heavy_noise_the_estimate_is_the_top_of_a_fine_scan():
    scenario = isac.Scenario.paper(unit_norm=True)
    Y, X = isac.simulate_echo(scenario, beams(scenario), 200, rng=0)
    estimates = isac.estimate_targets(scenario, Y, X)
    found = np.array([np.linalg.norm(mean_echo(scenario, p, X[0])) ** 2 for p in estimates])
    angles = np.arcsin(np.linspace(-1, 1, 2001))
    a, b = scenario.rx.steering(angles), X[0].conj().T @ scenario.tx.steering(angles)
    b /= np.linalg.norm(b, axis=0)
    top = np.array([np.max(np.abs(np.sum(a.conj() * (y @ b), axis=0)) ** 2) for y in Y])
    # The grid can prefer the lower of two peaks, but only in a near tie.
    assert np.mean(found > 0.9999 * top) > 0.95 and (found > 0.95 * top).all()


def test_units_and_batching_do_not_matter(monkeypatch):
    scenario = SCENARIOS["inside one beam"]
    Y, X = isac.simulate_echo(scenario, beams(scenario), 5, rng=0)
    together = isac.estimate_targets(scenario, Y, X)
    monkeypatch.setattr(estimation, "CHUNK_ENTRIES", 1)
    alone = isac.estimate_targets(scenario, Y * 1e-12, X[0] * 1e-3)
    assert np.allclose(alone * [1, 1, 1e9, 1e9, 1e9, 1e9], together, atol=1e-7)


def test_working_memory_does_not_grow_with_the_trials():
    def peak(trials):
        Y, X = isac.simulate_echo(PAPER, beams(PAPER), trials, rng=0)
        tracemalloc.start()
        isac.estimate_targets(PAPER, Y, X)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(3000) < 1.2 * peak(300)


@pytest.mark.parametrize("name", ["paper", "strong and weak", "planar pair"])
def test_silence_and_pure_noise_give_directions_in_range(name):
    scenario = SCENARIOS[name]
    Y, X = isac.simulate_echo(replace(scenario, sensing_noise=1e9), beams(scenario), 10, rng=0)
    Y[0] = 0
    estimates = isac.estimate_targets(scenario, Y, X).reshape(10, -1, len(scenario.targets))
    assert np.isfinite(estimates).all() and not estimates[0, -2:].any()
    assert (np.abs(estimates[:, 0]) <= np.pi / 2).all() and (np.diff(estimates[:, 0]) >= 0).all()


def test_running_out_of_steps_warns(monkeypatch):
    monkeypatch.setattr(estimation, "MAX_STEPS", 1)
    with pytest.warns(RuntimeWarning, match="did not converge"):
        errors(PAPER, beams(PAPER), 5)


def test_bad_input_names_its_cause():
    W = beams(PAPER)
    Y, X = isac.simulate_echo(PAPER, W, 3, rng=0)
    mixed = replace(PAPER, targets=[Target(0, 1, 1.0), Target(0.5)])
    lone, huge = replace(PAPER, rx=isac.ula(1)), replace(PAPER, rx=isac.ula(4000))
    cases = [
        ("transposed", isac.simulate_echo, PAPER, W.T),
        ("trials", isac.simulate_echo, PAPER, W, 0),
        ("symbols must", isac.simulate_echo, PAPER, W, 1, 0, "qam"),
        ("cannot be orthogonal", isac.simulate_echo, replace(PAPER, snapshots=5), W),
        ("not the beams", isac.estimate_targets, PAPER, Y, W),
        ("must be", isac.estimate_targets, PAPER, Y.mT, X),
        ("same trials", isac.estimate_targets, PAPER, Y, X[:2]),
        ("NaN", isac.estimate_targets, PAPER, Y * np.nan, X),
        ("X is zero", isac.estimate_targets, PAPER, Y, 0 * X),
        ("all the targets or for none", isac.estimate_targets, mixed, Y, X),
        ("planar array", isac.estimate_targets, replace(PAPER, targets=mixed.targets[:1]), Y, X),
        ("add streams", isac.estimate_targets, lone, *isac.simulate_echo(lone, W[:, :1], rng=0)),
        ("above the limit", isac.estimate_targets, huge, np.ones((4000, 30)), X[0]),
    ]
    for message, function, *arguments in cases:
        with pytest.raises(ValueError, match=message):
            function(*arguments)
