"""Recognise a file, list its arrays, and turn whatever goes wrong into an error that names it."""

import io
import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import IO, BinaryIO

import numpy as np
from numpy.lib import format as npy

from .._extras import require
from . import _hdf5, _mat5, _stored
from ._stored import Contents, Stored

HDF5 = b"\x89HDF\r\n\x1a\n"


@contextmanager
def opened(path: Path, wanted: set[str] | None = None) -> Iterator[Contents]:
    """The contents of a file, or at least its variables `wanted`. Read them inside the block."""
    with path.open("rb") as file, ExitStack() as stack:
        try:
            with np.errstate(invalid="ignore", over="ignore"):  # callers look for NaN themselves
                yield _contents(file, path.suffix.lower(), wanted, stack)
        except ImportError:
            raise
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from error
        except MemoryError as error:
            raise ValueError(f"{path}: it needs more memory than is free") from error
        except Exception as error:  # the parsers beneath us fail in a dozen ways on a bad file
            cause = str(error) or "data are missing"
            raise ValueError(f"{path}: it is truncated or damaged ({cause})") from error


def _contents(file: BinaryIO, suffix: str, wanted: set[str] | None, stack: ExitStack) -> Contents:
    head = file.read(520)
    file.seek(0)
    if suffix not in (".mat", ".npy", ".npz"):
        raise ValueError("its name must end in .mat, .npy or .npz")
    if not head:
        raise ValueError("the file is empty")
    if head.startswith((b"# Created by Octave", b"# name:", b"Octave-1-")):
        raise ValueError("it is in Octave's own format: save it again with save -v7")
    is_hdf5 = head.startswith((HDF5, b"MATLAB 7.3")) or head[512:] == HDF5
    matches = {
        ".npy": head.startswith(npy.MAGIC_PREFIX),
        ".npz": head.startswith(b"PK"),
        ".mat": is_hdf5 or head[124:128] in (b"\0\1IM", b"\1\0MI"),
    }
    actual = next((name for name, match in matches.items() if match), None)
    if actual is None:
        cure = "save -v7" if suffix == ".mat" else "np.save or np.savez"
        raise ValueError(f"it is truncated, or not a {suffix} file: write it with {cure}")
    if actual != suffix:
        raise ValueError(f"it is named {suffix}, but holds a {actual} file: rename it")
    if suffix == ".npy":
        return {"the array": _npy(lambda: nullcontext(file), file.seek(0, io.SEEK_END))}
    if suffix == ".npz":
        archive = stack.enter_context(zipfile.ZipFile(file))
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members):
            raise ValueError("it is not compressed as NumPy does it: write it with np.savez")
        return {m.filename[:-4]: _npy(partial(archive.open, m), m.file_size) for m in members}
    if is_hdf5:
        return _hdf5.Reader(stack.enter_context(require("h5py", "mat").File(file))).contents(wanted)
    return _mat5.Reader(file).contents(wanted)


def _npy(open_: Callable[[], AbstractContextManager[IO[bytes]]], size: int) -> Stored:
    """Describe the .npy file of `size` bytes that `open_` gives."""
    with open_() as file:
        file.seek(0)
        head = io.BytesIO(file.read(2**14))
    try:
        first = npy.read_magic(head) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(head)
    except ValueError as error:
        raise EOFError("an array's header is unreadable") from error
    if dtype.hasobject:
        return Stored(shape, True, "pickled, perhaps a ragged list or a dict: save a plain array")
    if size != head.tell() + math.prod(shape) * dtype.itemsize:
        raise EOFError(f"an array's data do not match its shape {shape}")

    def read() -> np.ndarray:
        with open_() as file:
            file.seek(0)
            return npy.read_array(file, allow_pickle=False)

    return Stored(shape, dtype.kind == "c", read) if dtype.kind in "iufc" else _stored.NOT_NUMBERS
