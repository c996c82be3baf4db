"""Saving and loading designs."""

import os
from dataclasses import fields, replace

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
    blind = isac.evaluate(PAPER, isac.rayleigh(16, 4, rng=0), np.zeros((16, 4)))
    assert np.isinf(blind.crb).all()
    yield PAPER, blind


def test_every_field_comes_back_with_its_type_and_shape(path):
    for scenario, design in cases():
        isac.save_design(path, scenario, design)
        loaded_scenario, loaded = isac.load_design(path)
        assert loaded_scenario == scenario
        for field in fields(design):
            before, after = getattr(design, field.name), getattr(loaded, field.name)
            assert type(after) is type(before), field.name
            np.testing.assert_array_equal(after, before, field.name, strict=True)


def test_version_1_is_read_and_written_as_documented(path):
    scenario, design = isac.load_design(write(path, VERSION_1))
    assert scenario == RICH
    for field in fields(design):
        np.testing.assert_array_equal(getattr(design, field.name), VERSION_1[field.name])

    def raw():
        with path.open("rb") as file:
            found = scipy.io.loadmat(file) if path.suffix == ".mat" else np.load(file)
            return {name: found[name] for name in found if not name.startswith("__")}

    expected = raw()
    isac.save_design(path, scenario, design)
    assert raw().keys() == expected.keys()
    for name, value in raw().items():
        np.testing.assert_array_equal(value, expected[name], name, strict=True)


def test_version_1_without_its_optional_variables(path):
    optional = ("history", "inner_history", "crb_weights", "comm_noise_per_user")
    variables = {name: value for name, value in VERSION_1.items() if name not in optional}
    scenario, design = isac.load_design(write(path, {**variables, "comm_noise": 4.0}))
    assert scenario == replace(RICH, comm_noise=4.0, crb_weights=None)
    assert design.history is None and design.inner_history is None


def test_the_format_covers_every_field():
    stored = {*VERSION_1, "targets", "comm_noise"}
    assert all(f.name in stored for c in (isac.Scenario, isac.Target) for f in fields(c))
    assert [f.name for f in fields(isac.Array)] == ["ny", "nz", "unit_norm", "centered"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"isaclib_format": 2}, "version 2.*newer isaclib"),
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
    write(path, {name: v for name, v in (VERSION_1 | change).items() if v is not None})
    with pytest.raises(ValueError, match=f"{path.name}.*{cause}"):
        isac.load_design(path)


def test_a_truncated_file_never_loads(path):
    isac.save_design(path, *isac.load_design(write(path, VERSION_1)))
    whole = path.read_bytes()
    for size in range(0, len(whole), 11):
        path.write_bytes(whole[:size])
        with pytest.raises(ValueError, match=f"{path.name}.*(truncated|empty)"):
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
