"""Channels from .mat, .npy, .npz and HDF5 files."""

import itertools
import math
import os
from pathlib import Path

import numpy as np

from .. import _checks as check
from .._types import Complex
from ._formats import opened
from ._names import is_part, named, only_candidate
from ._stored import Stored, contents, read

AXES = ("draw", "band", "antenna", "user", "re_im")  # in the order that they are put in


def load_channels(
    path: str | os.PathLike[str],
    key: str | None = None,
    axes: str | None = None,
    conjugate: bool = False,
) -> Complex:
    """Read channels from a .mat, .npy, .npz, .h5 or .hdf5 file.

    Parameters
    ----------
    path : str or path
        The file. MATLAB's v7.3 files and other HDF5 files need the `mat` extra.
    key : str, optional
        The array, if several could be meant: "H", a field "sim.H", an item "C{2}" or "users(2).h"
        (counted from 1, as in MATLAB), an HDF5 path "site/H", or two real arrays "A+1j*B".
    axes : str, optional
        The axes in the order that MATLAB, NumPy or h5py shows, such as "antenna,user,draw". A
        matrix is "antenna,user" by default; more axes are never guessed. "draw" may be repeated,
        "band" is the axis of frequency for `Scenario(ofdm=)`, and "re_im" is an axis that holds the
        real and the imaginary part.
    conjugate : bool
        User k receives hₖᴴx. Many tools store the rows hₖᴴ, so that y = Hx: read those with
        `axes="user,antenna", conjugate=True`. Nothing in a file shows which it holds, and a design
        for the conjugate of H scores well and serves nobody.

    Returns
    -------
    H : ndarray, shape (..., Nt, K), or (..., bands, Nt, K)
        Amplitude gains as complex doubles, not rescaled. K may be a pool of more users than the
        solvers take at once.

    Warns
    -----
    RuntimeWarning
        If the array is real and named like a part of a channel, such as `H_real` or `H_abs`.

    Examples
    --------
    >>> from isaclib.data import MUNICH
    >>> isac.load_channels(MUNICH, axes="antenna,user,draw").shape
    (100, 16, 4)
    """
    path, conjugate = Path(path), check.flag("conjugate", conjugate)
    # Axes in the place of the key are refused, unless there is a file that may have such a name.
    misplaced = {"antenna", "user"} <= set(str(key).split(",")) and not path.exists()
    if misplaced or not isinstance(key, str | None):
        raise ValueError(f"key must be the name of an array, not {key!r}: axes go in axes=")
    with opened(path) as root:
        name, stored = (key, named(root, key)) if key else only_candidate(contents(root))
        H = _arrange(name, stored, axes, is_mat=path.suffix.lower() == ".mat")
    label = path.stem if path.suffix.lower() == ".npy" else name
    if not stored.is_complex and H.size == math.prod(stored.shape) and is_part(label):
        check.warn(
            f"{path}: {label} is real, and named like one part of a complex channel. Join a real "
            "and an imaginary part with key='A+1j*B', or save the complex array"
        )
    return np.conjugate(H, out=H) if conjugate else H


def _axis_names(axes: str) -> list[str]:
    words = axes.lower().replace(",", " ").split() if isinstance(axes, str) else []
    names = [word.removesuffix("s") for word in words]
    once = sorted(name for name in names if name != "draw")
    if once != sorted({"antenna", "user"} | {"band", "re_im"}.intersection(names)):
        raise ValueError(
            f"axes must be a string such as 'antenna,user,draw', not {axes!r}: name antenna and "
            "user once each, band at most once for OFDM, and call the other axes draw"
        )
    return names


def _suggestion(stored: Stored) -> str:
    """Axes that fit: a small matrix, best with a power of two as its longer side, and draws."""
    shape, names = stored.shape, ["draw"] * len(stored.shape)
    if not stored.is_complex and len(shape) > 2 and 2 in (shape[0], shape[-1]):
        names[-1 if shape[-1] == 2 else 0] = "re_im"

    def oddness(axes: tuple[int, int]) -> tuple[int, ...]:
        n, k = shape[axes[0]], shape[axes[1]]
        return n < k, n > 256, n.bit_count() > 1, shape[0] == 1 and 0 in axes, n * k

    free = [axis for axis, name in enumerate(names) if name == "draw"]
    antenna, user = min(itertools.permutations(free, 2), key=oddness)
    names[antenna], names[user] = "antenna", "user"
    return f"axes={','.join(names)!r} if it has {shape[antenna]} antennas and {shape[user]} users"


def _arrange(name: str, stored: Stored, axes: str | None, is_mat: bool) -> Complex:
    """Check the shape against `axes` and the limits, and only then read the array."""
    shape = stored.shape
    if isinstance(stored.read, str) or 0 in shape:
        raise ValueError(f"{name} is {stored.read if isinstance(stored.read, str) else 'empty'}")
    if axes is None and len(shape) > 2:
        raise ValueError(f"{name} has shape {shape}: name its axes, as in {_suggestion(stored)}")
    names = _axis_names("antenna,user" if axes is None else axes)
    if 0 < len(stored.full_shape) <= len(names):
        shape = stored.full_shape
    if len(shape) > len(names) and sum(n != 1 for n in shape) == len(names):
        shape = tuple(n for n in shape if n != 1)
    elif is_mat or len(shape) < 2 or len(shape) > len(names):  # MATLAB drops trailing axes of 1
        shape = (shape + (1,) * len(names))[: len(names)]
    if len(shape) != len(names) or math.prod(shape) != math.prod(stored.shape):
        raise ValueError(f"{name} has shape {stored.shape}, but axes names {len(names)} axes")
    size = dict(zip(names, shape, strict=True))
    if size["antenna"] > check.MAX_ANTENNAS:
        raise ValueError(
            f"{name} {shape} would have {size['antenna']} antennas, above the limit of "
            f"{check.MAX_ANTENNAS}: name that axis user or draw, as in axes='user,antenna'"
        )
    if "re_im" in size and (size["re_im"] != 2 or stored.is_complex):
        raise ValueError(f"re_im needs a real array and an axis of length 2, not {name} {shape}")
    order = sorted(range(len(names)), key=lambda axis: AXES.index(names[axis]))
    H = read(name, stored).reshape(shape).transpose(order)
    H = H[..., 0] + 1j * H[..., 1] if "re_im" in size else H
    return check.numbers(name, np.array(H, complex, order="C"), complex)
