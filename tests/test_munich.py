"""The ray-traced paths agree with the map, with the tracer's own channels and with munich.mat."""

import numpy as np
import pytest

import isaclib as isac
from isaclib.data import MUNICH, MUNICH_PATHS
from isaclib.ofdm import LIGHT

DRAWS = 16


@pytest.fixture(scope="module")
def site():
    with np.load(MUNICH_PATHS) as file:
        return dict(file)


def channels(site, offset):
    """H (draws, antennas, users) at an offset from the carrier, by the formula of docs/files.md."""
    gain = site["gain"] * np.exp(-2j * np.pi * offset * site["delay"].astype(float))
    return np.einsum("ndkp,dkp->dnk", isac.ula(16).steering(site["azimuth"]), gain.conj())


def misfit(H, reference):
    return np.linalg.norm(H - reference, axis=1) / np.linalg.norm(reference, axis=1)


def test_the_paths_give_the_tracers_channel_above_the_carrier(site):
    assert misfit(channels(site, 50e6), site["H_50MHz"]).max() < 0.003
    assert np.median(misfit(channels(site, -50e6), site["H_50MHz"])) > 1  # the delay's sign shows


def test_the_paths_give_munich_mat_at_the_carrier(site):
    """The files come from two runs of the tracer, which find different weak paths."""
    H = isac.load_channels(MUNICH, axes="antenna,user,draw")[:DRAWS]
    assert np.median(misfit(channels(site, 0), H)) < 0.03
    assert misfit(channels(site, 0), H)[site["line_of_sight"][:DRAWS]].max() < 0.26
    assert np.median(misfit(channels(site, 0).conj(), H)) > 1


def test_a_user_in_sight_has_the_direct_path_of_free_space(site):
    offset = site["positions"][:DRAWS] - site["station"]
    distance, seen = np.linalg.norm(offset, axis=-1), site["line_of_sight"][:DRAWS]
    first = np.where(site["gain"] != 0, site["delay"], np.inf).argmin(axis=-1, keepdims=True)
    gain, delay, azimuth = (
        np.take_along_axis(site[name], first, axis=-1)[..., 0]
        for name in ("gain", "delay", "azimuth")
    )
    wavelength = LIGHT / site["frequency"]
    free_space = wavelength / (4 * np.pi * distance) * np.exp(-2j * np.pi * distance / wavelength)

    assert seen.sum() > 20
    np.testing.assert_allclose(LIGHT * delay[seen], distance[seen], rtol=1e-5)
    np.testing.assert_allclose(np.sin(azimuth[seen]), (offset[..., 1] / distance)[seen], atol=1e-5)
    np.testing.assert_allclose(gain[seen], free_space[seen], rtol=0.01)
    assert np.all(LIGHT * delay[~seen] > distance[~seen])


def test_the_paths_are_sorted_by_strength_and_padded_with_zeros(site):
    assert site["gain"].shape == site["delay"].shape == site["azimuth"].shape == (DRAWS, 4, 64)
    strength = np.abs(site["gain"])
    assert np.all(strength[..., 1:] <= strength[..., :-1] * (1 + 1e-6))
    assert np.array_equal(site["delay"] > 0, strength > 0) and strength[..., 0].all()


def test_both_files_place_the_users_alike(site):
    other = pytest.importorskip("scipy.io").loadmat(MUNICH)
    for name in ("positions", "line_of_sight", "station", "frequency"):
        assert np.array_equal(other[name].T.squeeze(), site[name])


def test_the_file_is_small_and_credited(site):
    assert MUNICH_PATHS.stat().st_size < 100_000
    assert "OpenStreetMap contributors" in str(site["credit"]) and "ODbL" in str(site["credit"])
    assert MUNICH_PATHS.name in MUNICH.with_name("LICENSE.txt").read_text()
