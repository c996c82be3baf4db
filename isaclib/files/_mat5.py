"""MATLAB files up to v7, which all have the layout called version 5.

SciPy trusts the sizes and types that such a file declares, so a damaged one can exhaust the memory
or crash the interpreter. It also rounds complex int32 to single precision. Hence this reader.
"""

import io
import math
import struct
import zlib
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import BinaryIO

import numpy as np

from . import _stored

MATRIX, COMPRESSED = 14, 15  # types of element
DTYPES = {1: "b", 2: "B", 3: "h", 4: "H", 5: "i", 6: "I", 7: "f", 9: "d", 12: "q", 13: "Q"}
CELL, STRUCT, SPARSE, NUMERIC, OPAQUE = 1, 2, 5, range(6, 16), 17  # classes of matrix
LOGICAL, COMPLEX = 0x200, 0x800  # its flags
PEEK = 1024  # bytes that hold a matrix's flags, shape and name


class Reader:
    """An open file: a header, then one matrix element for each variable."""

    def __init__(self, file: BinaryIO) -> None:
        self.file, self.bytes = file, 0
        self.order = "<" if file.read(128).endswith(b"IM") else ">"

    def root(self) -> _stored.Branch:
        """The variables, found from their first bytes."""
        variables: dict = {}
        at, end = 128, self.file.seek(0, io.SEEK_END)
        while at < end:
            self.file.seek(at)
            kind, size = struct.unpack(self.order + "II", self.file.read(8))
            if kind not in (MATRIX, COMPRESSED) or at + 8 + size > end:
                raise EOFError(f"no whole variable at byte {at}")
            self.file.seek(at + 8 if kind == COMPRESSED else at)
            peek = self.file.read(min(size, 4 * PEEK) + 8)
            peek = zlib.decompressobj().decompress(peek, PEEK) if kind == COMPRESSED else peek
            declared, start = struct.unpack_from(self.order + "II", peek)[1], memoryview(peek)[8:]
            body = cache(partial(self._body, at + 8, size, declared, kind == COMPRESSED))
            variables[self._open(start)[2]] = partial(self._node, start, body)
            at += 8 + size
        variables.pop("", None)  # the workspace of any objects
        return _stored.group(variables)

    def _body(self, at: int, size: int, declared: int, compressed: bool) -> memoryview:
        """A variable's bytes after its tag."""
        self.bytes += max(size, declared)
        _stored.require_room(self.bytes)
        self.file.seek(at)
        if not compressed:
            return memoryview(self.file.read(size))
        stream = zlib.decompressobj()
        data = stream.decompress(self.file.read(size), declared + 9)
        if not stream.eof or len(data) > declared + 8:
            raise EOFError(f"a variable does not unpack to the {declared} bytes that it declares")
        return memoryview(data)[8:]

    def _elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        while data:
            kind, size = struct.unpack_from(self.order + "II", data)
            # Up to four bytes of data share eight with their type and size.
            start, kind, size = (4, kind & 0xFFFF, kind >> 16) if kind >> 16 else (8, kind, size)
            yield kind, data[start : start + size]
            data = data[(start + size + 7) // 8 * 8 :]

    def _open(self, body: memoryview) -> tuple[int, tuple[int, ...], str, Iterator]:
        """A matrix's flags, shape and name, and the elements that follow them."""
        rest = self._elements(body)
        flags = struct.unpack_from(self.order + "I", next(rest)[1])[0]
        sizes = b"" if flags & 0xFF == OPAQUE else next(rest)[1][:PEEK]
        shape = struct.unpack(f"{self.order}{len(sizes) // 4}I", sizes)
        return flags, shape, bytes(next(rest)[1]).decode("latin-1"), rest

    def _node(self, start: memoryview, body: Callable[[], memoryview]) -> _stored.Node:
        """The matrix that begins with `start`. Only a cell or a struct is unpacked for this."""
        if not start:
            return _stored.EMPTY
        flags, shape, *_ = self._open(start)
        if (kind := flags & 0xFF) in (CELL, STRUCT):
            return self._branch(body())
        if flags & LOGICAL or kind not in (SPARSE, *NUMERIC):
            return _stored.NOT_NUMBERS
        read = _stored.SPARSE if kind == SPARSE else partial(self._numbers, body)
        return _stored.Stored(shape, bool(flags & COMPLEX), read)

    def _branch(self, body: memoryview) -> _stored.Node:
        """A cell or struct array: the names of any fields, then each field of each item."""
        flags, shape, _, rest = self._open(body)
        fields = [""]
        if flags & 0xFF == STRUCT:
            width = max(struct.unpack(self.order + "I", next(rest)[1])[0], 1)
            names = bytes(next(rest)[1]).decode("latin-1")
            _stored.require_few(len(names) // width)
            fields = [names[at : at + width].split("\0")[0] for at in range(0, len(names), width)]
        count = min(math.prod(shape) * len(fields), _stored.MAX_ARRAYS + 1)
        items = [next(rest)[1] for _ in range(count)]
        _stored.require_few(count)
        columns = {field: items[n :: len(fields)] for n, field in enumerate(fields)}

        def child(number: int, field: str) -> _stored.Node:
            data = columns[field][number] if field in columns else None
            return None if data is None else self._node(data, lambda: data)

        bracket = "{" if flags & 0xFF == CELL else "("
        return _stored.Branch(child, fields, shape, bracket) if items else _stored.EMPTY

    def _numbers(self, body: Callable[[], memoryview]) -> np.ndarray:
        """A numeric matrix. Each part has its own type: MATLAB packs whole numbers as integers."""
        flags, shape, _, rest = self._open(body())
        parts = []
        for kind, data in [next(rest) for _ in range(2 if flags & COMPLEX else 1)]:
            dtype = np.dtype(self.order + DTYPES[kind])
            if len(data) != dtype.itemsize * math.prod(shape):
                raise EOFError(f"an array's data do not fill its shape {shape}")
            parts.append(np.frombuffer(data, dtype).reshape(shape, order="F"))
        return parts[0] + 1j * parts[1] if flags & COMPLEX else parts[0]
