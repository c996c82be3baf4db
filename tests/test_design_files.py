"""Saving and loading designs."""

import os
import warnings
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import isaclib as isac
from isaclib.files import _stored

PAPER = isac.Scenario.paper(unit_norm=True)
RICH = isac.Scenario(
    tx=isac.upa(3, 2, unit_norm=True),
    rx=isac.upa(4, 3, centered=False),
    targets=[isac.Target(0.25, 1 + 2j), isac.Target(-0.5, 0.5j, zenith=1.25)],
    power=2.0,
    comm_noise=[0.5, 0.25],
    sensing_noise=3.0,
    snapshots=7,
    sensing_streams=1,
    crb_weights=[1, 2, 3, 0, 0, 0, 0],
)

# Format version 1, written out without the library. Files like this exist: never edit it.
VERSION_1 = {
    "tx": [3.0, 2.0, 1.0, 1.0],
    "rx": [4.0, 3.0, 0.0, 0.0],
    "azimuth": [0.25, -0.5],
    "zenith": [np.nan, 1.25],
    "reflection": [1 + 2j, 0.5j],
    "power": 2.0,
    "comm_noise_per_user": [0.5, 0.25],
    "sensing_noise": 3.0,
    "snapshots": 7.0,
    "sensing_streams": 1.0,
    "crb_weights": [1.0, 2.0, 3.0, 0.0, 0.0, 0.0, 0.0],
    "draw_axes": 1.0,
    "W": np.arange(36).reshape(2, 6, 3) * (1 - 2j),
    "objective": [1.5, -np.inf],
    "sum_rate": [3.0, 7.0],
    "rates": [[1.0, 2.0], [3.0, 4.0]],
    "crb": [np.arange(49.0).reshape(7, 7), np.full((7, 7), np.inf)],
    "crb_trace": [0.5, np.inf],
    "stationarity": [0.125, 1.0],
    "converged": [1.0, 0.0],
    "iterations": [1.0, 2.0],
    "delta": 0.75,
    "history": np.arange(6.0).reshape(2, 3),
    "inner_history": np.arange(16.0).reshape(2, 2, 4),
    "isaclib_format": 1.0,
}
# Version 2 likewise, with all that it adds.
VERSION_2 = {n: v for n, v in VERSION_1.items() if n not in ("azimuth", "zenith", "reflection")} | {
    "tx_spacing": [0.25, 0.75],
    "rx": [2.0, 1.0, 0.0, 0.0],
    "rx_spacing": [0.5, 0.5],
    "rx_points": [[0.0, 1.0, 2.0], [3.0, 4.0, 5.0]],
    "echo_jacobian": np.arange(84).reshape(7, 2, 6) * (1 + 3j),
    "echo_names": [float(code) for code in rb'["\u03b8", "b", "c", "d", "e", "f", "g"]'],
    "echo_prior": np.eye(7) + 0.5,
    "rate_weights": [2.0, 0.0],
    "per_antenna": 1.0,
    "feasible": [0.0, 1.0],
    "delta": [0.75, 0.0],
    "delta_axes": 1.0,
    "isaclib_format": 2.0,
}
RICHER = replace(
    RICH,
    tx=isac.upa(3, 2, unit_norm=True, spacing=(0.25, 0.75)),
    rx=isac.array_at(VERSION_2["rx_points"]),
    targets=(),
    echo=isac.Echo(VERSION_2["echo_jacobian"], [*"θbcdefg"], VERSION_2["echo_prior"]),
    rate_weights=[2, 0],
    per_antenna=True,
)
# The files in designs_v1 were written by save_design at commit a6a2687, for these scenarios.
LINE = isac.Scenario(isac.ula(4, True), isac.ula(5, True), [isac.Target(0.25, 0.5j)])
RELEASED = {
    "single": (LINE, (), 2),  # with the shape of the draws, and the users
    "one_user": (replace(LINE, comm_noise=[2.0]), (1,), 1),
    "planar": (RICH, (2, 1), 2),
    "blind": (LINE, (3,), 2),
}


@pytest.fixture(params=["mat", "npz"])
def path(request, tmp_path_factory):
    return tmp_path_factory.mktemp("d") / f"out.{request.param}"


def write(path, variables):
    if path.suffix == ".mat":
        scipy.io.savemat(path, variables, oned_as="column")
    else:
        np.savez(path, **variables)
    return path


def simple():
    return PAPER, isac.solve(PAPER, isac.rayleigh(16, 4, rng=0))


def cases():
    yield simple()
    for draws in [(), (1,), (3,), (2, 1)]:
        H = isac.rayleigh(6, 2, int(np.prod(draws)), rng=0).reshape(*draws, 6, 2)
        yield RICH, isac.solve(RICH, H, method="sgpi", history=True, tol=1e-2)
    one = replace(PAPER, comm_noise=[2.0])
    yield one, isac.solve(one, isac.rayleigh(16, 1, 1, rng=0), history=True)
    echo = isac.Echo(isac.rayleigh(2, 6, 7, rng=0), prior=np.eye(7))
    own, H = replace(RICHER, echo=echo), isac.rayleigh(6, 2, rng=0)
    yield own, isac.solve(own, H, [[0.01], [1.0]], starts=1, tol=1e-2)
    blind = isac.evaluate(PAPER, isac.rayleigh(16, 4, rng=0), np.zeros((16, 4)))
    assert np.isinf(blind.crb).all()
    yield PAPER, blind


def random_cases():
    """Mixes of every field, on axes that are often of length 1, with arbitrary numbers."""
    rng = np.random.default_rng(0)

    def maybe(value):
        return value if rng.integers(2) else None

    def array():
        (ny, nz), unit_norm = rng.integers(1, 3, 2), rng.integers(2)
        grid = isac.upa(ny, nz, unit_norm, rng.integers(2), spacing=rng.uniform(0.1, 2, 2))
        return maybe(grid) or isac.array_at(rng.normal(size=(ny, 3)), unit_norm)

    for _ in range(40):
        tx, rx, (p, users) = array(), array(), rng.integers(1, 4, 2)
        names = rng.permutation(["θ", "距離 ", "𝛼\0", 'a","b\n', "x"]).tolist()[:p]
        jacobian = rng.normal(size=(p, rx.size, tx.size)) * rng.choice([1, 1 + 1e-9j])
        root = rng.normal(size=(p, p))
        echo = maybe(isac.Echo(jacobian, maybe(names), maybe(root @ root.T)))
        targets = [] if echo else [isac.Target(rng.uniform(-1, 1), 1j, maybe(1.0))]
        weights, flag = maybe(rng.random(users)), rng.integers(2)
        scenario = isac.Scenario(tx, rx, targets, rate_weights=weights, per_antenna=flag, echo=echo)
        draws, p = tuple(rng.integers(1, 3, rng.integers(4))), len(scenario.parameters)
        tails = {"rates": (users,), "crb": (p, p), "history": (1,), "W": (tx.size, users)}
        values = {
            f.name: rng.random(draws + tails.get(f.name, ()))[()] for f in fields(isac.Design)
        }
        values |= {name: values[name] < 0.5 for name in ("converged", "feasible")}
        values |= {"W": values["W"] * 1j, "iterations": (9 * values["iterations"]).astype(int)}
        values |= {"inner_history": None, "delta": values["delta"] if maybe(draws) else 0.5}
        yield scenario, isac.Design(**values)


def raw(path):
    with path.open("rb") as file:
        found = scipy.io.loadmat(file) if path.suffix == ".mat" else np.load(file)
        return {name: found[name] for name in found if not name.startswith("__")}


def test_every_field_comes_back_with_its_type_and_shape(path):
    for scenario, design in [*cases(), *random_cases()]:
        isac.save_design(path, scenario, design)
        loaded_scenario, loaded = isac.load_design(path)
        assert loaded_scenario == scenario
        for field in fields(design):
            before, after = getattr(design, field.name), getattr(loaded, field.name)
            assert type(after) is type(before), field.name
            np.testing.assert_array_equal(after, before, field.name, strict=True)


def test_version_2_is_read_and_written_as_documented(path):
    scenario, design = isac.load_design(write(path, VERSION_2))
    assert scenario == RICHER
    for field in fields(design):
        np.testing.assert_array_equal(getattr(design, field.name), VERSION_2[field.name])
    expected = raw(path)
    isac.save_design(path, scenario, design)
    assert raw(path).keys() == expected.keys()
    for name, value in raw(path).items():
        np.testing.assert_array_equal(value, expected[name], name, strict=True)


def test_version_1_is_read_as_documented(path):
    scenario, design = isac.load_design(write(path, VERSION_1))
    assert scenario == RICH
    expected = VERSION_1 | {"feasible": [True, True]}
    for field in fields(design):
        np.testing.assert_array_equal(getattr(design, field.name), expected[field.name])
    # It was written with any number as a flag, as from ula(16, 0.5).
    assert isac.load_design(write(path, VERSION_1 | {"tx": [3, 2, 0.5, 1]}))[0] == RICH


@pytest.mark.parametrize("name", RELEASED)
@pytest.mark.parametrize("suffix", [".mat", ".npz"])
def test_files_of_version_1_load_whole(name, suffix):
    path = Path(__file__).parent / "designs_v1" / (name + suffix)
    expected, draws, users = RELEASED[name]
    scenario, design = isac.load_design(path)
    stored = raw(path.with_suffix(".npz")) | {"feasible": np.ones(draws)}
    assert scenario == expected and stored["isaclib_format"] == 1
    assert design.feasible.dtype == bool and type(design.delta) is float
    for field in fields(design):
        value = getattr(design, field.name)
        assert np.shape(value) == np.shape(stored.get(field.name)), field.name
        np.testing.assert_array_equal(value, stored.get(field.name), field.name)
    H = isac.rayleigh(scenario.tx.size, users, int(np.prod(draws)), rng=0)
    again = isac.evaluate(scenario, H.reshape(*draws, -1, users), design.W, design.delta)
    np.testing.assert_allclose(again.objective, design.objective, rtol=1e-9)


def test_version_1_without_its_optional_variables(path):
    optional = ("history", "inner_history", "crb_weights", "comm_noise_per_user")
    variables = {name: value for name, value in VERSION_1.items() if name not in optional}
    scenario, design = isac.load_design(write(path, {**variables, "comm_noise": 4.0}))
    assert scenario == replace(RICH, comm_noise=4.0, crb_weights=None)
    assert design.history is None and design.inner_history is None


def test_the_format_covers_every_field():
    stored = {*VERSION_1, *VERSION_2, "targets", "echo", "comm_noise"}
    assert all(f.name in stored for c in (isac.Scenario, isac.Target) for f in fields(c))
    assert all(f"echo_{f.name}" in stored for f in fields(isac.Echo))
    assert [f.name for f in fields(isac.Array) if f"rx_{f.name}" not in stored] == [
        "ny",
        "nz",
        "unit_norm",
        "centered",
    ]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"isaclib_format": 3}, "version 3.*newer isaclib"),
        ({"feasible": None}, "feasible is missing"),
        ({"tx_spacing": None}, "tx_spacing is missing"),
        ({"tx": [3.5, 2, 1, 1]}, "tx must hold whole numbers"),
        ({"per_antenna": 0.5}, "per_antenna.*bool"),
        ({"delta": [1.0, 2.0, 3.0]}, "delta.*differ in their draws"),
        ({"delta_axes": 0}, "delta must have 0 axes"),
        ({"rate_weights": [1.0]}, "does not belong"),
        ({"echo_jacobian": np.ones((7, 6, 2))}, "jacobian has shape"),
        ({"echo_names": list(b'["a"]')}, "names must be"),
        ({"isaclib_format": None}, "not from save_design"),
        ({"rates": None}, "rates is missing"),
        ({"sum_rate": [1.0, np.nan]}, "sum_rate.*NaN"),
        ({"sum_rate": [1.0, 2.0, 3.0]}, "differ in their draws"),
        ({"snapshots": 7.5}, "snapshots.*int"),
        ({"power": -1.0}, "power must be positive"),
        ({"W": np.ones((2, 5, 3))}, "does not belong"),
    ],
)
def test_a_file_that_was_changed_is_refused(path, change, cause):
    write(path, {name: v for name, v in (VERSION_2 | change).items() if v is not None})
    with pytest.raises(ValueError, match=f"{path.name}.*{cause}"):
        isac.load_design(path)


def test_a_truncated_file_never_loads(path):
    isac.save_design(path, *isac.load_design(write(path, VERSION_2)))
    whole = path.read_bytes()
    for size in range(0, len(whole), len(whole) // 200):
        path.write_bytes(whole[:size])
        with pytest.raises(ValueError, match=f"{path.name}.*(truncated|empty)"):
            isac.load_design(path)


def test_a_warning_is_not_taken_for_damage(path):
    write(path, VERSION_1 | {"zenith": [np.nan, -0.25]})
    with warnings.catch_warnings(action="error"), pytest.raises(Warning, match="zenith"):
        isac.load_design(path)


def test_an_interrupted_write_leaves_the_old_file(path, monkeypatch):
    def interrupted(file, *args, **options):
        file.write(b"half")
        raise KeyboardInterrupt

    path.write_bytes(b"old")
    monkeypatch.setattr(scipy.io, "savemat", interrupted)
    monkeypatch.setattr(np, "savez", interrupted)
    with pytest.raises(KeyboardInterrupt):
        isac.save_design(path, *simple())
    assert path.read_bytes() == b"old"
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX links and permissions")
def test_saving_again_keeps_links_and_permissions(path):
    path.touch(0o600)
    link = path.with_name("LINK" + path.suffix.upper())
    link.symlink_to(path)
    isac.save_design(link, *simple())
    assert link.is_symlink() and path.stat().st_mode & 0o777 == 0o600
    assert isac.load_design(path)[0] == PAPER


def test_what_could_not_be_loaded_is_not_saved(path, monkeypatch):
    scenario, design = simple()
    with pytest.raises(ValueError, match="does not belong"):
        isac.save_design(path, RICH, design)
    with pytest.raises(ValueError, match="does not belong.*rate_weights"):
        isac.save_design(path, replace(scenario, rate_weights=[1, 2]), design)
    with pytest.raises(ValueError, match="sum_rate contains NaN"):
        isac.save_design(path, scenario, replace(design, sum_rate=np.nan))
    with pytest.raises(ValueError, match="in that order"):
        isac.save_design(path, design, scenario)
    with pytest.raises(ValueError, match="must end in"):
        isac.save_design(path.with_suffix(".npy"), scenario, design)
    with pytest.raises(FileNotFoundError, match="no folder"):
        isac.save_design(path.parent / "missing" / path.name, scenario, design)
    monkeypatch.setattr(_stored, "MAX_BYTES", 1000)
    with pytest.raises(ValueError, match="too large"):
        isac.save_design(path, scenario, design)
    assert not list(path.parent.iterdir())


def test_beams_are_not_mistaken_for_channels(path):
    isac.save_design(path, *simple())
    with pytest.raises(ValueError, match="load_design"):
        isac.load_channels(path)
