"""Designs, with the scenario that made them, in .mat and .npz files. See docs/files.md."""

import json
import math
import os
import shutil
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks as check
from ..arrays import Array
from ..design import Design
from ..echo import Echo
from ..scenario import Scenario, Target
from . import _stored
from ._formats import opened
from ._stored import Contents

VERSION = 2
# The arrays of a design, each with its type and its number of axes after those of the draws.
ARRAYS = {
    "W": (complex, 2),
    "objective": (float, 0),
    "sum_rate": (float, 0),
    "rates": (float, 1),
    "crb": (float, 2),
    "crb_trace": (float, 0),
    "stationarity": (float, 0),
    "converged": (bool, 0),
    "feasible": (bool, 0),
    "iterations": (int, 0),
    "history": (float, 1),
    "inner_history": (float, 2),
}
SETTINGS = {  # likewise for a scenario, apart from its arrays, its sensing model and comm_noise
    "power": (float, 0),
    "sensing_noise": (float, 0),
    "snapshots": (int, 0),
    "sensing_streams": (int, 0),
    "crb_weights": (float, 1),
    "rate_weights": (float, 1),
    "per_antenna": (bool, 0),
}
OPTIONAL = {"history", "inner_history", "crb_weights", "rate_weights", "echo_prior"}
OPTIONAL |= {"tx_points", "rx_points"}
# What a file of version 1 means by the variables that it lacks. None makes every draw feasible.
VERSION_1: dict[str, Any] = {"feasible": None, "per_antenna": False, "delta_axes": 0}
VERSION_1 |= {"tx_spacing": 0.5, "rx_spacing": 0.5}


def save_design(path: str | os.PathLike[str], scenario: Scenario, design: Design) -> None:
    """Write a design and its scenario to a file, which `load_design` and MATLAB read.

    Parameters
    ----------
    path : str or path
        Ends in .mat or .npz. A file that is already there stays until the new one is complete.
    scenario : Scenario
        The scenario that the design was made for.
    design : Design
        One draw or a batch. The channels, and limits such as `min_sinr`, are not part of it.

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
    _require_match(scenario, design)
    arrays: dict[str, Any] = {
        name: np.asarray(value, complex if np.iscomplexobj(value) else float)
        for name, value in _variables(scenario, design).items()
        if value is not None
    }
    if 16 * sum(array.size for array in arrays.values()) > _stored.MAX_BYTES:
        raise ValueError(f"{path}: the design is too large to load again: save fewer draws a file")

    target = path.resolve()
    partial = target.with_name(f".{uuid.uuid4().hex}.tmp")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"{path}: there is no folder {target.parent}")
    try:
        with partial.open("xb") as file:
            if target.exists():
                shutil.copymode(target, partial)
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
    values = {name: getattr(design, name) for name in (*ARRAYS, "delta")}
    values |= {name: getattr(scenario, name) for name in SETTINGS}
    for name, array in (("tx", scenario.tx), ("rx", scenario.rx)):
        values[name] = array.ny, array.nz, array.unit_norm, array.centered
        values |= {f"{name}_spacing": array.spacing, f"{name}_points": array.points or None}
    if echo := scenario.echo:
        values |= {"echo_jacobian": echo.jacobian, "echo_prior": echo.prior}
        values["echo_names"] = list(json.dumps(echo.names).encode("ascii"))
    else:
        values["azimuth"] = [t.azimuth for t in scenario.targets]
        values["zenith"] = [np.nan if t.zenith is None else t.zenith for t in scenario.targets]
        values["reflection"] = [t.reflection for t in scenario.targets]
    return values | {
        "comm_noise" + "_per_user" * np.ndim(scenario.comm_noise): scenario.comm_noise,
        "draw_axes": design.W.ndim - 2,
        "delta_axes": np.ndim(design.delta),
        "isaclib_format": VERSION,  # last, so that a file that is cut short has none
    }


def load_design(path: str | os.PathLike[str]) -> tuple[Scenario, Design]:
    """Read what `save_design` wrote, in format version 1 or 2.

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
    with opened(Path(path)) as found:
        if "isaclib_format" not in found:
            raise ValueError("it has no isaclib_format, so it is truncated or not from save_design")
        version = _get(found, "isaclib_format", int, 0)
        if version not in (1, VERSION):
            raise ValueError(
                f"it has format version {version}, but this isaclib reads versions 1 and "
                f"{VERSION}: install a newer isaclib"
            )
        _stored.require_room(16 * sum(math.prod(stored.shape) for stored in found.values()))

        def get(name: str, kind: type, ndim: int) -> Any:
            lacking = version == 1 and name in VERSION_1
            return VERSION_1[name] if lacking else _get(found, name, kind, ndim)

        each = "comm_noise_per_user" in found
        scenario = Scenario(
            _array(get, "tx"),
            _array(get, "rx"),
            comm_noise=get("comm_noise" + "_per_user" * each, float, int(each)),
            **_sensing(get, has_echo="echo_jacobian" in found),
            **{name: get(name, *form) for name, form in SETTINGS.items()},
        )
        draws, deltas = (check.count(n, get(n, int, 0), 0, 62) for n in ("draw_axes", "delta_axes"))
        fields = {name: get(name, kind, draws + axes) for name, (kind, axes) in ARRAYS.items()}
        delta = get("delta", float, deltas)
        design = Design(delta=delta if deltas else float(delta), **fields)
        _require_match(scenario, design)
        return scenario, design


def _array(get: Callable[..., Any], name: str) -> Array:
    ny, nz, *flags = get(name, float, 1).tolist()
    if len(flags) != 2 or ny % 1 or nz % 1:
        raise ValueError(f"{name} must hold whole numbers ny and nz, then unit_norm and centered")
    spacing, points = get(f"{name}_spacing", float, 1), get(f"{name}_points", float, 2)
    unit_norm, centered = map(bool, flags)  # version 1 may hold any number for true
    return Array(int(ny), int(nz), unit_norm, centered, spacing, () if points is None else points)


def _sensing(get: Callable[..., Any], has_echo: bool) -> dict[str, Any]:
    if has_echo:
        names = json.loads(bytes(get("echo_names", int, 1).tolist()))
        return {"echo": Echo(get("echo_jacobian", complex, 3), names, get("echo_prior", float, 2))}
    zeniths = [None if np.isnan(zenith) else zenith for zenith in get("zenith", float, 1)]
    targets = zip(get("azimuth", float, 1), get("reflection", complex, 1), zeniths, strict=True)
    return {"targets": [Target(*target) for target in targets]}


def _get(found: Contents, name: str, kind: type, ndim: int) -> Any:
    """A variable with `ndim` axes: MATLAB adds and drops trailing axes of length 1."""
    if name not in found:
        if name in OPTIONAL:
            return None
        raise ValueError(f"the variable {name} is missing")
    array = _stored.read(name, found[name])
    shape = (array.shape + (1,) * ndim)[:ndim]
    value: np.ndarray = (array if kind is complex else array.real).astype(kind)
    if math.prod(shape) != array.size or not np.array_equal(value, array, name == "zenith"):
        raise ValueError(f"{name} must have {ndim} axes and {kind.__name__} values, with no NaN")
    return value.reshape(shape)[()]


def _require_match(scenario: Scenario, design: Design) -> None:
    """Refuse a design whose arrays fit neither the scenario nor each other."""
    *draws, antennas, streams = check.matrices("W", design.W).shape
    size, users = len(scenario.parameters), np.shape(design.rates)[-1]
    if antennas != scenario.tx.size or streams < users or design.crb.shape[-2:] != (size, size):
        raise ValueError(
            f"the design, with W {design.W.shape} and crb {design.crb.shape}, does not belong to a "
            f"scenario with {scenario.tx.size} antennas and {size} parameters"
        )
    check.noise("comm_noise", scenario.comm_noise, users)
    if scenario.rate_weights is not None and len(scenario.rate_weights) != users:
        raise ValueError(
            f"the design, with {users} users, does not belong to a scenario with "
            f"{len(scenario.rate_weights)} rate_weights"
        )
    for name, (_, axes) in (ARRAYS | {"delta": (float, 0)}).items():
        value = getattr(design, name)
        if value is None:
            continue
        if np.isnan(value).any():
            raise ValueError(f"the design's {name} contains NaN: score its W with evaluate")
        shared = name == "delta" and not np.ndim(value)
        if not shared and list(np.shape(value)[: np.ndim(value) - axes]) != draws:
            raise ValueError(
                f"{name} {np.shape(value)} and W {design.W.shape} differ in their draws"
            )
