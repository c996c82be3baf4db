"""Designs, with the scenario that made them, in .mat and .npz files. See docs/files.md."""

import math
import os
import shutil
import uuid
from dataclasses import astuple
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from .. import _checks as check
from ..arrays import Array
from ..design import Design
from ..scenario import Scenario, Target
from . import _stored
from ._formats import opened
from ._stored import Contents

VERSION = 1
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
    "iterations": (int, 0),
    "history": (float, 1),
    "inner_history": (float, 2),
}
OPTIONAL = ("history", "inner_history", "crb_weights")


def save_design(path: str | os.PathLike[str], scenario: Scenario, design: Design) -> None:
    """Write a design and its scenario to a .mat or .npz file, which `load_design` reads.

    A file that is already there stays as it is until the new one is complete.
    """
    path = Path(path)
    if path.suffix.lower() not in (".mat", ".npz"):
        raise ValueError(f"{path}: its name must end in .mat or .npz")
    if not isinstance(scenario, Scenario) or not isinstance(design, Design):
        raise ValueError("save_design takes a path, a Scenario and a Design, in that order")
    _require_match(scenario, design)
    values = {name: getattr(design, name) for name in (*ARRAYS, "delta")}
    for name in ("power", "sensing_noise", "snapshots", "sensing_streams", "crb_weights"):
        values[name] = getattr(scenario, name)
    values |= {
        "tx": astuple(scenario.tx),
        "rx": astuple(scenario.rx),
        "azimuth": [t.azimuth for t in scenario.targets],
        "zenith": [np.nan if t.zenith is None else t.zenith for t in scenario.targets],
        "reflection": [t.reflection for t in scenario.targets],
        "comm_noise" + "_per_user" * np.ndim(scenario.comm_noise): scenario.comm_noise,
        "draw_axes": design.W.ndim - 2,
        "isaclib_format": VERSION,  # last, so that a file that is cut short has none
    }
    arrays: dict[str, Any] = {
        name: np.asarray(value, complex if np.iscomplexobj(value) else float)
        for name, value in values.items()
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
                scipy.io.savemat(file, arrays, do_compression=True, oned_as="column")
            else:
                np.savez(file, **arrays)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def load_design(path: str | os.PathLike[str]) -> tuple[Scenario, Design]:
    """Return the scenario and the design that `save_design` wrote."""
    with opened(Path(path)) as found:
        if "isaclib_format" not in found:
            raise ValueError("it has no isaclib_format, so it is truncated or not from save_design")
        version = _get(found, "isaclib_format", int, 0)
        if version != VERSION:
            raise ValueError(
                f"it has format version {version}, but this isaclib reads version {VERSION}: "
                "install a newer isaclib"
            )
        _stored.require_room(16 * sum(math.prod(stored.shape) for stored in found.values()))
        targets = zip(
            _get(found, "azimuth", float, 1),
            _get(found, "reflection", complex, 1),
            [None if np.isnan(zenith) else zenith for zenith in _get(found, "zenith", float, 1)],
            strict=True,
        )
        tx, rx = (_get(found, name, int, 1).tolist() for name in ("tx", "rx"))
        each = "comm_noise_per_user" in found
        scenario = Scenario(
            tx=Array(tx[0], tx[1], bool(tx[2]), bool(tx[3])),
            rx=Array(rx[0], rx[1], bool(rx[2]), bool(rx[3])),
            targets=[Target(*target) for target in targets],
            power=_get(found, "power", float, 0),
            comm_noise=_get(found, "comm_noise" + "_per_user" * each, float, int(each)),
            sensing_noise=_get(found, "sensing_noise", float, 0),
            snapshots=_get(found, "snapshots", int, 0),
            sensing_streams=_get(found, "sensing_streams", int, 0),
            crb_weights=_get(found, "crb_weights", float, 1),
        )
        draw_axes = check.count("draw_axes", _get(found, "draw_axes", int, 0), 0, 62)
        fields = {n: _get(found, n, kind, draw_axes + axes) for n, (kind, axes) in ARRAYS.items()}
        design = Design(delta=float(_get(found, "delta", float, 0)), **fields)
        _require_match(scenario, design)
        return scenario, design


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
    for name, (_, axes) in ARRAYS.items():
        value = getattr(design, name)
        if value is not None and list(np.shape(value)[: np.ndim(value) - axes]) != draws:
            raise ValueError(
                f"{name} {np.shape(value)} and W {design.W.shape} differ in their draws"
            )
