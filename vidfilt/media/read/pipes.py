"""Reads a pipe on FFmpeg's behalf, and tells from an input's last bytes whether it was cut short."""

import os
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from vidfilt.media.read import ebml

BUFFER_BYTES = 1 << 20
_HEAD_BYTES = 4096
_TAIL_BYTES = 256
_SYNC = b"\x47"


class Ends(NamedTuple):
    """An input's first and last bytes."""

    head: bytes
    tail: bytes
    size: int

    @classmethod
    def of(cls, path: Path) -> "Ends":
        with path.open("rb") as file:
            head, size = file.read(_HEAD_BYTES), file.seek(0, os.SEEK_END)
            file.seek(max(0, size - _TAIL_BYTES))
            return cls(head, file.read(), size)

    def cut_short(self, demuxer: str, last_packet_end: int | None) -> bool:
        """For the formats that state no length, and whose demuxers pass over a broken end in silence."""
        if demuxer == "yuv4mpegpipe":
            return (last_packet_end or 0) < self.size
        if demuxer == "mpegts":  # packets have 188 bytes, or 16 more after them
            return _SYNC not in (self.tail[-188:-187], self.tail[-204:-203])
        if demuxer == "nut":  # it ends in the length of its index, and a checksum
            return not 20 < int.from_bytes(self.tail[-12:-4], "big") < self.size
        return False


class Pipe:
    """A file object for PyAV."""

    def __init__(self, path: Path | None) -> None:
        """Without a path, standard input. Opening a named pipe waits for its writer."""
        self.name = str(path) if path else "pipe:0"
        self._file = path.open("rb", 0) if path else os.fdopen(0, "rb", 0, closefd=False)
        self.ends = Ends(b"", b"", 0)
        self._element = 0  # where Matroska's next element begins, of those that the segment holds
        if sys.platform == "linux":
            import fcntl

            with suppress(OSError):  # fewer reads, each of which has to wait for the GIL
                fcntl.fcntl(self._file, fcntl.F_SETPIPE_SZ, BUFFER_BYTES)

    def read(self, count: int) -> bytes:
        while (data := self._file.read(count)) is None:  # whoever made the pipe has set it not to wait
            time.sleep(0.005)
        head, tail, size = self.ends
        head += data[: _HEAD_BYTES - len(head)]
        if head.startswith(ebml.HEADER):
            self._walk(tail + data, size - len(tail))
        self.ends = Ends(head, (tail + data[-_TAIL_BYTES:])[-_TAIL_BYTES:], size + len(data))
        return data

    def close(self) -> None:
        self._file.close()

    @property
    def ends_inside_an_element(self) -> bool:
        return self.ends.head.startswith(ebml.HEADER) and self._element not in (self.ends.size, sys.maxsize)

    def _walk(self, data: bytes, start: int) -> None:
        try:
            while found := ebml.element_at(data, self._element - start):
                self._element = start + (found.start if found.id == ebml.SEGMENT or found.open else found.end)
        except ValueError:  # damage, which the decoder will speak of
            self._element = sys.maxsize
