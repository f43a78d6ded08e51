"""A finished segment on disk: packets, then its facts as JSON, their length, and a checksum of it all."""

import json
import os
import struct
import threading
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from vidfilt.core.errors import VidfiltError
from vidfilt.media.outputs import writing
from vidfilt.media.segments import Packet

Facts = dict[str, Any]

_MAGIC = b"vidfilt segment 1\n"
_PACKET = struct.Struct("<Hqqq?I")
_NUMBER = struct.Struct("<I")
_CHUNK = 1 << 20


def sync(path: Path) -> None:
    """Put a file's contents, or a folder's names, on the disk. Not every file system can."""
    with suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def durably(path: Path) -> Iterator[BinaryIO]:
    """A file that even a power cut leaves whole or absent. Two writers of one path do not disturb each other."""
    temporary = path.with_name(f"{path.name}.{os.urandom(4).hex()}.part")
    with writing(path):
        file = temporary.open("xb")
    try:
        yield file
        with writing(path):
            file.flush()
            os.fsync(file.fileno())
            file.close()
            temporary.replace(path)
        sync(path.parent)
    finally:
        with suppress(OSError):
            file.close()
        with suppress(OSError):
            temporary.unlink()


class SegmentWriter:
    def __init__(self, file: BinaryIO, path: Path) -> None:
        self._file, self._path, self._checksum = file, path, 0
        self._lock = threading.Lock()  # each output has a thread of its own
        self._write(_MAGIC)

    def add(self, packet: Packet) -> None:
        self._write(_PACKET.pack(*packet[:-1], len(packet.data)), packet.data)

    def finish(self, facts: Facts) -> None:
        text = json.dumps(facts, default=str).encode()
        self._write(text, _NUMBER.pack(len(text)))
        self._write(_NUMBER.pack(self._checksum))

    def _write(self, *parts: bytes) -> None:
        with self._lock, writing(self._path):
            for part in parts:
                self._file.write(part)
                self._checksum = zlib.crc32(part, self._checksum)


def facts_of(path: Path, key: str) -> Facts | None:
    """None if the segment is missing or damaged, or was made for another job."""
    try:
        with path.open("rb") as file:
            left, checksum = path.stat().st_size - _NUMBER.size, 0
            while left > 0 and (chunk := file.read(min(left, _CHUNK))):
                left, checksum = left - len(chunk), zlib.crc32(chunk, checksum)
            if file.read() != _NUMBER.pack(checksum):
                return None
            file.seek(_end_of_packets(file))
            facts: Facts = json.loads(file.read()[: -2 * _NUMBER.size])
    except (OSError, ValueError, RecursionError):
        return None
    return facts if isinstance(facts, dict) and facts.get("key") == key else None


def packets_of(path: Path) -> Iterator[Packet]:
    """Of a segment that `facts_of` has found sound."""
    with path.open("rb") as file:
        end = _end_of_packets(file)
        file.seek(0)
        if file.read(len(_MAGIC)) != _MAGIC:
            raise VidfiltError(f"{path} is not a segment that this vidfilt can read.")
        while file.tell() < end:
            output, pts, dts, duration, key, size = _PACKET.unpack(file.read(_PACKET.size))
            yield Packet(output, pts, dts, duration, key, file.read(size))


def _end_of_packets(file: BinaryIO) -> int:
    end = file.seek(-2 * _NUMBER.size, os.SEEK_END)
    return end - int(_NUMBER.unpack(file.read(_NUMBER.size))[0])
