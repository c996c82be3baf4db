"""Channels from .mat, .npy and .npz files."""

import itertools
import math
import os
import re
from pathlib import Path

import numpy as np

from .. import _checks as check
from .._checks import Complex
from ._formats import opened
from ._stored import Contents, Stored, read

AXES = ("draw", "antenna", "user", "re_im")  # in the order that they are put in
PLUS = "+1j*"  # joins the names of a real and an imaginary part
PARTS = {"real": "imag", "Real": "Imag", "re": "im", "Re": "Im", "r": "i"}  # words in such names


def load_channels(
    path: str | os.PathLike[str],
    key: str | None = None,
    axes: str | None = None,
    conjugate: bool = False,
) -> Complex:
    """Read channels H (..., Nt, K) from a .mat, .npy or .npz file, as complex doubles.

    `key` names the array if several could be meant: "H", a struct's field "sim.H", or two real
    arrays "A+1j*B". `axes` gives their order as MATLAB or NumPy shows it, such as
    "antenna,user,draw". A matrix is "antenna,user" by default; more axes are never guessed. "draw"
    may be repeated, and "re_im" is an axis that holds the real and the imaginary part.

    User k receives hₖᴴx. Many tools store the rows hₖᴴ, so that y = Hx: read those with
    `axes="user,antenna", conjugate=True`. Nothing in a file shows which it holds, and a design for
    the conjugate of H scores well and serves nobody.
    """
    path = Path(path)
    if not isinstance(key, str | None):
        raise ValueError(f"key must be the name of an array, such as 'H', not {key!r}")
    if key and "," in key:
        raise ValueError(f"key must be the name of an array: pass {key!r} as axes=")
    key = re.sub(r"\s*\+\s*1[ij]\s*\*\s*", PLUS, key) if key else None
    with opened(path, {name.split(".")[0] for name in key.split(PLUS)} if key else None) as found:
        if key is None or all(name in found for name in key.split(PLUS, 1)):
            name = key or _only_candidate(found)
            stored = found[name] if name in found else _pair(found, *name.split(PLUS, 1))
            H = _arrange(name, stored, axes, is_mat=path.suffix.lower() == ".mat")
            return np.conjugate(H, out=H) if conjugate else H
    with opened(path) as found:
        raise ValueError(f"it has no array {key!r}. It holds {_listing(found)}")


def _listing(found: Contents) -> str:
    rows = [
        f"{name} ({s.read})" if isinstance(s.read, str) else f"{name} {s.shape}"
        for name, s in sorted(found.items(), key=lambda item: not item[1].is_complex)[:20]
    ]
    return "; ".join(rows + ["..."] * (len(found) > 20)) or "nothing"


def _only_candidate(found: Contents) -> str:
    """The one complex array, or failing that the one real array. Single numbers do not count."""
    if "isaclib_format" in found:
        raise ValueError("it holds a design, not channels: read it with load_design")
    if len(found) == 1:
        return next(iter(found))
    arrays = {
        name: s
        for name, s in found.items()
        if math.prod(s.shape) > 1 or (s.is_complex and isinstance(s.read, str))
    }
    for real, (this, that) in itertools.product(list(arrays), PARTS.items()):
        for imag in (that.join(real.rsplit(this, 1)), real.replace(this, that, 1)):
            both = [arrays[name][:2] for name in {real, imag} if name in arrays]
            if both == [(found[real].shape, False)] * 2:
                arrays[real + PLUS + imag] = _pair(found, real, imag)
                del arrays[real], arrays[imag]
    likely = {name: s for name, s in arrays.items() if s.is_complex}
    # A complex vector may be pilots or a steering vector, so it does not outrank a real matrix.
    if all(math.prod(s.shape) == max(s.shape, default=0) for s in likely.values()):
        likely |= {name: s for name, s in arrays.items() if math.prod(s.shape) > max(s.shape)}
    likely = likely or arrays
    if not likely:
        raise ValueError(f"it has no array of channels. It holds {_listing(found)}")
    if len(likely) > 1:
        raise ValueError(f"choose the channels with key=. Candidates: {_listing(likely)}")
    return next(iter(likely))


def _pair(found: Contents, real: str, imag: str) -> Stored:
    a, b = found[real], found[imag]
    if a.shape != b.shape or a.is_complex or b.is_complex:
        raise ValueError(f"{real} and {imag} must be real arrays of one shape")
    return Stored(a.shape, True, lambda: read(real, a) + 1j * read(imag, b))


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


def _arrange(name: str, stored: Stored, axes: str | None, is_mat: bool) -> Complex:
    """Check the shape against `axes` and the limits, and only then read the array."""
    shape = stored.shape
    if isinstance(stored.read, str) or 0 in shape:
        raise ValueError(f"{name} is {stored.read if isinstance(stored.read, str) else 'empty'}")
    if axes is None and len(shape) > 2:
        example = "antenna,user" + ",draw" * (len(shape) - 2)
        raise ValueError(
            f"{name} has shape {shape}: name its axes in order, as in axes={example!r}"
        )
    names = _axis_names("antenna,user" if axes is None else axes)
    if len(shape) > len(names) and sum(n != 1 for n in shape) == len(names):
        shape = tuple(n for n in shape if n != 1)
    elif is_mat or len(shape) < 2 or len(shape) > len(names):  # MATLAB drops trailing axes of 1
        shape = (shape + (1,) * len(names))[: len(names)]
    if len(shape) != len(names) or math.prod(shape) != math.prod(stored.shape):
        raise ValueError(f"{name} has shape {stored.shape}, but axes names {len(names)} axes")
    size = dict(zip(names, shape, strict=True))
    check.count(f"the number of antennas in {name}", size["antenna"], most=check.MAX_ANTENNAS)
    check.count(f"the number of users in {name}", size["user"], most=check.MAX_USERS)
    if "re_im" in size and (size["re_im"] != 2 or stored.is_complex):
        raise ValueError(
            f"re_im must be an axis of length 2 in a real array, unlike {name} {shape}"
        )
    order = sorted(range(len(names)), key=lambda axis: AXES.index(names[axis]))
    H = read(name, stored).reshape(shape).transpose(order)
    H = H[..., 0] + 1j * H[..., 1] if "re_im" in size else H
    return check.numbers(name, np.array(H, complex, order="C"), complex)
