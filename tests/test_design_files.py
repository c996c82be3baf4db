"""Saving and loading designs."""

import os
import pickle
import subprocess
import sys
import tempfile
import warnings
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import isaclib as isac
from isaclib.files import _stored, designs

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
# Version 3 likewise: the targets move, W has two bands, and there are two limits.
VERSION_3 = {n: v for n, v in VERSION_2.items() if not n.startswith("echo")} | {
    "azimuth": [0.25, -0.5],
    "reflection": [1 + 2j, 0.5j],
    "zenith": [np.nan, np.nan],
    "range": [0.0, np.nan],
    "velocity": [np.nan, np.nan],
    "ofdm": [3.5e9, 30e3, 12.0, 4e-5],
    "W": np.arange(72).reshape(2, 2, 6, 3) * (1 - 2j),
    "price_names": [float(code) for code in rb'["min_sinr of user 0", "T\u00fcrm"]'],
    "prices": [[0.0, 1.0], [2.0, 3.0]],
    "isaclib_format": 3.0,
}
WIDE = replace(
    RICHER,
    echo=None,
    targets=[isac.Target(0.25, 1 + 2j, range=0.0), isac.Target(-0.5, 0.5j)],
    ofdm=isac.OFDM(3.5e9, 30e3, 12, 4e-5),
)
ARRAYS = [field.name for field in fields(isac.Design) if field.name != "prices"]

# The files in designs_v1 were written by save_design at commit a6a2687, and those in designs_v2 at
# 077b944, for these scenarios and for channels from rayleigh(rng=0).
TESTS = Path(__file__).parent
LINE = isac.Scenario(isac.ula(4, True), isac.ula(5, True), [isac.Target(0.25, 0.5j)])
ECHO = isac.Echo(np.arange(12).reshape(2, 2, 3) ** 2 / 8 + 1j, ["θ", "gain"], [[2, 0.5], [0.5, 1]])
RING = isac.Scenario(
    isac.array_at([[0.5, 0, 0], [0, 0.5, 0], [-0.5, 0, 0], [0, -0.5, 0.25]]),
    isac.upa(2, 2, spacing=(0.25, 0.75)),
    [isac.Target(2.0, 0.5, 1.25)],
    sensing_streams=1,
    per_antenna=True,
)
RELEASED = {
    "v1/single": (LINE, (), 2),  # with the shape of the channels' draws, and the users
    "v1/one_user": (replace(LINE, comm_noise=[2.0]), (1,), 1),
    "v1/planar": (RICH, (2, 1), 2),
    "v1/blind": (LINE, (3,), 2),
    "v2/echo": (isac.Scenario(isac.ula(3), isac.ula(2), echo=ECHO, rate_weights=[1, 2]), (), 2),
    "v2/ring": (RING, (), 1),
    "v2/marked": (LINE, (4, 1), 2),
    "v2/sgpi": (LINE, (1,), 2),
}


@pytest.fixture(params=["mat", "npz"])
def path(request, tmp_path_factory):
    return tmp_path_factory.mktemp("d") / f"out.{request.param}"


@pytest.fixture
def any_numbers(monkeypatch):
    """The format is tested with numbers that no W achieves."""
    monkeypatch.setattr(designs, "_require_scores", lambda scenario, design: None)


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

    def target(ofdm):
        motion = [ofdm and maybe(rng.choice([0.0, 20.5])) for _ in range(2)]
        return isac.Target(rng.uniform(-1, 1), 1j, maybe(1.0), *motion)

    for _ in range(80):
        tx, rx, (p, users) = array(), array(), rng.integers(1, 4, 2)
        names = rng.permutation(["θ", "距離 ", "𝛼\0", 'a","b\n', "x"]).tolist()[:p]
        jacobian = rng.normal(size=(p, rx.size, tx.size)) * rng.choice([1, 1 + 1e-9j])
        root = rng.normal(size=(p, p))
        echo = maybe(isac.Echo(jacobian, maybe(names), maybe(root @ root.T)))
        ofdm = None if echo else maybe(isac.OFDM(28e9, 120e3, 6, maybe(1e-5)))
        targets = [] if echo else [target(ofdm) for _ in range(p)]
        options = {"rate_weights": maybe(rng.random(users)), "per_antenna": rng.integers(2)}
        scenario = isac.Scenario(tx, rx, targets, echo=echo, ofdm=ofdm, **options)
        bands = (rng.choice([1, 1, 2, 6]),) if ofdm else ()
        draws, p = tuple(rng.integers(1, 3, rng.integers(4))), len(scenario.parameters)
        tails = {"rates": (users,), "crb": (p, p), "history": (1,), "W": (*bands, tx.size, users)}
        values = {name: rng.random(draws + tails.get(name, ()))[()] for name in ARRAYS}
        values["prices"] = {name: rng.random(draws)[()] for name in names[rng.integers(3) :]}
        values |= {name: values[name] < 0.5 for name in ("converged", "feasible")}
        values |= {"W": values["W"] * 1j, "iterations": (9 * values["iterations"]).astype(int)}
        values |= {"inner_history": None, "delta": values["delta"] if maybe(draws) else 0.5}
        yield scenario, isac.Design(**values)


def raw(path):
    with path.open("rb") as file:
        found = scipy.io.loadmat(file) if path.suffix == ".mat" else np.load(file)
        return {name: found[name] for name in found if not name.startswith("__")}


def assert_same(after, before):
    assert list(after.prices) == list(before.prices)
    pairs = [(name, getattr(after, name), getattr(before, name)) for name in ARRAYS]
    for name, a, b in pairs + [(name, after.prices[name], p) for name, p in before.prices.items()]:
        assert type(a) is type(b) or (name == "delta" and isinstance(b, float)), name
        np.testing.assert_array_equal(a, b, name, strict=True)


def assert_round_trip(path, scenario, design):
    isac.save_design(path, scenario, design)
    loaded_scenario, loaded = isac.load_design(path)
    assert loaded_scenario == scenario
    assert_same(loaded, design)


def test_every_field_comes_back_with_its_type_and_shape(path):
    for scenario, design in cases():
        assert_round_trip(path, scenario, design)


def test_any_mix_of_fields_survives_the_loss_of_trailing_axes(path, any_numbers):
    for scenario, design in random_cases():
        assert_round_trip(path, scenario, design)
        variables = raw(path)
        for name, value in variables.items():  # as when MATLAB loads the file and saves it again
            while value.ndim > 2 and value.shape[-1] == 1:
                variables[name] = value = value[..., 0]
        assert_same(isac.load_design(write(path, variables))[1], design)


def test_version_3_is_read_and_written_as_documented(path, any_numbers):
    scenario, design = isac.load_design(write(path, VERSION_3))
    assert scenario == WIDE
    for name in ARRAYS:
        np.testing.assert_array_equal(getattr(design, name), VERSION_3[name])
    prices = {name: price.tolist() for name, price in design.prices.items()}
    assert prices == {"min_sinr of user 0": [0, 2], "Türm": [1, 3]}
    expected = raw(path)
    isac.save_design(path, scenario, design)
    assert raw(path).keys() == expected.keys()
    for name, value in raw(path).items():
        np.testing.assert_array_equal(value, expected[name], name, strict=True)


def test_version_2_is_read_as_documented(path):
    scenario, design = isac.load_design(write(path, VERSION_2))
    assert scenario == RICHER and design.prices == {}
    for name in ARRAYS:
        np.testing.assert_array_equal(getattr(design, name), VERSION_2[name])


def test_version_1_is_read_as_documented(path):
    scenario, design = isac.load_design(write(path, VERSION_1))
    assert scenario == RICH and design.prices == {}
    for name in ARRAYS:
        expected = (VERSION_1 | {"feasible": [True, True]})[name]
        np.testing.assert_array_equal(getattr(design, name), expected)
    # It was written with any number as a flag, as from ula(16, 0.5).
    assert isac.load_design(write(path, VERSION_1 | {"tx": [3, 2, 0.5, 1]}))[0] == RICH


def test_an_old_file_may_have_variables_of_its_own_under_later_names(path):
    own = dict.fromkeys(["range", "velocity", "ofdm", "prices", "price_names"], [80.0, 90.0])
    scenario, design = isac.load_design(write(path, VERSION_1 | own))
    assert scenario == RICH and design.prices == {}


def channels_of(name):
    scenario, draws, users = RELEASED[name]
    H = isac.rayleigh(scenario.tx.size, users, int(np.prod(draws)), rng=0)
    return H.reshape(*draws, -1, users)


@pytest.mark.parametrize("name", RELEASED)
def test_released_files_load_whole_and_can_be_saved_again(path, name):
    file = TESTS / f"designs_{name}{path.suffix}"
    scenario, design = isac.load_design(file)
    stored = raw(file.with_suffix(".npz"))
    stored.setdefault("feasible", np.ones(stored["objective"].shape))
    assert scenario == RELEASED[name][0] and stored["isaclib_format"] == int(name[1])
    assert design.feasible.dtype == bool and design.prices == {}
    assert (type(design.delta) is float) == (name != "v2/echo")
    assert design.feasible.any() and design.feasible.all() == (name != "v2/marked")
    for field in ARRAYS:
        value = getattr(design, field)
        assert np.shape(value) == np.shape(stored.get(field)), field
        np.testing.assert_array_equal(value, stored.get(field), field)
    again = isac.evaluate(scenario, channels_of(name), design.W, design.delta)
    np.testing.assert_allclose(again.objective, design.objective, rtol=1e-9)
    assert_round_trip(path, scenario, design)


def test_released_pickles_load_and_work():
    stored = pickle.loads((TESTS / "designs_v2/objects.pickle").read_bytes())
    for name in ("echo", "ring", "marked"):
        scenario, design = stored[name]
        expected, saved = isac.load_design(TESTS / f"designs_v2/{name}.npz")
        assert scenario == expected and hash(scenario) == hash(expected)
        assert repr(scenario) == repr(expected) and replace(scenario, power=1).ofdm is None
        assert_same(design, saved)
        assert repr(design) == repr(saved)
        again = isac.evaluate(scenario, channels_of(f"v2/{name}"), design.W, design.delta)
        np.testing.assert_allclose(again.objective, design.objective, rtol=1e-9)
    marked = stored["marked"][1]
    assert marked[marked.feasible].feasible.all()
    certificate = stored["certificate"]
    assert isinstance(certificate, isac.Certificate) and certificate.design.prices == {}
    best = isac.solve(LINE, channels_of("v1/single")).objective
    assert best == pytest.approx(certificate.design.objective, rel=1e-4)
    assert best < certificate.upper_bound < 1.1 * best


def test_version_1_without_its_optional_variables(path):
    optional = ("history", "inner_history", "crb_weights", "comm_noise_per_user")
    variables = {name: value for name, value in VERSION_1.items() if name not in optional}
    scenario, design = isac.load_design(write(path, {**variables, "comm_noise": 4.0}))
    assert scenario == replace(RICH, comm_noise=4.0, crb_weights=None)
    assert design.history is None and design.inner_history is None


def test_the_format_covers_every_field():
    stored = {*VERSION_2, *VERSION_3, "targets", "echo", "comm_noise"}
    assert all(
        f.name in stored for c in (isac.Scenario, isac.Target, isac.Design) for f in fields(c)
    )
    assert len(fields(isac.OFDM)) == len(VERSION_3["ofdm"])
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
        ({"isaclib_format": 4}, "version 4.*newer isaclib"),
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


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"prices": None}, "prices is missing"),
        ({"prices": [[1.0], [2.0]]}, "shorter"),
        ({"prices": [[1.0, 2.0]]}, "price of min_sinr of user 0.*differ in their draws"),
        ({"prices": [[1.0, 2.0], [3.0, np.nan]]}, "prices.*NaN"),
        ({"range": None}, "range is missing"),
        ({"ofdm": None}, "range, which needs"),
        ({"ofdm": [3.5e9, 30e3, 12.5, 4e-5]}, "subcarriers must be an integer"),
        ({"ofdm": [3.5e9, 30e3, 13, 4e-5]}, "bands do not divide"),
    ],
)
def test_a_file_of_version_3_that_was_changed_is_refused(path, change, cause):
    write(path, {name: v for name, v in (VERSION_3 | change).items() if v is not None})
    with pytest.raises(ValueError, match=f"{path.name}.*{cause}"):
        isac.load_design(path)


def test_a_truncated_file_never_loads(path, any_numbers):
    isac.save_design(path, *isac.load_design(write(path, VERSION_3)))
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


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
@pytest.mark.parametrize("suffix", [".mat", ".npz"])
def test_a_write_protected_file_stays(suffix):
    scenario, design = simple()
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o777)
        path, link = Path(folder, "design" + suffix), Path(folder, "link" + suffix)
        isac.save_design(path, scenario, design)
        path.chmod(0o444)
        link.symlink_to(path)
        before, user = path.read_bytes(), os.geteuid()
        os.seteuid(user or 65534)  # root may write anything
        try:
            for name in (path, link):
                with pytest.raises(PermissionError, match=path.name):
                    isac.save_design(name, scenario, replace(design, stationarity=0.5))
        finally:
            os.seteuid(user)
        assert path.read_bytes() == before and {*Path(folder).iterdir()} == {path, link}


def test_a_design_with_no_draws(path):
    design = isac.solve(LINE, isac.rayleigh(4, 2, 6, rng=0).reshape(2, 3, 4, 2))
    for empty in (design[~design.feasible], design[:0], design[:, :0]):
        with pytest.raises(ValueError, match="the design has no draws"):
            isac.save_design(path, LINE, empty)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"power": 1e-3}, "marked feasible, but exceeds power=0.001"),
        ({"power": 9.99}, "exceeds power=9.99"),
        ({"power": 100}, "made for under power=100"),
        ({"per_antenna": True}, "exceeds power=10 with per_antenna"),
        ({"sensing_streams": 1}, "sensing_streams=0"),
        ({"sensing_noise": 1.001}, "CRB"),
        ({"snapshots": 31}, "CRB"),
        ({"targets": [isac.Target(0.251, 0.5j)]}, "CRB"),
        ({"targets": [isac.Target(0.25, 0.5)]}, "CRB"),
        ({"rx": isac.ula(6, True)}, "CRB"),
        ({"tx": isac.ula(4, True, spacing=0.49)}, "CRB"),
        ({"tx": isac.upa(2, 2, True)}, "CRB"),
        ({"crb_weights": [1, 0, 0]}, "crb_trace"),
        ({"rate_weights": [1, 2]}, "rate_weights"),
        ({"comm_noise": [1, 1, 1]}, "comm_noise"),
        ({"ofdm": isac.OFDM(3.5e9, 30e3, 12)}, "ofdm"),
    ],
)
@pytest.mark.parametrize("draws", [None, 3])
def test_a_design_is_refused_with_another_scenario(tmp_path, change, cause, draws):
    design = isac.solve(LINE, isac.rayleigh(4, 2, draws, rng=0))
    with pytest.raises(ValueError, match=f"does not belong.*{cause}"):
        isac.save_design(tmp_path / "design.npz", replace(LINE, **change), design)
    assert not list(tmp_path.iterdir())


def test_a_prior_and_new_beams_are_noticed(path):
    scenario, design = isac.load_design(TESTS / "designs_v2/echo.npz")
    with pytest.raises(ValueError, match="another CRB"):
        isac.save_design(path, replace(scenario, echo=replace(ECHO, prior=None)), design)
    with pytest.raises(ValueError, match="another CRB.*evaluate"):
        isac.save_design(path, scenario, replace(design, W=design.W[:, ::-1]))


def unusual_designs():
    """Each belongs to its scenario, though its power, its streams or its CRB may suggest not."""
    H, a = isac.rayleigh(4, 2, 5, rng=0), LINE.tx.steering([0.25])
    for scenario in (LINE, replace(LINE, per_antenna=True), replace(LINE, sensing_streams=3)):
        for W in (isac.zf(H, 1e4), isac.zf(H, 1e-4), np.dstack([H, H]), H * [1, 0], 0 * H):
            yield scenario, isac.evaluate(scenario, H, W, [0, 1, 2, 3, 4])
        yield scenario, isac.solve(scenario, H, min_sinr=18, infeasible="mark")
        yield scenario, isac.minimize_crb(scenario, H, 1)
        yield scenario, isac.maximize_rate(scenario, H, degrees=10)
    for method in ("sgpi", "fp"):
        yield LINE, isac.solve(LINE, H, 0.1, method, tol=1e-2)
    G = np.outer(LINE.rx.steering(0.25), a.conj())
    gain = replace(LINE, targets=(), echo=isac.Echo([G, 1j * G]))
    for depth in 10.0 ** -np.arange(0, 20, 2):  # a null on the target, down to rounding
        for scenario in (LINE, gain):
            yield scenario, isac.evaluate(scenario, H, H - (1 - depth) * a @ a.conj().T @ H)
    for gap in (1e-1, 1e-2, 1e-3):
        close = replace(PAPER, targets=[isac.Target(0.25), isac.Target(0.25 + gap)])
        yield close, isac.evaluate(close, *isac.rayleigh(16, 2, 10, rng=0).reshape(2, 5, 16, 2))
    watts = replace(LINE, targets=[isac.Target(0.25, 1e-8)], comm_noise=1e-13, sensing_noise=1e-13)
    yield watts, isac.solve(watts, 1e-6 * H, 1e-6)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_no_design_is_refused_with_its_own_scenario(tmp_path):
    for scenario, design in unusual_designs():
        assert_round_trip(tmp_path / "design.npz", scenario, design)
        assert_round_trip(tmp_path / "design.npz", scenario, design[2])


def limited_designs():
    """Designs with prices, some of which leave power unspent, on one carrier and on many."""
    narrow, H = replace(LINE, sensing_streams=1), isac.rayleigh(4, 2, 12, rng=0)
    moving = [isac.Target(0.25, 0.5j, range=0.0, velocity=10.0), isac.Target(-0.5, 0.5, range=80.0)]
    wide = replace(narrow, targets=moving, ofdm=isac.OFDM(3.5e9, 30e3, 12), crb_weights=[1] * 9)
    cap = isac.Radiated(np.eye(4), at_most=[2.0, 3.0, 50.0], name='塔 "Ω"\n')
    for scenario, channels in [
        (narrow, H[:3]),
        (replace(narrow, per_antenna=True, rate_weights=[1, 2]), H[:3]),
        (wide, H.reshape(3, 4, 4, 2)),
        (replace(wide, per_antenna=True), H[:3, None, :, :1]),  # one band, and one user
    ]:
        yield scenario, isac.solve(scenario, channels, limits=[cap], history=True)
        yield scenario, isac.minimize_power(scenario, channels, min_sinr=[[1], [2], [0.01]])
        yield scenario, isac.minimize_crb(scenario, channels, [[1], [1e3], [2]], infeasible="mark")
        yield scenario, isac.maximize_rate(scenario, channels, accuracy={"azimuth": 0.1})


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_prices_and_bands_come_back(tmp_path):
    for scenario, design in limited_designs():
        assert design.prices
        for part in (design, design[0], design[:1]):
            assert_round_trip(tmp_path / "design.mat", scenario, part)
            assert_round_trip(tmp_path / "design.npz", scenario, part)


def test_a_wideband_design_is_refused_with_another_carrier(path):
    ofdm, target = isac.OFDM(3.5e9, 30e3, 12), isac.Target(0.25, 0.5j, range=80.0, velocity=10.0)
    scenario = replace(LINE, targets=[target], ofdm=ofdm, crb_weights=[1, 0, 0, 0, 0])
    design = isac.solve(scenario, isac.rayleigh(4, 2, 3, rng=0))
    assert_round_trip(path, scenario, design)
    for change in ({"carrier": 3.6e9}, {"subcarriers": 24}, {"subcarriers": 13}, {"spacing": 4e4}):
        with pytest.raises(ValueError, match="does not belong"):
            isac.save_design(path, replace(scenario, ofdm=replace(ofdm, **change)), design)


def test_numpy_files_need_no_scipy(tmp_path):
    code = """
import sys
sys.modules["scipy"] = None
import numpy as np
import isaclib as isac
np.save("H.npy", isac.rayleigh(16, 4, rng=0))
scenario = isac.Scenario.paper()
isac.save_design("design.npz", scenario, isac.solve(scenario, isac.load_channels("H.npy")))
assert isac.load_design("design.npz")[0] == scenario
"""
    environment = os.environ | {"PYTHONPATH": str(TESTS.parent)}
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=environment, check=True)


def test_beams_are_not_mistaken_for_channels(path):
    isac.save_design(path, *simple())
    with pytest.raises(ValueError, match="load_design"):
        isac.load_channels(path)
