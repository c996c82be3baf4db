"""Recognise a file, list its arrays, and turn whatever goes wrong into an error that names it."""

import io
import math
import re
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
SUFFIXES = (".mat", ".npy", ".npz", ".h5", ".hdf5")
AGAIN = "save it again with save -v7"
FOREIGN = {  # how other files begin, and what they are
    rb"# Created by Octave|# name:|Octave-1-": f"in Octave's own format: {AGAIN}",
    rb"\x1f\x8b": f"compressed with gzip, as by Octave's save -zip: unpack it, or {AGAIN}",
    rb"BZh|\xfd7zXZ|7z\xbc\xaf|Rar!": "a compressed archive: unpack it",
    # Five integers in either byte order: type, rows, columns, whether complex, length of the name.
    rb"[\0-4]\0{3}.{8}[\0\1]\0{3}[\2-@]\0{3}[A-z]|\0\0[\3\4].{9}\0{3}[\0\1]\0{3}[\2-@][A-z]": (
        f"in the format of MATLAB's save -v4: {AGAIN}"
    ),
    rb"version https://git-lfs": "a Git LFS pointer: fetch the data with git lfs pull",
    rb"(?i:\s*<(!doctype )?html)": "a web page: download the file itself",
    rb"\x80[\2-\5]": "a pickle, which is never opened: write the array with np.save",
}


@contextmanager
def opened(path: Path, keys: list[str] | None = None) -> Iterator[Contents]:
    """The contents of a file, or at least its arrays `keys`. Read them inside the block."""
    with path.open("rb") as file, ExitStack() as stack:
        try:
            with np.errstate(invalid="ignore", over="ignore"):  # callers look for NaN themselves
                yield _contents(file, path, keys or [], stack)
        except (ImportError, Warning):
            raise
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from error
        except MemoryError as error:
            raise ValueError(f"{path}: it needs more memory than is free") from error
        except Exception as error:  # the parsers beneath us fail in a dozen ways on a bad file
            cause = str(error) or "data are missing"
            raise ValueError(f"{path}: it is truncated or damaged ({cause})") from error


def _format(head: bytes, path: Path) -> str:
    """The suffix of a file that begins with `head`, if its name agrees. Else say what it is."""
    suffix = path.suffix.lower().replace(".hdf5", ".h5")
    if not head:
        raise ValueError("the file is empty")
    is_hdf5 = HDF5 in (head[:8], head[512:])
    matches = {
        ".npy": head.startswith(npy.MAGIC_PREFIX),
        ".npz": head.startswith(b"PK"),
        ".mat": head[124:128] in (b"\0\1IM", b"\1\0MI", b"\0\2IM")
        or (is_hdf5 and suffix == ".mat"),
        ".h5": is_hdf5,
    }
    actual = next((name for name, match in matches.items() if match), None)
    if actual == suffix:
        return suffix
    if actual == ".npz" and b".npy" not in head:
        raise ValueError("it is a zip archive, but not NumPy's: unpack it, or use what wrote it")
    names = f"its name must end in {', '.join(SUFFIXES[:-1])} or {SUFFIXES[-1]}"
    if actual:
        cause = f"it is named {suffix}" if suffix in SUFFIXES else names
        raise ValueError(f"{cause}, but it holds a {actual} file: rename it")
    for start, what in FOREIGN.items():
        if re.match(start, head, re.DOTALL):
            raise ValueError(f"it is {what}")
    if suffix in (".csv", ".tsv", ".txt") or re.fullmatch(rb"[-+.,;()\d\seEij]+", head):
        cause = "it is text, as from save -ascii" if suffix in SUFFIXES else names
        raise ValueError(f"{cause}. NumPy reads a table of numbers: {_loadtxt(head, path)}")
    if suffix not in SUFFIXES:
        raise ValueError(names)
    cure = {".mat": "save -v7", ".h5": "h5py"}.get(suffix, "np.save or np.savez")
    raise ValueError(f"it is truncated, or not a {suffix} file: write it with {cure}")


def _loadtxt(head: bytes, path: Path) -> str:
    """A line of code that reads this table, where a number may be written 1+2i."""
    delimiter = next((mark for mark in ";\t," if mark.encode() in head), None)
    encoding = "utf-16" if head[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    text = "s.replace('i', 'j').replace(' ', '')" + ".replace(',', '.')" * (delimiter == ";")
    return (
        f"H = np.loadtxt({str(path)!r}, complex, delimiter={delimiter!r}, ndmin=2, "
        f"quotechar='\"', encoding={encoding!r}, converters=lambda s: complex({text}))"
    )


def _contents(file: BinaryIO, path: Path, keys: list[str], stack: ExitStack) -> Contents:
    head = file.read(520)
    file.seek(0)
    suffix = _format(head, path)
    if suffix == ".npy":
        return {"the array": _npy(lambda: nullcontext(file), file.seek(0, io.SEEK_END))}
    if suffix == ".npz":
        archive = stack.enter_context(zipfile.ZipFile(file))
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members):
            raise ValueError("it is not compressed as NumPy does it: write it with np.savez")
        return {m.filename[:-4]: _npy(partial(archive.open, m), m.file_size) for m in members}
    if HDF5 in (head[:8], head[512:]) or head.startswith(b"MATLAB 7.3"):
        hdf5 = stack.enter_context(require("h5py", "mat").File(file))
        return _hdf5.Reader(hdf5, keys, matlab=suffix == ".mat").contents()
    return _mat5.Reader(file, keys).contents()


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
