"""Designs, with the scenario that made them, in .mat and .npz files. See docs/files.md."""

import json
import math
import os
from collections.abc import Callable
from dataclasses import astuple
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks as check
from ..arrays import Array
from ..design import Design
from ..echo import Echo
from ..ofdm import OFDM
from ..scenario import Scenario, Target
from ..solvers.score import evaluate
from . import _stored
from ._formats import opened

VERSION = 3
# Fields that are stored under their own names, with their numbers of axes beyond draws and bands.
RESULTS = {"W": 2, "crb": 2, "rates": 1, "history": 1, "inner_history": 2}
RESULTS |= dict.fromkeys(["objective", "sum_rate", "crb_trace", "stationarity"], 0)
RESULTS |= dict.fromkeys(["converged", "feasible", "iterations"], 0)
SETTINGS = {"crb_weights": 1, "rate_weights": 1, "power": 0, "sensing_noise": 0}
SETTINGS |= {"snapshots": 0, "sensing_streams": 0, "per_antenna": 0}
TARGETS = ["azimuth", "reflection", "zenith", "range", "velocity"]  # NaN stands for None
# What the doubles of a file stand for, where that is not a float.
TYPES: dict[str, type] = dict.fromkeys(["W", "reflection", "echo_jacobian"], complex)
TYPES |= dict.fromkeys(["converged", "feasible", "per_antenna"], bool)
TYPES |= dict.fromkeys(["iterations", "snapshots", "sensing_streams", "isaclib_format"], int)
TYPES |= dict.fromkeys(["draw_axes", "delta_axes", "echo_names", "price_names"], int)
OPTIONAL = {"history", "inner_history", "crb_weights", "rate_weights", "echo_prior"}
OPTIONAL |= {"tx_points", "rx_points", "ofdm", "price_names"}
# What each version means by the variables that it lacks. feasible=None is every draw.
LACKS: dict[int, dict] = {3: {}, 2: dict.fromkeys(["ofdm", "range", "velocity", "price_names"])}
LACKS[1] = LACKS[2] | {"feasible": None, "per_antenna": False, "delta_axes": 0}
LACKS[1] |= {"tx_spacing": 0.5, "rx_spacing": 0.5}

SAME = 1e-6  # a relative difference that is rounding, and no sign of another scenario
# Near a singular F the CRB has few sure digits. A change of W that is far above rounding shows how
# many, and a saved CRB may differ by a multiple of its effect.
NUDGE, MARGIN = 1e-11, 1e3


def save_design(path: str | os.PathLike[str], scenario: Scenario, design: Design) -> None:
    """Write a design and its scenario to a file, which `load_design` and MATLAB read.

    Parameters
    ----------
    path : str or path
        Ends in .mat or .npz. A file that is already there stays until the new one is complete.
    scenario : Scenario
        The scenario that the design was made for. W is scored in it again, to be sure; the rates
        and `comm_noise` cannot be checked without the channels.
    design : Design
        One draw or a batch. It holds the limits' prices, but not the limits or the channels.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> scenario = isac.Scenario.paper()
    >>> design = isac.solve(scenario, isac.rayleigh(16, 4, rng=0))
    >>> with TemporaryDirectory() as folder:
    ...     isac.save_design(f"{folder}/design.mat", scenario, design)
    ...     isac.load_design(f"{folder}/design.mat")[0] == scenario
    True
    """
    path = Path(path)
    if path.suffix.lower() not in (".mat", ".npz"):
        raise ValueError(f"{path}: its name must end in .mat or .npz")
    if not isinstance(scenario, Scenario) or not isinstance(design, Design):
        raise ValueError("save_design takes a path, a Scenario and a Design, in that order")
    _require_shapes(scenario, design)
    arrays: dict[str, Any] = {
        name: np.asarray(value, complex if np.iscomplexobj(value) else float)
        for name, value in _variables(scenario, design).items()
        if value is not None
    }
    if 16 * sum(array.size for array in arrays.values()) > _stored.MAX_BYTES:
        raise ValueError(f"{path}: the design is too large to load again: save fewer draws a file")
    _require_scores(scenario, design)

    target = path.resolve()
    partial = target.with_name(f".{os.urandom(16).hex()}.tmp")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"{path}: there is no folder {target.parent}")
    try:
        with partial.open("xb") as file:
            if target.exists():
                target.open("r+b").close()  # a rename would pass over its write protection
                partial.chmod(target.stat().st_mode)
            if path.suffix.lower() == ".mat":
                from scipy.io import savemat

                savemat(file, arrays, do_compression=True, oned_as="column")
            else:
                np.savez(file, **arrays)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def _variables(scenario: Scenario, design: Design) -> dict[str, Any]:
    """What the file holds, with None for what is absent."""
    values = {name: getattr(design, name) for name in (*RESULTS, "delta")}
    values |= {name: getattr(scenario, name) for name in SETTINGS}
    for name, array in (("tx", scenario.tx), ("rx", scenario.rx)):
        values[name] = array.ny, array.nz, array.unit_norm, array.centered
        values |= {f"{name}_spacing": array.spacing, f"{name}_points": array.points or None}
    for name in TARGETS:
        values[name] = [getattr(target, name) for target in scenario.targets] or None
    if echo := scenario.echo:
        values |= {"echo_jacobian": echo.jacobian, "echo_prior": echo.prior}
        values["echo_names"] = list(json.dumps(echo.names).encode("ascii"))
    if design.prices:
        values["prices"] = np.stack(list(design.prices.values()), axis=-1)
        values["price_names"] = list(json.dumps(list(design.prices)).encode("ascii"))
    return values | {
        "comm_noise" + "_per_user" * np.ndim(scenario.comm_noise): scenario.comm_noise,
        "ofdm": scenario.ofdm and astuple(scenario.ofdm),
        "draw_axes": np.ndim(design.objective),
        "delta_axes": np.ndim(design.delta),
        "isaclib_format": VERSION,  # last, so that a file that is cut short has none
    }


def load_design(path: str | os.PathLike[str]) -> tuple[Scenario, Design]:
    """Read what `save_design` wrote, in format version 1, 2 or 3.

    Parameters
    ----------
    path : str or path
        A .mat or .npz file.

    Returns
    -------
    scenario : Scenario
    design : Design
        Every field has the values and the shape that were saved.
    """
    with opened(Path(path)) as root:
        found = _stored.contents(root)
        if "isaclib_format" not in found:
            raise ValueError("it has no isaclib_format, so it is truncated or not from save_design")
        if (version := _get(found, "isaclib_format")) not in LACKS:
            raise ValueError(f"it has format version {version}, not 1 to 3: use a newer isaclib")
        _stored.require_room(16 * sum(math.prod(stored.shape) for stored in found.values()))

        def get(name: str, ndim: int = 0) -> Any:
            return LACKS[version][name] if name in LACKS[version] else _get(found, name, ndim)

        scenario = _scenario(get, "echo_jacobian" in found, "comm_noise_per_user" in found)
        draws, deltas = (check.count(n, get(n), 0, 62) for n in ("draw_axes", "delta_axes"))
        fields = {name: get(name, draws + axes) for name, axes in _axes(scenario).items()}
        if (codes := get("price_names", 1)) is not None:
            prices = np.moveaxis(get("prices", draws + 1), -1, 0)
            fields["prices"] = dict(zip(json.loads(bytes(codes.tolist())), prices, strict=True))
        design = Design(delta=get("delta", deltas) if deltas else float(get("delta")), **fields)
        _require_shapes(scenario, design)
        return scenario, design


def _scenario(get: Callable[..., Any], has_echo: bool, noise_per_user: bool) -> Scenario:
    fields = {name: get(name, axes) for name, axes in SETTINGS.items()}
    fields["comm_noise"] = get("comm_noise_per_user", 1) if noise_per_user else get("comm_noise")
    for name in ("tx", "rx"):
        ny, nz, *flags = get(name, 1).tolist()
        if len(flags) != 2 or ny % 1 or nz % 1:
            raise ValueError(f"{name} must hold whole numbers ny and nz, then unit_norm, centered")
        unit_norm, centered = map(bool, flags)  # version 1 may hold any number for true
        spacing, points = get(f"{name}_spacing", 1), get(f"{name}_points", 2)
        points = () if points is None else points
        fields[name] = Array(int(ny), int(nz), unit_norm, centered, spacing, points)
    if (grid := get("ofdm", 1)) is not None:
        carrier, spacing, count, symbol_time = grid.tolist()
        fields["ofdm"] = OFDM(carrier, spacing, count if count % 1 else int(count), symbol_time)
    if has_echo:
        names = json.loads(bytes(get("echo_names", 1).tolist()))
        return Scenario(echo=Echo(get("echo_jacobian", 3), names, get("echo_prior", 2)), **fields)
    columns = [column for name in TARGETS if (column := get(name, 1)) is not None]
    rows = zip(*(np.where(np.isnan(column), None, column) for column in columns), strict=True)
    return Scenario(targets=[Target(*row) for row in rows], **fields)


def _get(found: _stored.Contents, name: str, ndim: int = 0) -> Any:
    """A variable with `ndim` axes: MATLAB adds and drops trailing axes of length 1."""
    if name not in found:
        if name in OPTIONAL:
            return None
        raise ValueError(f"the variable {name} is missing")
    array, kind = _stored.read(name, found[name]), TYPES.get(name, float)
    shape = (array.shape + (1,) * ndim)[:ndim]
    value: np.ndarray = (array if kind is complex else array.real).astype(kind)
    if math.prod(shape) != array.size or not np.array_equal(value, array, name in TARGETS[2:]):
        raise ValueError(f"{name} must have {ndim} axes and {kind.__name__} values, with no NaN")
    return value.reshape(shape)[()]


def _axes(scenario: Scenario) -> dict[str, int]:
    return RESULTS | {"W": 3} if scenario.ofdm else RESULTS


def _require_shapes(scenario: Scenario, design: Design) -> None:
    """Refuse a design whose arrays fit neither the scenario nor each other."""
    if 0 in (draws := np.shape(design.objective)):
        raise ValueError("the design has no draws")
    W, crb, users = check.matrices("W", design.W).shape, design.crb.shape, design.rates.shape[-1]
    size, axes, ofdm = len(scenario.parameters), _axes(scenario), scenario.ofdm
    _belongs(W[-2] == scenario.tx.size and W[-1] >= users, f"its W has {W[-2]} antennas")
    _belongs(crb[-2:] == (size, size), f"its crb {crb} is not for {size} parameters")
    _belongs(len(W) == len(draws) + axes["W"], "only one of the two has ofdm")
    _belongs(not ofdm or ofdm.subcarriers % W[-3] == 0, "its bands do not divide the subcarriers")
    for name in ("comm_noise", "rate_weights"):
        _belongs(np.shape(getattr(scenario, name)) in ((), (users,)), f"{name} has other users")
    arrays = {name: a for name in (*axes, "delta") if (a := getattr(design, name)) is not None}
    for name, value in (arrays | {f"price of {n}": p for n, p in design.prices.items()}).items():
        if np.isnan(value).any():
            raise ValueError(f"the design's {name} contains NaN: score its W with evaluate")
        shape = np.shape(value)
        if shape[: len(shape) - axes.get(name, 0)] != draws and (shape or name != "delta"):
            raise ValueError(f"{name} {shape} and objective {draws} differ in their draws")


def _require_scores(scenario: Scenario, design: Design) -> None:
    """Refuse a design that this scenario cannot have given, as far as W shows without H."""
    W, users = design.W, design.rates.shape[-1]
    H = np.zeros((*W.shape[-_axes(scenario)["W"] : -1], users))  # only the rates depend on it
    again = evaluate(scenario, H, W)

    budget = f"power={scenario.power:g}" + " with per_antenna" * scenario.per_antenna
    _belongs(again.feasible | ~design.feasible, f"it is marked feasible, but exceeds {budget}")
    if np.any(design.iterations):  # it is from a solver: `evaluate` takes any beams
        extra = W.shape[-1] - users
        _belongs(extra == scenario.sensing_streams, f"it has sensing_streams={extra}")
        if not design.prices and not scenario.per_antenna:  # nothing held its power back
            _belongs(design.power > (1 - SAME) * scenario.power, f"it was made for under {budget}")

    if (error := _distance(design, again)).max() > SAME:
        nudge = NUDGE * np.random.default_rng(0).normal(size=W.shape)
        doubt = MARGIN * _distance(evaluate(scenario, H, W + W * nudge), again)
        _belongs(error <= SAME + doubt, "its W has another CRB or crb_trace here")
    gain = design.delta * np.sum(design.rates * (scenario.rate_weights or 1), axis=-1)
    same = np.isclose(design.objective, gain - design.crb_trace, SAME, SAME * gain)
    _belongs(same, "its objective has other rate_weights")


@np.errstate(all="ignore")
def _distance(one: Design, other: Design) -> np.ndarray:
    """How far two CRBs differ on each draw, relative to the other's. Zero if both are infinite."""
    root = np.sqrt(other.crb.diagonal(0, -2, -1))
    entries = abs(one.crb - other.crb) / root[..., :, None] / root[..., None, :]
    return np.fmax(np.fmax(entries.max(axis=(-2, -1)), abs(one.crb_trace / other.crb_trace - 1)), 0)


def _belongs(fits: Any, why: str) -> None:
    if not np.all(fits):
        raise ValueError(
            f"the design does not belong to this scenario{check.where(np.logical_not(fits))}: "
            f"{why}. Pass the scenario that it was made for, or score its W with evaluate"
        )
