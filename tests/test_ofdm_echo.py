"""The simulated echo of an OFDM carrier, against the model written out element by element."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import isaclib as isac

OFDM = isac.OFDM(3.5e9, 30e3, 12, symbol_time=4e-4)
TARGETS = [
    isac.Target(0.3, 1 - 1j, range=800.0, velocity=10.0),
    isac.Target(-0.5, 0.5, velocity=-30.0),
]
SCENARIO = isac.Scenario(isac.ula(4), isac.ula(3), TARGETS, snapshots=6, ofdm=OFDM)
W = isac.rayleigh(4, 2, draws=3, rng=0)  # three bands


def mean_echo(scenario, X):
    Y, (N, _, L) = np.zeros((len(X), scenario.rx.size, X.shape[2]), complex), X.shape
    for n, symbol in np.ndindex(N, L):
        f, time = (n - (N - 1) / 2) * 30e3, (symbol - (L - 1) / 2) * 4e-4
        for t in scenario.targets:
            G = np.outer(scenario.rx.steering(t.azimuth), scenario.tx.steering(t.azimuth).conj())
            phase = -4 * np.pi * (f * (t.range or 0) + 3.5e9 * t.velocity * time) / 299_792_458
            Y[n, :, symbol] += t.reflection * np.exp(1j * phase) * G @ X[n, :, symbol]
    return Y


@pytest.mark.parametrize("symbols", ["orthogonal", "gaussian"])
def test_the_echo_is_the_model_plus_noise_on_each_element(symbols):
    Y, X = isac.simulate_echo(replace(SCENARIO, sensing_noise=1e-6), W, 20, 0, symbols)
    assert (Y.shape, X.shape) == ((20, 12, 3, 6), (20, 12, 4, 6))
    noise = Y - [mean_echo(SCENARIO, x) for x in X]
    assert np.mean(np.abs(noise) ** 2) == pytest.approx(1e-6, rel=0.05)


def test_each_subcarrier_sends_its_bands_beams_with_orthogonal_symbols():
    X = isac.simulate_echo(SCENARIO, [W, 2 * W], rng=0)[1]
    assert_allclose(X[1] @ X[1].conj().mT, np.repeat(6 * 4 * W @ W.conj().mT, 4, axis=0))


def test_every_symbol_sends_the_same_covariance_on_average_over_the_subcarriers():
    """The Fisher matrix of a velocity assumes it, and orthogonality alone does not give it."""
    wide = replace(SCENARIO, ofdm=replace(OFDM, subcarriers=3000))
    X = isac.simulate_echo(wide, np.eye(4)[None], rng=0)[1]
    assert np.abs(np.einsum("nal,nbl->lab", X, X.conj()) / 3000 - np.eye(4)).max() < 0.05


@pytest.mark.parametrize("symbols", ["orthogonal", "gaussian"])
def test_one_subcarrier_gives_the_narrowband_echo(symbols):
    narrow = replace(SCENARIO, targets=[isac.Target(0.3)], ofdm=None)
    one = replace(narrow, ofdm=replace(OFDM, subcarriers=1))
    Y, X = isac.simulate_echo(one, W[:1], 2, 0, symbols)
    expected = isac.simulate_echo(narrow, W[0], 2, 0, symbols)
    assert_array_equal(Y[:, 0], expected[0])
    assert_array_equal(X[:, 0], expected[1])


def test_bad_input_names_its_cause():
    with pytest.raises(ValueError, match="axis of bands"):
        isac.simulate_echo(SCENARIO, W[0])
    with pytest.raises(ValueError, match="5 bands do not divide"):
        isac.simulate_echo(SCENARIO, isac.rayleigh(4, 2, 5, rng=0))
    with pytest.raises(ValueError, match="128 GiB"):
        isac.simulate_echo(SCENARIO, W, 10**8)
    with pytest.raises(ValueError, match="estimate_targets does not take .* ofdm"):
        isac.estimate_targets(SCENARIO, *isac.simulate_echo(SCENARIO, W))
