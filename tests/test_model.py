"""Arrays, rates, classic beams and units, each against a second route."""

import numpy as np
import pytest
from cases import PAPER, PLANAR, power
from numpy.testing import assert_allclose

import isaclib as isac


def test_line_array_is_the_papers():
    expected = np.exp(1j * np.pi * (np.arange(5) - 2) * np.sin(0.3))
    assert_allclose(isac.ula(5).steering(0.3), expected)
    assert_allclose(isac.ula(5, unit_norm=True).steering(0.3), expected / np.sqrt(5))


def test_planar_array_runs_y_fastest_from_its_first_element():
    along_y = np.exp(1j * np.pi * np.arange(3) * np.sin(1.2) * np.sin(0.4))
    along_z = np.exp(1j * np.pi * np.arange(2) * np.cos(1.2))
    assert_allclose(isac.upa(3, 2, centered=False).steering(0.4, 1.2), np.kron(along_z, along_y))


def test_derivatives_match_finite_differences():
    array, h = PLANAR.tx, 1e-6
    for derivative, (a, z) in zip(array.derivatives(0.4, 1.2), [(h, 0), (0, h)], strict=True):
        change = array.steering(0.4 + a, 1.2 + z) - array.steering(0.4 - a, 1.2 - z)
        assert_allclose(derivative, change / (2 * h), atol=1e-8)


def test_beampattern_peaks_where_it_is_steered_and_conserves_power():
    array, angles = isac.ula(8), np.arcsin(np.linspace(-1, 1, 400, endpoint=False))
    pattern = isac.beampattern(array, array.steering([0.5]), angles)
    assert angles[pattern.argmax()] == pytest.approx(0.5, abs=0.01)
    W = isac.rayleigh(8, 3, draws=2, rng=0)
    assert_allclose(isac.beampattern(array, W, angles).mean(axis=-1), power(W))


def test_rayleigh_is_circular_with_unit_variance_and_seeded():
    H = isac.rayleigh(16, 4, draws=1000, rng=0)
    assert np.mean(np.abs(H) ** 2) == pytest.approx(1, abs=0.02)
    assert abs(np.mean(H**2)) < 0.02
    assert (isac.rayleigh(16, 4, rng=0) == H[0]).all()


def test_rates_match_their_definition_with_sensing_streams_as_interference():
    H, W = isac.rayleigh(9, 3, rng=0), isac.rayleigh(9, 5, rng=1)
    expected = []
    for k, noise in enumerate(PLANAR.comm_noise):
        heard = [abs(np.vdot(H[:, k], w)) ** 2 for w in W.T]
        expected.append(heard[k] / (sum(heard) - heard[k] + noise))
    assert_allclose(isac.sinr(H, W, PLANAR.comm_noise), expected)
    assert_allclose(isac.evaluate(PLANAR, H, W).rates, np.log1p(expected))


def test_classic_beams():
    H = isac.rayleigh(8, 3, draws=4, rng=0)
    mrt, zf, rzf = isac.mrt(H, 6.0), isac.zf(H, 6.0), isac.rzf(H, 6.0, noise=0.5)
    assert_allclose(power(np.array([mrt, zf, rzf])), 6)
    assert_allclose(H.conj().mT @ zf * (1 - np.eye(3)), 0, atol=1e-12)
    direct = np.linalg.solve(np.eye(8) + 4 * H @ H.conj().mT, H)
    assert_allclose(rzf, isac.mrt(direct, 6.0))
    assert_allclose(isac.rzf(H, 6.0, noise=1e-10), zf, atol=1e-8)
    assert_allclose(isac.rzf(H, 6.0, noise=1e10), mrt, atol=1e-8)


def test_classic_beams_with_a_silent_user():
    H = isac.rayleigh(8, 3, rng=0) * [1, 0, 1]
    assert_allclose([power(isac.mrt(H, 2.0)), power(isac.rzf(H, 2.0))], 2)
    with pytest.raises(ValueError, match="independent.*rzf"):
        isac.zf(H, 2.0)


def test_units():
    assert_allclose(isac.dbm_to_watts([30, 0]), [1, 1e-3])
    assert_allclose(isac.watts_to_dbm(0.1), 20)
    assert_allclose(isac.root_crb_degrees(PAPER, np.diag([np.pi**2, 5, 5])), [180])
    assert isac.root_crb_degrees(PLANAR, np.ones((7, 8, 8))).shape == (7, 4)
