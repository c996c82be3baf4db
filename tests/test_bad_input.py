"""Bad input gets a ValueError that names the cause."""

from dataclasses import replace

import numpy as np
import pytest
from cases import PAPER, with_targets

import isaclib as isac
from isaclib import Target

H = isac.rayleigh(16, 4, rng=0)
TWINS = isac.line_of_sight(16, 3, rng=0, azimuth=[0.3, 0.3, -0.5])
SHORT = replace(PAPER, snapshots=1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"H": H.T}, "transposed"),
        ({"H": H[:5]}, "16 antennas"),
        ({"H": H[:, 0]}, r"H\[:, None\]"),
        ({"H": H[:, :0]}, "empty"),
        ({"H": H * np.nan}, "H contains NaN"),
        ({"H": "site.mat"}, "H must hold numbers.*load_channels"),
        ({"H": [[1, 2], [3]]}, "ragged"),
        ({"H": np.ma.masked_greater(H.real, 1)}, "masked"),
        ({"H": H * 1e12}, "same units"),
        ({"H": np.ones((16, 1025))}, "limit"),
        ({"delta": -1}, "delta must be zero or positive"),
        ({"delta": np.nan}, "delta contains NaN"),
        ({"delta": [1, 2], "H": [H] * 3}, "does not broadcast"),
        ({"method": "newton"}, "pqn, sgpi, sdr"),
        ({"starts": 0}, "starts"),
        ({"tol": -1}, "tol"),
        ({"max_iterations": 2.5}, "max_iterations"),
        ({"safeguard": False}, "pqn has no option 'safeguard'"),
        ({"method": "sgpi", "stop": "never"}, "stop must be"),
        ({"method": "sdr", "stop": "never"}, "stop must be"),
        ({"method": "sgpi", "inner_steps": 0}, "inner_steps"),
        ({"init": H[:, :3]}, "init has 3 columns"),
        ({"init": np.array([H, H])}, "init has shape"),
        ({"init": 0 * H}, "init sends nothing"),
        ({"scenario": replace(PAPER, comm_noise=[1, 1])}, "comm_noise.*4 users"),
        ({"scenario": with_targets(Target(np.pi / 2))}, "endfire"),
        ({"scenario": with_targets(Target(reflection=0))}, "no echo"),
        ({"scenario": with_targets(Target(0.3), Target(0.3, 1j))}, "one place"),
        ({"scenario": with_targets(Target(0.3, zenith=1.0))}, "planar"),
        ({"scenario": replace(PAPER, rx=isac.ula(1)), "H": H[:, :1]}, "sensing_streams"),
        ({"scenario": with_targets(*[Target()] * 200)}, "too many targets"),
    ],
)
def test_solve(arguments, message):
    with pytest.raises(ValueError, match=message):
        isac.solve(**{"scenario": PAPER, "H": H, **arguments})


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"power": -10}, "power must be positive.*dBm"),
        ({"comm_noise": [1, 0]}, "comm_noise must be positive"),
        ({"sensing_noise": np.inf}, "sensing_noise"),
        ({"snapshots": 0}, "snapshots"),
        ({"sensing_streams": -1}, "sensing_streams"),
        ({"targets": []}, "targets"),
        ({"targets": Target()}, "list"),
        ({"tx": 16}, "ula"),
        ({"crb_weights": [1, 0]}, r"azimuth\[0\], re_alpha"),
        ({"crb_weights": [0, 0, 0]}, "not all zero"),
    ],
)
def test_scenario(fields, message):
    with pytest.raises(ValueError, match=message):
        replace(PAPER, **fields)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Target(azimuth=30), "degrees"),
        (lambda: Target(zenith=90), "degrees"),
        (lambda: isac.ula(4).steering(np.arange(90)), "degrees"),
        (lambda: isac.solve(H, PAPER), "scenario must be"),
        (lambda: isac.beampattern(PAPER, H, 0.0), "array must be"),
        (lambda: isac.evaluate(PAPER, H, isac.solve(PAPER, H)), "design.W"),
        (lambda: isac.load_channels("site.npz", "antenna,user"), "axes="),
        (lambda: isac.ula(0), "antennas"),
        (lambda: isac.upa(1000, 1000), "limit"),
        (lambda: isac.mrt(0 * H, 1), "zero for every user"),
        (lambda: isac.evaluate(PAPER, [H] * 2, [H] * 3), "draws"),
        (lambda: isac.fisher_information(PAPER, H.T), "transposed"),
        (lambda: isac.watts_to_dbm(0), "positive"),
        (lambda: isac.ula(16, 0.5), "unit_norm must be True or False.*spacing="),
        (lambda: isac.upa(4, 4, True, "no"), "centered must be True or False"),
        (lambda: isac.solve(PAPER, H, history="no"), "history must be True or False"),
        (lambda: with_targets(Target(np.radians(120))), "behind the array"),
        (lambda: isac.rzf([H, 0 * H, H], 1), "zero for every user on draw 1"),
        (lambda: isac.zf([H, 0 * H, H], 1), "zero for every user on draw 1"),
        (lambda: isac.zf([H, H, H[:, [0, 0, 1, 2]]], 1), "independent on draw 2"),
        (lambda: isac.zf(TWINS.astype(np.complex64), 1), "independent"),
        (lambda: isac.fisher_information(H, PAPER), "scenario must be"),
        (lambda: isac.upper_bound(H, PAPER), "scenario must be"),
        (lambda: isac.solve(PAPER, np.array([H] * 10**4), np.ones((10**5, 1))), "limit"),
    ],
)
def test_other_doors(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Target(zenith=np.radians(-10)), "π/2 − elevation"),
        (lambda: isac.beampattern(PAPER.tx, H, 0.0, -0.2), "π/2 − elevation"),
        (lambda: isac.solve(SHORT, H), "snapshots=1"),
        (lambda: isac.evaluate(SHORT, H, H), "snapshots=1"),
        (lambda: isac.minimize_crb(SHORT, H, 1), "snapshots=1"),
        (lambda: isac.fisher_information(SHORT, H), "snapshots=1"),
    ],
)
def test_doubtful_input_warns_at_the_callers_line(call, message):
    with pytest.warns(RuntimeWarning, match=message) as caught:
        call()
    assert [warning.filename for warning in caught] == [__file__]
