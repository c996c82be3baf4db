"""HDF5 files: plain ones, and MATLAB's v7.3, which has each array's axes reversed."""

import math
import zlib
from functools import cache, partial
from typing import Any

import numpy as np

from .._extras import require
from . import _stored
from ._stored import Branch, Node, Stored

DEFLATE, SHUFFLE, CHECKSUM = 1, 2, 3
OUTSIDE = Stored((), True, "a link to data elsewhere, which is not followed: save the data")


class Reader:
    """An open h5py file. Structs are groups, and cells are arrays of references."""

    def __init__(self, file: Any, matlab: bool) -> None:
        self.file, self.matlab, self.h5py = file, matlab, require("h5py", "mat")

    def root(self) -> Branch:
        """The variables, to be listed once. MATLAB keeps the items of cells under #refs#."""
        names = (name for name in self.file if not name.startswith("#"))
        return Branch(lambda _, name: self._node(self._member(self.file, name)), names)

    def _member(self, group: Any, name: str) -> Any:
        """The h5py object of that name, or `OUTSIDE`, or None. A path could pass through links."""
        if "/" in name or name == "." or (link := group.get(name, getlink=True)) is None:
            return None
        return group[name] if isinstance(link, self.h5py.HardLink) else OUTSIDE

    def _node(self, node: Any) -> Node:
        if not isinstance(node, self.h5py.HLObject):
            return node
        attrs, is_array = node.attrs, isinstance(node, self.h5py.Dataset)
        kind = np.array(attrs.get("MATLAB_class", ""), "S").item()
        is_marked = kind or (is_array and node.dtype.names == ("real", "imag"))
        if "OCTAVE_NEW_FORMAT" in attrs:  # Octave 7 writes zeros there for complex singles
            raise ValueError("it is in Octave's -hdf5 format: save it again with save -v7")
        if self.matlab and not (is_marked or self.file.userblock_size == 512):
            raise ValueError("it is HDF5, but not MATLAB's: rename it to end in .h5")
        if kind in (b"char", b"logical") or "MATLAB_object_decode" in attrs:
            return _stored.NOT_NUMBERS
        if attrs.get("MATLAB_empty") or (is_array and node.size == 0):
            return _stored.EMPTY
        if "MATLAB_sparse" in attrs:
            return Stored((), True, _stored.SPARSE)
        if isinstance(node, self.h5py.Group):
            return self._struct(node)
        if not is_array or node.shape is None:
            return _stored.NOT_NUMBERS
        if node.is_virtual or node.external:
            return OUTSIDE
        # An element such as double[2] adds its own axes, as h5py does on reading.
        shape = (node.shape + node.dtype.shape)[:: -1 if self.matlab else 1]
        if self.h5py.check_ref_dtype(node.dtype) is not self.h5py.Reference:
            return _stored.describe(shape, node.dtype.base, partial(self._read, node.ref))
        _stored.require_few(node.size)
        refs = self._read(node.ref).ravel("F")

        def item(number: int, _: str) -> Node:
            return self._node(self.file[refs[number]]) if refs[number] else _stored.EMPTY

        return Branch(item, (), shape, "(" if self.matlab and not kind else "{")

    def _struct(self, group: Any) -> Branch:
        """MATLAB stores a struct array field by field, each like a cell array that has no class."""
        field: Any = cache(lambda name: self._node(self._member(group, name)))
        name = next(iter(group), ".") if self.matlab else "."
        first = field(name) if isinstance(self._member(group, name), self.h5py.Dataset) else None
        if isinstance(first, Branch) and first.bracket == "(":
            return Branch(lambda n, f: field(f) and field(f).child(n, ""), [*group], *first[2:])
        return Branch(lambda _, f: field(f), group, (1, 1), "(" if self.matlab else "")

    def _read(self, reference: Any) -> np.ndarray:
        node = self.file[reference]
        _stored.require_room(node.nbytes)
        if node.chunks:
            _check_chunks(node)
        return np.asarray(node[()]).T if self.matlab else np.asarray(node[()])


def _check_chunks(node: Any) -> None:
    """HDF5 unpacks a chunk to whatever size it turns out to have, so try each one first."""
    layout = node.id.get_create_plist()
    filters = [layout.get_filter(n)[0] for n in range(layout.get_nfilters())]
    if [f for f in filters if f != CHECKSUM] not in ([], [SHUFFLE], [DEFLATE], [SHUFFLE, DEFLATE]):
        raise ValueError(f"{node.name} has a filter that cannot be checked: compress it with gzip")
    size = math.prod(node.chunks) * node.id.get_type().get_size()
    _stored.require_room(size)
    chunks: list[Any] = []
    node.id.chunk_iter(chunks.append)
    for chunk in chunks:
        _stored.require_room(chunk.size)
        skipped, data = node.id.read_direct_chunk(chunk.chunk_offset)
        for step in reversed([f for n, f in enumerate(filters) if not skipped >> n & 1]):
            if step == DEFLATE:
                data = zlib.decompressobj().decompress(data, size + 4 * len(filters) + 1)
            data = data[:-4] if step == CHECKSUM else data
        if len(data) != size:
            raise EOFError(f"a chunk does not unpack to the {size} bytes that it declares")
