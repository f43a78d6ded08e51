"""Bytes and integer arrays as compressed sections, which a reader can unpack in bounded memory.

A section is a u32 length and a raw LZMA2 stream with a dictionary of 1 MiB. A section of integers holds them as u32:
all the lowest bytes, then all the next, and so on. Signed integers 0, -1, 1, -2... are stored as 0, 1, 2, 3...
"""

import lzma
import struct

import numpy as np
from numpy.typing import ArrayLike, NDArray

# Part of the file format. A byte's place in a section says nothing of its value, hence lp and pb.
_LZMA2 = {"id": lzma.FILTER_LZMA2, "dict_size": 1 << 20, "lc": 4, "lp": 0, "pb": 0}


class Damaged(Exception):
    """What is wrong with an archive, in words that can follow "is damaged:"."""


def section(data: bytes) -> bytes:
    packed = lzma.compress(data, lzma.FORMAT_RAW, filters=[_LZMA2])
    return struct.pack("<I", len(packed)) + packed


def unsigned(values: ArrayLike) -> bytes:
    """All the lowest bytes, then all the next, so that the high ones are runs of zeros."""
    return section(np.asarray(values).astype("<u4").reshape(-1, 1).view(np.uint8).T.tobytes())


def signed(values: ArrayLike) -> bytes:
    numbers = np.asarray(values).astype(np.int32)
    return unsigned((numbers << 1) ^ (numbers >> 31))


class Sections:
    """Reads the parts of a record in turn."""

    def __init__(self, data: bytes) -> None:
        self._rest = memoryview(data)

    def _take(self, size: int) -> memoryview:
        if size > len(self._rest):
            raise Damaged("a record is too short for its parts")
        taken, self._rest = self._rest[:size], self._rest[size:]
        return taken

    def count(self) -> int:
        return int.from_bytes(self._take(4), "little")

    def real(self) -> float:
        return float(struct.unpack("<f", self._take(4))[0])

    def at_most(self, size: int) -> bytes:
        decompressor = lzma.LZMADecompressor(lzma.FORMAT_RAW, filters=[_LZMA2])
        try:
            data = decompressor.decompress(self._take(self.count()), size + 1)
        except lzma.LZMAError:
            raise Damaged("a section cannot be decompressed") from None
        if len(data) > size or not decompressor.eof or decompressor.unused_data:
            raise Damaged("a section has the wrong size")
        return data

    def exactly(self, size: int) -> NDArray[np.uint8]:
        if len(data := self.at_most(size)) != size:
            raise Damaged("a section has the wrong size")
        return np.frombuffer(data, np.uint8)

    def unsigned(self, count: int) -> NDArray[np.uint32]:
        return np.ascontiguousarray(self.exactly(4 * count).reshape(4, count).T).view("<u4").ravel()

    def signed(self, count: int) -> NDArray[np.int32]:
        numbers = self.unsigned(count)
        return (numbers >> 1).astype(np.int32) ^ -(numbers & 1).astype(np.int32)

    def finish(self) -> None:
        if self._rest:
            raise Damaged("a record is too long for its parts")
