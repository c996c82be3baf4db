"""Arrays of any spacing and at any positions."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import isaclib as isac

TURN = 2 * np.pi * np.arange(12) / 12
CIRCLE = np.column_stack([np.cos(TURN), np.sin(TURN), 0 * TURN])
CLOUD = np.random.default_rng(0).normal(size=(12, 3))
RING = isac.array_at(CIRCLE)
H = isac.rayleigh(12, 3, rng=0)


def response(points, azimuth, zenith=np.pi / 2):
    u = np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)
    return np.exp(2j * np.pi * points @ u)


@pytest.mark.parametrize(
    ("array", "points"),
    [
        (isac.ula(3), [[0, -0.5, 0], [0, 0, 0], [0, 0.5, 0]]),
        (isac.ula(2, centered=False, spacing=1.7), [[0, 0, 0], [0, 1.7, 0]]),
        (isac.upa(2, 2, spacing=(2, 4)), [[0, -1, -2], [0, 1, -2], [0, -1, 2], [0, 1, 2]]),
        (isac.upa(1, 2, spacing=0.6), [[0, 0, -0.3], [0, 0, 0.3]]),
        (isac.array_at(CLOUD), CLOUD),
    ],
)
def test_an_antenna_responds_by_its_position(array, points):
    points = np.array(points)
    assert_allclose(array.steering(0.4, 1.1), response(points, 0.4, 1.1))
    assert_allclose(array.positions, 2 * points[:, 1:])
    for derivative, h in zip(array.derivatives(0.4, 1.1), 1e-6 * np.eye(2), strict=True):
        change = response(points, *([0.4, 1.1] + h)) - response(points, *([0.4, 1.1] - h))
        assert_allclose(derivative, change / 2e-6, atol=1e-7)


@pytest.mark.parametrize(
    ("points", "angles"), [(CIRCLE, [2.6]), (CIRCLE, [-np.pi]), (CLOUD, [-2.0, 0.9])]
)
def test_the_fisher_matrix_of_a_target_behind_matches_finite_differences(points, angles):
    def echo(*omega):
        a_r, a_t = response(points[:7], *omega[:-2]), response(points, *omega[:-2])
        return (complex(*omega[-2:]) * np.outer(a_r, a_t.conj()) @ H).ravel()

    omega = np.array([*angles, 0.1, 0.2])
    J = np.array([echo(*(omega + h)) - echo(*(omega - h)) for h in 1e-6 * np.eye(len(omega))])
    target = isac.Target(angles[0], 0.1 + 0.2j, *angles[1:])
    scenario = isac.Scenario(isac.array_at(points), isac.array_at(points[:7]), [target])
    F = 60 * (J.conj() @ J.T).real / 2e-6**2
    assert_allclose(isac.fisher_information(scenario, H), F, atol=1e-8 * F.max())


def test_a_grid_given_by_its_positions_gives_the_same_design():
    grid = isac.upa(4, 3, unit_norm=True, spacing=(0.7, 0.4))
    listed, targets = isac.array_at(grid.coordinates, unit_norm=True), [isac.Target(0.3, 1, 1.2)]
    first, second = (isac.solve(isac.Scenario(a, a, targets), H) for a in (grid, listed))
    assert_allclose(first.W, second.W)


def test_turning_a_ring_by_whole_antennas_turns_the_design():
    front, back = (isac.Scenario(RING, RING, [isac.Target(0.2 + turn)]) for turn in TURN[[0, 5]])
    design, turned = isac.solve(front, H, 1e-4), isac.solve(back, np.roll(H, 5, axis=0), 1e-4)
    assert_allclose(turned.objective, design.objective, rtol=1e-6)
    assert isac.beampattern(RING, turned.W, TURN + 0.2).argmax() == 5


def test_a_wider_spacing_lowers_the_bound_although_directions_become_alike():
    def bound(array):
        scenario = isac.Scenario(array, array, [isac.Target(0.0)])
        return 1 / isac.fisher_information(scenario, array.steering([0.0]))[0, 0]

    sparse = isac.ula(12, spacing=2)
    assert_allclose(bound(isac.ula(12)) / bound(sparse), 16)
    assert_allclose(sparse.steering(np.pi / 6), -sparse.steering(0))


@pytest.mark.parametrize("array", [RING, isac.ula(12, True, spacing=1.3)])
def test_a_line_of_sight_follows_the_array(array):
    h = isac.line_of_sight(12, 1, rng=0, azimuth=0.7, array=array)[:, 0]
    assert_allclose(abs(np.vdot(response(array.coordinates, 0.7), h)), 12)


def test_an_array_is_a_value_that_cannot_change():
    points = CIRCLE.copy()
    ring = isac.array_at(points)
    points[0] = 9
    assert len({ring, RING}) == 1
    assert len({RING, isac.array_at(points), isac.ula(12), isac.ula(12, spacing=1)}) == 4
    assert_allclose(replace(ring, unit_norm=True).steering(2.0), RING.steering(2.0) / 12**0.5)
    with pytest.raises(ValueError, match="read-only"):
        ring.coordinates[0] = 0


def sense(array, *target):
    return isac.solve(isac.Scenario(array, array, [isac.Target(*target)]), H)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: isac.ula(4, 0.5), "spacing="),
        (lambda: isac.ula(4, spacing=0), "positive number of wavelengths"),
        (lambda: isac.ula(4, spacing=np.nan), "spacing contains NaN"),
        (lambda: isac.ula(4, spacing=(1, 2)), "spacing must be one number"),
        (lambda: isac.upa(4, 4, spacing=(1, 2, 3)), r"pair \(y, z\)"),
        (lambda: isac.array_at(CIRCLE.T), r"not \(N, 3\)"),
        (lambda: isac.array_at(CIRCLE[:, :2]), r"not \(N, 3\)"),
        (lambda: isac.array_at(CIRCLE[:0]), r"not \(N, 3\)"),
        (lambda: isac.array_at(CIRCLE * np.nan), "positions contains NaN"),
        (lambda: isac.array_at(CIRCLE * 1j), "real numbers"),
        (lambda: replace(RING, spacing=2), "array_at"),
        (lambda: RING.steering([0, 1], [1, 1, 1]), "azimuth .* and zenith .* do not broadcast"),
        (lambda: sense(isac.ula(12), 2.6), "behind the array"),
        (lambda: sense(isac.array_at(CIRCLE[:, ::-1]), 2.6), "behind the array"),
        (lambda: sense(RING, 0.3, 0.1, np.pi / 2), "does not change with its zenith"),
        (lambda: sense(isac.array_at(0 * CIRCLE), 0.3), "does not change with its azimuth"),
    ],
)
def test_a_bad_array_is_refused_with_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def gains(antennas, azimuth, zenith=np.pi / 2):
    """What a simulator reports for a point a million wavelengths away, from true path lengths."""
    u = np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)
    return np.exp(-2j * np.pi * np.linalg.norm(1e6 * np.array(u) - antennas, axis=1))


@pytest.mark.parametrize(
    ("positions", "grid"),
    [(CIRCLE, None), (CLOUD, None), *((a.coordinates, a) for a in (isac.ula(12), isac.upa(4, 3)))],
)
def test_the_rule_for_real_antennas_keeps_its_promises_over_true_paths(positions, grid):
    tx, order = (grid, slice(None, None, -1)) if grid else (isac.array_at(-positions), slice(None))
    scenario = isac.Scenario(tx, isac.array_at(positions), [isac.Target(0.6)])
    g = np.array([gains(positions, azimuth) for azimuth in (-0.9, -0.2, 1.3)])
    design = isac.solve(scenario, g.conj().T[order], 1e-5)
    sent = design.W[order]

    heard = np.abs(g @ sent) ** 2
    rates = np.log1p(heard.diagonal() / (1 + heard.sum(axis=1) - heard.diagonal()))
    assert_allclose(rates, design.rates, atol=1e-9)
    path = gains(positions, 0.6)
    assert_allclose(np.sum(np.abs(path @ sent) ** 2), isac.beampattern(tx, design.W, 0.6), 1e-4)
    S = np.exp(2j * np.pi * np.outer(range(3), range(30)) / 30)
    Y = 0.1j * np.outer(path, path @ sent @ S)
    assert_allclose(isac.estimate_targets(scenario, Y, design.W @ S), [0.6, 0, 0.1], atol=1e-4)
