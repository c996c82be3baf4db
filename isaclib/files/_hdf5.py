"""HDF5 files: plain ones, and MATLAB's v7.3, which has each array's axes reversed."""

import math
import re
import zlib
from functools import partial
from typing import Any

import numpy as np

from .._extras import require
from . import _stored
from ._stored import Contents, Stored

DEFLATE, SHUFFLE, CHECKSUM = 1, 2, 3
OUTSIDE = {"": Stored((), True, "a link to data elsewhere, which is not followed: save the data")}


class Reader:
    """An open h5py file. Structs are groups, and cells are arrays of references."""

    def __init__(self, file: Any, keys: list[str], matlab: bool) -> None:
        self.file, self.keys, self.matlab = file, keys, matlab
        self.h5py, self.arrays = require("h5py", "mat"), 0

    def contents(self) -> Contents:
        """Describe the variables that are wanted."""
        found: Contents = {}
        for name in self.file:
            if not name.startswith("#") and _stored.is_wanted(name, self.keys):
                found |= _stored.prefixed(name, self._member(self.file, name, 0))
        return found

    def _member(self, group: Any, name: str, depth: int) -> Contents:
        if not isinstance(group.get(name, getlink=True), self.h5py.HardLink):
            return OUTSIDE
        return self._walk(group[name], depth + 1)

    def _walk(self, node: Any, depth: int) -> Contents:
        self.arrays += 1
        _stored.require_few(self.arrays, depth)
        attrs = node.attrs
        kind = np.array(attrs.get("MATLAB_class", ""), "S").item()
        fields = node.dtype.names if isinstance(node, self.h5py.Dataset) else None
        if "OCTAVE_NEW_FORMAT" in attrs:  # Octave 7 writes zeros there for complex singles
            raise ValueError("it is in Octave's -hdf5 format: save it again with save -v7")
        if self.matlab and not (self.file.userblock_size or kind or fields == ("real", "imag")):
            raise ValueError("it is HDF5, but not MATLAB's: rename it to end in .h5")
        if kind in (b"char", b"logical") or "MATLAB_object_decode" in attrs:
            return {"": _stored.NOT_NUMBERS}
        if attrs.get("MATLAB_empty"):
            return {"": Stored((0, 0), False, "empty")}
        if "MATLAB_sparse" in attrs:
            return {"": Stored((), True, _stored.SPARSE)}
        if isinstance(node, self.h5py.Group):
            found: Contents = {}
            for name in node:
                for rest, stored in self._member(node, name, depth).items():
                    # A struct array is stored field by field, but its index precedes the field.
                    index, rest = re.findall(r"(?s)^(\([\d,]+\))?(.*)", rest)[0]
                    found[f"{index}.{name}{rest}"] = stored
            return found
        if not isinstance(node, self.h5py.Dataset) or node.shape is None:
            return {"": _stored.NOT_NUMBERS}
        if node.is_virtual or node.external:
            return OUTSIDE
        shape, dtype = node.shape[::-1] if self.matlab else node.shape, node.dtype
        if self.h5py.check_ref_dtype(dtype) is self.h5py.Reference:
            _stored.require_few(self.arrays + node.size, depth)
            items = [self._walk(self.file[ref], depth + 1) for ref in self._read(node.ref).T.flat]
            bracket = "(" if self.matlab and not kind else "{"
            return _stored.stack(shape, items, bracket, self.keys)
        named = tuple(field.lower() for field in fields or ()) in _stored.PARTS
        pair = named and {dtype[0].kind, dtype[1].kind} <= set("iuf")
        if pair or dtype.kind in "iufc":
            return {"": Stored(shape, pair or dtype.kind == "c", partial(self._read, node.ref))}
        return {"": _stored.NOT_NUMBERS}

    def _read(self, reference: Any) -> np.ndarray:
        node = self.file[reference]
        _stored.require_room(node.nbytes)
        if node.chunks:
            _check_chunks(node)
        array = np.asarray(node[()])
        if parts := array.dtype.names:
            array = array[parts[0]] + 1j * array[parts[1]]
        return array.T if self.matlab else array


def _check_chunks(node: Any) -> None:
    """HDF5 unpacks a chunk to whatever size it turns out to have, so try each one first."""
    layout = node.id.get_create_plist()
    filters = [layout.get_filter(n)[0] for n in range(layout.get_nfilters())]
    if filters != [known for known in (SHUFFLE, DEFLATE, CHECKSUM) if known in filters]:
        raise ValueError(f"{node.name} has a filter that cannot be checked: compress it with gzip")
    size = math.prod(node.chunks) * node.id.get_type().get_size()
    _stored.require_room(size)
    chunks: list[Any] = []
    node.id.chunk_iter(chunks.append)
    for chunk in chunks:
        _stored.require_room(chunk.size)
        skipped, data = node.id.read_direct_chunk(chunk.chunk_offset)
        data = data[:-4] if CHECKSUM in filters else data
        if DEFLATE in filters and not skipped >> filters.index(DEFLATE) & 1:
            data = zlib.decompressobj().decompress(data, size + 1)
        if len(data) != size:
            raise EOFError(f"a chunk does not unpack to the {size} bytes that it declares")
