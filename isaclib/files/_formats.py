"""Recognise a file, open its tree of arrays, and name the file in whatever goes wrong."""

import io
import math
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from .._extras import require
from . import _hdf5, _mat5, _stored

HDF5 = b"\x89HDF\r\n\x1a\n"
VERSION_5, VERSION_7_3 = (b"\0\1IM", b"\1\0MI"), b"\0\2IM"  # how the header of a .mat file ends
SUFFIXES = (".mat", ".npy", ".npz", ".h5", ".hdf5")
AGAIN = "save it again with save -v7"
FOREIGN = {  # how other files begin, and what they are
    rb"\Z": "empty",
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
def opened(path: Path) -> Iterator[_stored.Branch]:
    """The tree of a file's arrays. Read them inside the block."""
    # NaN and overflow are no news: callers look for them.
    with path.open("rb") as file, np.errstate(invalid="ignore", over="ignore"):
        try:
            head, size = file.read(520), file.seek(0, io.SEEK_END)
            starts = [0, *(2**n for n in range(9, size.bit_length()))]  # after any user block
            is_hdf5 = HDF5 in (file.read(8) for _ in map(file.seek, starts))
            suffix = _format(head, path, is_hdf5)
            file.seek(0)
            if suffix == ".npy":
                yield _stored.group({"the array": lambda: _npy(lambda: path.open("rb"), size)})
            elif suffix == ".npz":
                with zipfile.ZipFile(file) as archive:
                    infos = [info for info in archive.infolist() if info.filename.endswith(".npy")]
                    yield _stored.group({i.filename[:-4]: partial(_npz, archive, i) for i in infos})
            elif suffix == ".mat" and head[124:128] in VERSION_5:
                yield _mat5.Reader(file).root()
            else:
                with require("h5py", "mat").File(file) as hdf5:
                    yield _hdf5.Reader(hdf5, matlab=suffix == ".mat").root()
        except (ImportError, Warning):
            raise
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from error
        except MemoryError as error:
            raise ValueError(f"{path}: it needs more memory than is free") from error
        except Exception as error:  # the parsers beneath us fail in a dozen ways on a bad file
            cause = str(error) or "data are missing"
            raise ValueError(f"{path}: it is truncated or damaged ({cause})") from error


def _format(head: bytes, path: Path, is_hdf5: bool) -> str:
    """The suffix of a file that begins with `head`, if its name agrees. Else say what it is."""
    suffix = path.suffix.lower().replace(".hdf5", ".h5")
    matches = {
        ".npy": head.startswith(npy.MAGIC_PREFIX),
        ".npz": head.startswith(b"PK"),
        ".mat": head[124:128] in (*VERSION_5, VERSION_7_3) or (is_hdf5 and suffix == ".mat"),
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
    comments = "#" if b"# " in head else None  # else a row that begins with #N/A would be skipped
    text = "s.replace('i', 'j').replace(' ', '')" + ".replace(',', '.')" * (delimiter == ";")
    return (
        f"H = np.loadtxt({str(path)!r}, complex, {comments=}, {delimiter=}, ndmin=2, "
        f"quotechar='\"', {encoding=}, converters=lambda s: complex({text}))"
    )


def _npz(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> _stored.Stored:
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("it is not compressed as NumPy does it: write it with np.savez")
    return _npy(partial(archive.open, member), member.file_size)


def _npy(open_: Callable[[], IO[bytes]], size: int) -> _stored.Stored:
    """Describe the .npy file of `size` bytes that `open_` gives."""
    with open_() as file:
        head = io.BytesIO(file.read(2**14))
    try:
        first = npy.read_magic(head) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(head)
    except ValueError as error:
        raise EOFError("an array's header is unreadable") from error
    if dtype.hasobject:
        return _stored.Stored(shape, True, "pickled, perhaps a ragged list: save a plain array")
    if size != head.tell() + math.prod(shape) * dtype.itemsize:
        raise EOFError(f"an array's data do not match its shape {shape}")

    def load() -> np.ndarray:
        with open_() as file:
            return npy.read_array(file, allow_pickle=False)

    return _stored.describe(shape, dtype, load)
