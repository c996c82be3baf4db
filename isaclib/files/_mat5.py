"""MATLAB files up to v7, which all have the layout called version 5.

SciPy trusts the sizes and types that such a file declares, so a damaged one can exhaust the memory
or crash the interpreter. It also rounds complex int32 to single precision. Hence this reader.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from typing import BinaryIO

import numpy as np

from . import _stored
from ._stored import Contents, Stored

MATRIX, COMPRESSED = 14, 15  # types of element
DTYPES = {1: "b", 2: "B", 3: "h", 4: "H", 5: "i", 6: "I", 7: "f", 9: "d", 12: "q", 13: "Q"}
CELL, STRUCT, SPARSE, NUMERIC, OPAQUE = 1, 2, 5, range(6, 16), 17  # classes of matrix
LOGICAL, COMPLEX = 0x200, 0x800  # its flags
PEEK = 1024  # bytes that hold a matrix's flags, shape and name


class Reader:
    """An open file: a header, then one matrix element for each variable."""

    def __init__(self, file: BinaryIO, keys: list[str]) -> None:
        self.file, self.keys = file, keys
        self.order = "<" if file.read(128).endswith(b"IM") else ">"
        self.arrays = self.bytes = 0

    def contents(self) -> Contents:
        """Describe the variables that are wanted. Only cells and structs are unpacked for that."""
        found: Contents = {}
        at, end = 128, self.file.seek(0, io.SEEK_END)
        while at < end:
            self.file.seek(at)
            kind, size = struct.unpack(self.order + "II", self.file.read(8))
            if kind not in (MATRIX, COMPRESSED) or at + 8 + size > end:
                raise EOFError(f"no whole variable at byte {at}")
            body = partial(self._body, at, size, kind == COMPRESSED)
            start = body(peek=True)
            flags, shape, name, _ = self._open(start)
            if name and _stored.is_wanted(name, self.keys):
                if flags & 0xFF in NUMERIC and not flags & LOGICAL:
                    read = partial(lambda body: self._numbers(body()), body)
                    found[name] = Stored(shape, bool(flags & COMPLEX), read)
                else:
                    whole = body() if flags & 0xFF in (CELL, STRUCT) else start
                    found |= _stored.prefixed(name, self._walk(whole, 0))
            at += 8 + size
        return found

    def _body(self, at: int, size: int, compressed: bool, peek: bool = False) -> memoryview:
        """A variable's bytes after its tag, or only the first of them."""
        self.file.seek(at + 8 if compressed else at)
        start = self.file.read(min(size, 4 * PEEK) + 8)
        start = zlib.decompressobj().decompress(start, PEEK) if compressed else start
        if peek:
            return memoryview(start)[8:]
        declared = struct.unpack_from(self.order + "II", start)[1]
        self.bytes += max(size, declared)
        _stored.require_room(self.bytes)
        self.file.seek(at + 8)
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

    def _walk(self, body: memoryview, depth: int) -> Contents:
        self.arrays += 1
        _stored.require_few(self.arrays, depth)
        if not body:
            return {"": Stored((0, 0), False, "empty")}
        flags, shape, _, rest = self._open(body)
        kind, is_complex = flags & 0xFF, bool(flags & COMPLEX)
        if flags & LOGICAL or kind not in (CELL, STRUCT, SPARSE, *NUMERIC):
            return {"": _stored.NOT_NUMBERS}
        if kind not in (CELL, STRUCT):
            read = _stored.SPARSE if kind == SPARSE else partial(self._numbers, body)
            return {"": Stored(shape, is_complex, read)}
        fields = [""]
        if kind == STRUCT:
            width = struct.unpack(self.order + "I", next(rest)[1])[0]
            names = bytes(next(rest)[1]).decode("latin-1")
            _stored.require_few(len(names) // max(width, 1), depth)
            starts = range(0, len(names), max(width, 1))
            fields = ["." + names[at : at + width].partition("\0")[0] for at in starts]
        items: list[Contents] = []
        for _ in range(math.prod(shape) if fields else 0):
            items.append({})
            for field in fields:
                items[-1] |= _stored.prefixed(field, self._walk(next(rest)[1], depth + 1))
        return _stored.stack(shape, items, "{" if kind == CELL else "(", self.keys)

    def _numbers(self, body: memoryview) -> np.ndarray:
        """A numeric matrix. Each part has its own type: MATLAB packs whole numbers as integers."""
        flags, shape, _, rest = self._open(body)
        parts = []
        for kind, data in [next(rest) for _ in range(2 if flags & COMPLEX else 1)]:
            dtype = np.dtype(self.order + DTYPES[kind])
            if len(data) != dtype.itemsize * math.prod(shape):
                raise EOFError(f"an array's data do not fill its shape {shape}")
            parts.append(np.frombuffer(data, dtype).reshape(shape, order="F"))
        return parts[0] + 1j * parts[1] if flags & COMPLEX else parts[0]
