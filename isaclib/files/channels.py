"""Channels from .mat, .npy, .npz and HDF5 files."""

import itertools
import math
import os
import re
import warnings
from pathlib import Path

import numpy as np

from .. import _checks as check
from .._types import Complex
from ._formats import opened
from ._names import PLUS, is_part, listing, only_candidate, pair
from ._stored import INDEX, Stored, read

AXES = ("draw", "antenna", "user", "re_im")  # in the order that they are put in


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
        and "re_im" is an axis that holds the real and the imaginary part.
    conjugate : bool
        User k receives hₖᴴx. Many tools store the rows hₖᴴ, so that y = Hx: read those with
        `axes="user,antenna", conjugate=True`. Nothing in a file shows which it holds, and a design
        for the conjugate of H scores well and serves nobody.

    Returns
    -------
    H : ndarray, shape (..., Nt, K)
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
    keys = _keys(key, is_hdf5=path.suffix.lower() in (".h5", ".hdf5"))
    H = None
    with opened(path, keys) as found:
        if all(name in found for name in keys):
            name = PLUS.join(keys) or only_candidate(found)
            stored = found[name] if name in found else pair(found, *name.split(PLUS, 1))
            H = _arrange(name, stored, axes, is_mat=path.suffix.lower() == ".mat")
    if H is None:
        with opened(path) as found:
            hint = " (items are C{1} or s(1).h, counted from 1)" * bool(set("{([") & set(str(key)))
            raise ValueError(f"it has no array {key!r}{hint}. It holds {listing(found)}")
    label = path.stem if path.suffix.lower() == ".npy" else name
    if not stored.is_complex and H.size == math.prod(stored.shape) and is_part(label):
        warnings.warn(
            f"{path}: {label} is real, and named like one part of a complex channel. Join a real "
            "and an imaginary part with key='A+1j*B', or save the complex array",
            RuntimeWarning,
            stacklevel=2,
        )
    return np.conjugate(H, out=H) if conjugate else H


def _keys(key: str | None, is_hdf5: bool) -> list[str]:
    """The names in `key`, spelt as the readers list them: none, one, or two parts."""
    if not isinstance(key, str | None):
        raise ValueError(f"key must be the name of an array, such as 'H', not {key!r}")
    key = re.sub(r"[{(][\d, ]+[})]", lambda index: index[0].replace(" ", ""), key or "")
    if "," in re.sub(INDEX, "", key):
        cure = "slice the result instead" if ":" in key else f"pass {key!r} as axes="
        raise ValueError(f"key must be the name of an array: {cure}")
    keys = re.split(r"\s*\+\s*1[ij]\s*\*\s*", key, maxsplit=1) if key else []
    return [name.strip("/").replace("/", ".") for name in keys] if is_hdf5 else keys


def _axis_names(axes: str) -> list[str]:
    words = axes.lower().replace(",", " ").split() if isinstance(axes, str) else []
    names = [word.removesuffix("s") for word in words]
    once = [name for name in names if name != "draw"]
    if sorted(once) not in (["antenna", "user"], ["antenna", "re_im", "user"]):
        raise ValueError(
            f"axes must be a string such as 'antenna,user,draw', not {axes!r}: name antenna and "
            "user once each, and call the other axes draw"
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
        raise ValueError(
            f"{name} has shape {shape}: name its axes in order, as in {_suggestion(stored)}"
        )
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
        raise ValueError(
            f"re_im must be an axis of length 2 in a real array, unlike {name} {shape}"
        )
    order = sorted(range(len(names)), key=lambda axis: AXES.index(names[axis]))
    H = read(name, stored).reshape(shape).transpose(order)
    H = H[..., 0] + 1j * H[..., 1] if "re_im" in size else H
    return check.numbers(name, np.array(H, complex, order="C"), complex)
