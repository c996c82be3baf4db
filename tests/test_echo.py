"""Sensing models given as an `Echo`, each against a second route."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import isaclib as isac
from isaclib.fisher import sensing_model
from isaclib.solvers.task import METHODS

BASE = replace(isac.Scenario.paper(unit_norm=True), targets=[isac.Target(0.3, 0.06 + 0.08j)])
TX, RX, P, KAPPA, GAIN = BASE.tx, BASE.rx, 10, 60, 0.01
H = isac.rayleigh(16, 3, rng=0)
W = isac.rayleigh(16, 3, rng=1)


def differences(G, *omega, step=1e-6):
    steps = np.diag(step * np.maximum(np.abs(omega), 1))
    return np.array([(G(*(omega + h)) - G(*(omega - h))) / (2 * h.sum()) for h in steps])


def point(theta, re, im):
    return (re + 1j * im) * np.outer(RX.steering(theta), TX.steering(theta).conj())


def own(jacobian, prior=None, names=None, **changes):
    _, rx, tx = np.shape(jacobian)
    echo = isac.Echo(jacobian, names, prior)
    return isac.Scenario(isac.ula(tx), isac.ula(rx), echo=echo, **changes)


def crb(scenario, W):
    return np.linalg.inv(isac.fisher_information(scenario, W))


D = differences(point, 0.3, 0.06, 0.08)
PRIOR = np.array([[300.0, 50, 0], [50, 100, 0], [0, 0, 0]])


@pytest.mark.parametrize("changes", [{}, {"per_antenna": True}, {"sensing_streams": 1}])
def test_a_point_target_as_an_echo_gives_the_built_in_design(changes):
    ours, built_in = (isac.solve(s, H) for s in (own(D, **changes), replace(BASE, **changes)))
    assert_allclose(ours.objective, built_in.objective, rtol=1e-6)
    assert_allclose(ours.crb.diagonal(), built_in.crb.diagonal(), rtol=3e-3)


@pytest.mark.parametrize("dtype", [np.complex64, complex])
@pytest.mark.parametrize("step", [1e-6, 1e-8, 1e-10])
def test_the_errors_of_finite_differences_do_not_widen_the_subspace(step, dtype):
    scenario = own(differences(point, 0.3, 0.06, 0.08, step=step).astype(dtype))
    assert sensing_model(scenario).V.shape == (16, 2)
    assert_allclose(crb(scenario, W), crb(BASE, W), rtol=1e-4, atol=1e-9)


@pytest.mark.parametrize("shape", [(1, 1, 5), (4, 3, 6), (3, 50, 40), (2, 80, 140)])
def test_any_jacobian_and_prior_give_the_formula(shape):
    rng = np.random.default_rng(0)
    jacobian = rng.normal(size=(*shape, 2)).view(complex)[..., 0]
    root, beams = rng.normal(size=(shape[0], 2)), isac.rayleigh(shape[2], 3, 2, rng=1)
    moved = (jacobian @ beams[:, None]).reshape(2, shape[0], -1)
    F = KAPPA * (moved.conj() @ moved.mT).real + root @ root.T
    scenario = own(jacobian, root @ root.T)
    assert_allclose(isac.fisher_information(scenario, beams), F)
    assert_allclose(isac.evaluate(scenario, beams, beams).crb, np.linalg.inv(F))


@pytest.mark.parametrize("unit", [1e-30, 1e-4, 1e4, 1e30])
def test_the_unit_of_a_parameter_changes_nothing(unit):
    units = np.array([unit, 1, 1])
    scale = np.outer(units, units)
    plain, scaled = own(D, PRIOR), own(D * units[:, None, None], PRIOR * scale)
    assert_allclose(crb(plain, W), isac.evaluate(scaled, H, W).crb * scale)
    scaled = replace(scaled, crb_weights=units**2)
    assert_allclose(isac.solve(scaled, H).objective, isac.solve(plain, H).objective)
    assert_allclose(isac.upper_bound(scaled, H), isac.upper_bound(plain, H), rtol=1e-6)


def test_a_bound_1e8_times_the_others_is_minimised_alone():
    """With more receive antennas than transmit ones, the best beam is the steering vector."""
    design = isac.solve(own(D * np.array([1e-4, 1, 1])[:, None, None]), H, delta=0)
    best = 1 / (KAPPA * P * GAIN * np.linalg.norm(RX.derivatives(0.3)[0]) ** 2)
    assert_allclose(design.crb[0, 0], 1e8 * best, rtol=1e-6)


def near_field(r):
    """A target r wavelengths from 256 antennas, and the beam that is focused on it."""
    y = isac.ula(256).coordinates[:, 1]

    def focus(theta, r):
        d = np.sqrt(r**2 - 2 * r * y * np.sin(theta) + y**2)
        return np.exp(-2j * np.pi * (d - d.mean())) / 16

    def G(theta, r, re, im):
        return (re + 1j * im) * np.outer(focus(theta, r), focus(theta, r).conj())

    scenario = own(differences(G, 0.3, r, 0.06, 0.08), crb_weights=[1, r**-2, 1, 1])
    return scenario, P**0.5 * focus(0.3, r)[:, None]


def test_the_near_field_bound_tends_to_the_far_field_one():
    array, errors = isac.ula(256, unit_norm=True), []
    far = crb(replace(BASE, tx=array, rx=array), P**0.5 * array.steering([0.3]))
    for r in (200, 2000, 20000):
        near = crb(*near_field(r))
        errors.append(abs(near[0, 0] / far[0, 0] - 1))
    assert errors[0] > 50 * errors[1] > 2500 * errors[2]
    rate = np.pi * (array.coordinates[:, 1] * np.cos(0.3) / r) ** 2  # Fresnel's approximation
    assert_allclose(near[1, 1], 1 / (KAPPA * P * GAIN * rate.var()), rtol=1e-3)


@pytest.mark.parametrize("r", [200, 2000, 20000])
def test_a_near_target_on_256_antennas_has_a_small_subspace(r):
    scenario, beam = near_field(r)
    assert sensing_model(scenario).V.shape[1] <= 4
    design = isac.solve(scenario, beam)
    assert design.converged
    assert_allclose(design.objective, isac.upper_bound(scenario, beam), rtol=1e-4)


def test_a_bistatic_fix_needs_two_streams_and_meets_its_closed_form():
    def G(x, y, re, im):
        a_r, a_t = RX.steering(np.arctan2(40 - x, y + 40)), TX.steering(np.arctan2(y, x))
        return (re + 1j * im) * np.outer(a_r, a_t.conj())

    scenario = own(differences(G, 40, 0, 0.06, 0.08), crb_weights=[1, 1, 0, 0])
    b = sum(40 / (np.pi * np.sqrt((n**2 - 1) / 12)) for n in (16, 20))  # both at broadside
    assert_allclose(isac.solve(scenario, H, 0).crb_trace, b**2 / (KAPPA * P * GAIN), rtol=1e-6)
    with pytest.raises(ValueError, match="only 1 stream"):
        isac.solve(scenario, H[:, :1])


def extended(rx, tx):
    entries = np.eye(rx * tx).reshape(-1, rx, tx)
    return own([*entries, *(1j * entries)], sensing_streams=tx - 1)


def test_an_extended_target_has_the_trace_of_the_inverse_covariance():
    beams = isac.rayleigh(4, 5, rng=0)
    trace = 2 * 3 / KAPPA * np.linalg.inv(beams @ beams.conj().T).trace().real
    assert_allclose(isac.evaluate(extended(3, 4), H[:4], beams).crb_trace, trace)


@pytest.mark.parametrize("method", ["pqn", "sdr"])
@pytest.mark.parametrize("share", [0.05, 0.25, 0.6, 0.95])
def test_an_extended_target_meets_the_closed_form_for_one_user(share, method):
    h, along = H[:4, :1], P * max(share, 1 / 4)
    design = isac.minimize_crb(extended(2, 4), h, share * P * np.linalg.norm(h) ** 2, method=method)
    assert_allclose(design.crb_trace, 4 / KAPPA * (1 / along + 9 / (P - along)), rtol=1e-4)


def test_stacked_worlds_give_each_angle_its_bound_and_help_at_the_edges():
    grid = np.radians(np.linspace(-10, 10, 5))
    each = [differences(point, theta, 0.06, 0.08) for theta in grid]
    stack = own(np.einsum("mn,mprt->mpnrt", np.eye(5), each).reshape(15, 100, 16))
    worlds = [replace(BASE, targets=[isac.Target(theta, 0.06 + 0.08j)]) for theta in grid]
    robust, nominal = isac.solve(stack, H, 0.05), isac.solve(worlds[2], H, 0.003)
    bounds = np.array([crb(world, robust.W).diagonal() for world in worlds])
    assert_allclose(robust.crb.diagonal(), bounds.ravel(), rtol=1e-6)
    assert robust.sum_rate > nominal.sum_rate
    edges = np.array([crb(worlds[m], nominal.W)[0, 0] for m in (0, -1)])
    assert (edges > bounds[[0, -1], 0]).all()


def test_whitening_gives_the_covariance_of_the_score_in_coloured_noise():
    mixing = np.hstack([np.eye(20), 10 * RX.steering([0.35])])
    C = mixing @ mixing.conj().T
    noise = mixing @ isac.rayleigh(21, 3, 20_000, rng=2)
    X = W * 30**0.5  # three slots with the energy of the block
    score = 2 * np.einsum("pij,bij->bp", np.linalg.solve(C, D @ X).conj(), noise).real
    F = isac.fisher_information(own(np.linalg.solve(np.linalg.cholesky(C), D)), W)
    unit = np.sqrt(np.outer(F.diagonal(), F.diagonal()))
    assert_allclose(np.cov(score.T) / unit, F / unit, atol=0.03)


def test_a_scatterer_with_a_prior_is_noise_that_follows_the_signal():
    G = point(0.35, 1, 0)
    scenario = own([*D, G, 1j * G], np.diag([0, 0, 0, 2, 2]) / 0.05)
    c, d = 30**0.5 * (G @ W).ravel(), 30**0.5 * (D @ W).reshape(3, -1)
    F = 2 * (d.conj() @ np.linalg.solve(np.eye(60) + 0.05 * np.outer(c, c.conj()), d.T)).real
    assert_allclose(isac.evaluate(scenario, H, W).crb[:3, :3], np.linalg.inv(F), rtol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_uses_the_prior_and_reaches_the_bound_for_one_user(method):
    scenario, h = own(D, PRIOR), H[:, :1]
    design, bound = isac.solve(scenario, h, method=method), isac.upper_bound(scenario, h)
    assert_allclose(design.crb, np.linalg.inv(isac.fisher_information(BASE, design.W) + PRIOR))
    assert bound * (1 - 1e-4) < design.objective <= bound
    assert isac.evaluate(scenario, h, isac.solve(BASE, h).W).objective < bound * (1 - 1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_the_methods_agree_for_several_users(method):
    scenario = own(D, PRIOR, crb_weights=[3, 1, 0])
    design = isac.solve(scenario, H, method=method)
    assert_allclose(design.objective, isac.solve(scenario, H).objective, rtol=1e-3)
    assert design.objective <= isac.upper_bound(scenario, H)


def test_minimize_crb_agrees_with_the_relaxation():
    fast, lifted = (isac.minimize_crb(own(D, PRIOR), H, 5, method=m) for m in ("pqn", "sdr"))
    assert_allclose(fast.crb_trace, lifted.crb_trace, rtol=1e-4)
    assert isac.sinr(H, fast.W).min() >= 5 * (1 - 1e-12)


@pytest.mark.parametrize("unit", [1e-4, 1, 1e4])
def test_maximize_rate_meets_a_limit_in_any_unit_at_the_rate_of_the_weighted_design(unit):
    units = np.array([unit, 1, 1])
    scenario = own(D * units[:, None, None], PRIOR * np.outer(units, units))
    weighted = isac.solve(replace(scenario, crb_weights=[unit**2, 0, 0]), H, 3e-4)
    design = isac.maximize_rate(scenario, H, max_crb=[weighted.crb[0, 0], np.inf, np.inf])
    assert design.crb[0, 0] <= weighted.crb[0, 0] * (1 + 1e-12)
    assert_allclose(design.sum_rate, weighted.sum_rate, rtol=1e-4)


@pytest.mark.parametrize("extra", [0 * D[0], D[0] + D[1]])
def test_a_prior_rescues_a_parameter_that_the_echo_cannot_give(extra):
    names = ["theta", "re", "im", "extra"]
    with pytest.raises(ValueError, match=r"extra.*give it a prior"):
        isac.solve(own([*D, extra], names=names), H)
    assert_allclose(isac.solve(own([*D, extra], np.diag([0, 0, 0, 4])), H).crb[3, 3], 1 / 4)


@pytest.mark.parametrize("dtype", [np.complex64, complex])
def test_parameters_tied_up_to_the_errors_of_differences_are_named(dtype):
    jacobian = differences(lambda a, b, re, im: point(a + 3 * b, re, im), 0.2, 0.03, 0.06, 0.08)
    with pytest.raises(ValueError, match="tell a, b apart"):
        isac.solve(own(jacobian.astype(dtype), names=["a", "b", "re", "im"]), H)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: isac.Echo(D[0]), r"not \(parameters, Nr, Nt\)"),
        (lambda: isac.Echo(D[:0]), "jacobian has shape"),
        (lambda: isac.Echo([D[0], D[1, :2]]), "ragged"),
        (lambda: isac.Echo(point), "jacobian is a function"),
        (lambda: isac.Echo(D * np.nan), "jacobian contains NaN"),
        (lambda: isac.Echo(0 * D), "jacobian is zero"),
        (lambda: isac.Echo(1e-100 * D), "change its unit"),
        (lambda: isac.Echo(1e170 * D), "change its unit"),
        (lambda: isac.Echo(D, "abc"), "names must be"),
        (lambda: isac.Echo(D, ["a", "a", "b"]), "3 different strings"),
        (lambda: isac.Echo(D, PRIOR), "names must be"),
        (lambda: isac.Echo(D, prior=[1, 1, 1]), "np.diag"),
        (lambda: isac.Echo(D, prior=np.triu(PRIOR)), "symmetric"),
        (lambda: isac.Echo(D, prior=np.diag([1e10, -1e-10, 1])), "semidefinite"),
        (lambda: isac.Echo(D, prior=[[0, 1e-5, 0], [1e-5, 1, 0], [0, 0, 1]]), "semidefinite"),
        (lambda: isac.Echo(D, prior=1j * PRIOR), "prior must hold real"),
        (lambda: isac.Echo(D, prior=np.diag([np.inf, 1, 1])), "prior contains NaN or infinity"),
        (lambda: isac.Scenario(TX, RX, echo=isac.Echo(D.mT)), r"\(p, 20, 16\)"),
        (lambda: isac.Scenario(TX, RX, echo=D), "isaclib.Echo"),
        (lambda: isac.Scenario(TX, RX, isac.Echo(D)), "echo="),
        (lambda: replace(BASE, echo=isac.Echo(D)), "not both"),
        (lambda: isac.solve(extended(20, 16), H), "640 parameters .* limit of 5792"),
    ],
)
def test_a_bad_model_is_refused_with_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda s: isac.echo_snr(s, W), "echo_snr"),
        (lambda s: isac.root_crb_degrees(s, np.eye(3)), "root_crb_degrees"),
        (lambda s: isac.simulate_echo(s, W), "simulate_echo"),
        (lambda s: isac.estimate_targets(s, np.ones((20, 30)), np.ones((16, 30))), "estimate_"),
        (lambda s: isac.choose_delta(s, H, degrees=1), "choose_delta"),
        (lambda s: isac.maximize_rate(s, H, degrees=1), "degrees"),
        (lambda s: isac.solve(s, H, min_echo_snr=1), "min_echo_snr"),
        (lambda s: isac.minimize_crb(s, H, 1, min_echo_snr=1), "min_echo_snr"),
    ],
)
def test_what_needs_angles_refuses_an_echo_by_name(call, name):
    with pytest.raises(ValueError, match=f"{name}.*Echo"):
        call(own(D))


def test_an_echo_is_a_value_that_cannot_change():
    given = D.copy()
    echo = isac.Echo(given, prior=PRIOR)
    given[0] = 0
    copy = pickle.loads(pickle.dumps(echo))
    assert len({echo, copy, isac.Echo(D, prior=PRIOR)}) == 1
    assert len({echo, isac.Echo(D), isac.Echo(given, prior=PRIOR)}) == 3
    for array in (echo.jacobian, echo.prior, copy.jacobian, copy.prior):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
