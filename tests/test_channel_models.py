"""Rician, line-of-sight and multipath channels, and the ray-traced set."""

from functools import partial

import numpy as np
import pytest
import scipy.io
import scipy.stats

import isaclib as isac
from isaclib.data import MUNICH

GRID = np.deg2rad(np.linspace(-90, 90, 1801))


def peaks(H):
    """Where the maximum-ratio beam of each column points."""
    beams = isac.mrt(H.mT[..., None], 1.0)
    return GRID[isac.beampattern(isac.ula(16), beams, GRID).argmax(axis=-1)]


def test_a_line_of_sight_beam_points_at_its_user():
    azimuth = np.deg2rad([-50, 10, 35])
    H = isac.line_of_sight(16, 3, rng=0, azimuth=azimuth)
    np.testing.assert_allclose(peaks(H), azimuth, atol=1e-9)
    np.testing.assert_allclose(H[1] / H[0], np.exp(1j * np.pi * np.sin(azimuth)))


def test_users_are_spread_uniformly_and_phases_are_random():
    for geometry, low, width in [
        ({}, -np.pi / 2, np.pi),
        ({"azimuth": 1, "spread": 0.25}, 0.75, 0.5),
    ]:
        H = isac.line_of_sight(2, 2, 2000, rng=0, **geometry)
        azimuth = np.arcsin(np.angle(H[:, 1] / H[:, 0]) / np.pi).ravel()
        assert scipy.stats.kstest(azimuth, "uniform", (low, width)).pvalue > 0.01
        assert np.abs(H.mean(axis=0)).max() < 0.06


def test_a_planar_array_keeps_unit_gain():
    array = isac.upa(3, 2, unit_norm=True)
    H = isac.line_of_sight(6, 2, rng=0, azimuth=0.4, zenith=[1.0, 2.0], array=array)
    np.testing.assert_allclose(np.abs(H), 1)
    np.testing.assert_allclose(np.abs(np.vecdot(H, array.steering(0.4, [1, 2]), axis=0)), 6**0.5)


def test_rays_follow_the_spacing_and_go_all_round_an_array_with_depth():
    H = isac.line_of_sight(4, 1, rng=0, azimuth=0.3, array=isac.ula(4, spacing=0.2))
    np.testing.assert_allclose(H[1] / H[0], np.exp(2j * np.pi * 0.2 * np.sin(0.3)))
    corner = isac.array_at([[0, 0, 0], [0.25, 0, 0], [0, 0.25, 0]], unit_norm=True)

    def azimuths(**geometry):
        H = isac.line_of_sight(3, 1, 2000, rng=0, array=corner, **geometry)[..., 0]
        np.testing.assert_allclose(np.abs(H), 1)
        return np.arctan2(np.angle(H[:, 2] / H[:, 0]), np.angle(H[:, 1] / H[:, 0]))

    np.testing.assert_allclose(azimuths(azimuth=2.5), 2.5)
    assert scipy.stats.kstest(azimuths(), "uniform", (-np.pi, 2 * np.pi)).pvalue > 0.01
    behind = azimuths(azimuth=np.pi, spread=0.2) % (2 * np.pi)
    assert scipy.stats.kstest(behind, "uniform", (np.pi - 0.2, 0.4)).pvalue > 0.01


@pytest.mark.parametrize("model", [isac.rayleigh, isac.line_of_sight, isac.rician])
def test_more_than_fits_in_memory_is_refused(model):
    with pytest.raises(ValueError, match="above the limit of 128 GiB.*fewer draws"):
        model(65536, 1024, 10**6)


@pytest.mark.parametrize("k", [0, 1, 10])
def test_rician_amplitudes_follow_the_rice_distribution(k):
    amplitudes = np.abs(isac.rician(4, 2, 3000, rng=0, k_factor=k)[:, 0]).ravel()
    rice = scipy.stats.rice((2 * k) ** 0.5, scale=(2 + 2 * k) ** -0.5)
    assert scipy.stats.kstest(amplitudes, rice.cdf).pvalue > 0.01


@pytest.mark.parametrize("model", [isac.line_of_sight, isac.rician])
def test_shapes_seeds_and_sweeps_are_those_of_rayleigh(model):
    H = model(16, 4, 5, rng=0)
    assert H.shape == (5, 16, 4)
    np.testing.assert_allclose(model(16, 4, 3, rng=0), H[:3], rtol=1e-13)
    np.testing.assert_allclose(model(16, 4, rng=0), H[0], rtol=1e-13)

    # One user in the target's direction: one beam is best for both, so both have closed forms.
    channels = partial(model, azimuth=0.0, **({"k_factor": 1e14} if model is isac.rician else {}))
    table = isac.sweep(isac.Scenario.paper(True), {"delta": [1]}, users=1, channels=channels)
    np.testing.assert_allclose(table["sum_rate"], np.log1p(10 * 16), rtol=1e-5)
    np.testing.assert_allclose(table["crb_trace"], 3.8412e-3, rtol=1e-3)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"k_factor": -3}, "not dB"),
        ({"azimuth": 2}, "behind the array"),
        ({"azimuth": 30}, "degrees"),
        ({"azimuth": 0, "spread": 5}, "degrees"),
        ({"azimuth": [0, 1]}, "each of the 4 users"),
        ({"spread": 0.1}, "needs the azimuth"),
        ({"array": isac.ula(8)}, "16 antennas"),
    ],
)
def test_bad_geometry(options, cause):
    with pytest.raises(ValueError, match=cause):
        isac.rician(16, 4, **options)


def test_munich_beams_point_at_the_users_in_sight():
    H, site = isac.load_channels(MUNICH, axes="antenna,user,draw"), scipy.io.loadmat(MUNICH)
    offset, visible = site["positions"].T - site["station"], site["line_of_sight"].T == 1
    distance = np.linalg.norm(offset, axis=-1)
    azimuth = np.arcsin(offset[..., 1] / distance)
    assert H.shape == (100, 16, 4) and visible.sum() > 100
    assert np.abs(peaks(H) - azimuth)[visible].max() < np.deg2rad(2)
    assert np.median(np.abs(peaks(H.conj()) - azimuth)[visible]) > np.deg2rad(20)
    free_space = (299_792_458 / site["frequency"] / (4 * np.pi * distance)) ** 2
    excess = 10 * np.log10(np.mean(np.abs(H) ** 2, axis=1) / free_space)
    assert abs(np.median(excess[visible])) < 1


def test_munich_is_small_and_credited():
    assert MUNICH.stat().st_size < 300_000
    for text in (
        scipy.io.loadmat(MUNICH)["credit"][0],
        MUNICH.with_name("LICENSE.txt").read_text(),
    ):
        assert "OpenStreetMap contributors" in text and "ODbL" in text


CARRIER = isac.OFDM(3.5e9, 30e3, 240)
MULTIPATH = partial(isac.multipath, ofdm=CARRIER, bands=24, delay_spread=1e-7)


@pytest.mark.parametrize("spread", [0, 3e-8, 1e-6])
def test_multipath_has_the_frequency_correlation_of_an_exponential_profile(spread):
    H = MULTIPATH(8, 5, 500, rng=0, delay_spread=spread)
    offsets = 10 * 30e3 * np.arange(24)
    correlation = np.mean(H[:, :1] * H.conj(), axis=(0, 2, 3))
    np.testing.assert_allclose(correlation, 1 / (1 + 2j * np.pi * offsets * spread), atol=0.025)
    assert scipy.stats.kstest(np.abs(H[:, 7].ravel()) ** 2, "expon").pvalue > 0.01
    entries = H[:, 7].reshape(500, -1)
    assert np.abs(entries.T @ entries.conj() / 500 - np.eye(40)).max() < 0.2


def test_multipath_keeps_its_paths_for_any_number_of_draws_or_bands():
    H = MULTIPATH(4, 2, 3, rng=0)
    assert H.shape == (3, 24, 4, 2)
    np.testing.assert_array_equal(MULTIPATH(4, 2, rng=0), H[0])
    np.testing.assert_allclose(MULTIPATH(4, 2, 3, rng=0, bands=8), H[:, 1::3])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"delay_spread": 100}, "nanoseconds"),
        ({"delay_spread": 0.1}, "in seconds"),
        ({"delay_spread": -1e-7}, "zero or positive"),
        ({"bands": 7}, "divide the 240 subcarriers"),
        ({"bands": 0}, "bands must be an integer"),
        ({"ofdm": None}, "ofdm must be an isaclib.OFDM"),
        ({"draws": 10**8}, "above the limit of 128 GiB"),
    ],
)
def test_bad_multipath(options, cause):
    with pytest.raises(ValueError, match=cause):
        MULTIPATH(16, 4, **options)
