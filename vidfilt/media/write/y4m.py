"""Writes y4m. Frames are rounded straight into the buffer that goes to the system, which FFmpeg's muxer would copy."""

import os
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np

from vidfilt.core.errors import PipelineError, VidfiltError
from vidfilt.core.frame import Frame
from vidfilt.media.segments import Packet
from vidfilt.media.write.plan import Plan

_MARK = b"FRAME\n"


class Y4mFrames:
    def __init__(self, plan: Plan) -> None:
        if unknown := plan.request.options.keys() - {"pix_fmt"}:
            raise PipelineError(f"y4m is not encoded, so it has no option '{min(unknown)}'.")
        self._plan, self._stored = plan, plan.stored
        shapes = [*self._stored.plane_shapes, *self._stored.plane_shapes[: plan.layout.alpha]]
        ends = np.cumsum([height * width for height, width in shapes])
        self._buffer = np.empty(len(_MARK) + ends[-1] * np.dtype(plan.layout.dtype).itemsize, np.uint8)
        self._buffer[: len(_MARK)] = list(_MARK)
        parts = np.split(self._buffer[len(_MARK) :].view(plan.layout.dtype), ends[:-1])
        self._rows = {
            name: part.reshape(shape) for name, part, shape in zip(plan.layout.channels, parts, shapes, strict=True)
        }

    def pack(self, frame: Frame) -> memoryview:
        """The frame as it is stored. The next call reuses the memory."""
        self._plan.fill(self._rows, frame)
        return self._buffer.data


class Y4mFile:
    def __init__(self, plan: Plan, path: Path | None) -> None:
        """Without a path, it goes to standard output."""
        self._frames = Y4mFrames(plan)
        if path is None and os.isatty(1):
            raise VidfiltError("standard output is a terminal. Pipe it to a program, or name a file.")
        if path is None:
            sys.stdout.flush()
        # Unbuffered, so that a thread stuck on a full pipe holds no lock that the exit would wait for.
        # The file is new. Truncating it all the same would make ext4 start writing it out when it is closed.
        self._file = path.open("ab", 0) if path else os.fdopen(1, "wb", 0, closefd=False)
        self._header: bytes = header(plan)

    def write(self, frame: Frame, time: Fraction) -> None:
        self._put(self._frames.pack(frame))

    def add(self, packet: Packet) -> None:
        self._put(memoryview(packet.data))

    def _put(self, frame: memoryview) -> None:
        for data in (memoryview(self._header), frame):
            while data:
                data = data[os.write(self._file.fileno(), data) :]
        self._header = b""

    def finish(self) -> None:
        self._file.close()

    abandon = finish


def header(plan: Plan) -> bytes:
    format, layout = plan.stored, plan.layout
    deep = str(layout.depth) if layout.depth > 8 else ""
    if layout.family == "gray":
        kind = f"mono{deep}"
    elif layout.name == "yuv420p":
        place = plan.origin and plan.origin.chroma_location
        kind = "420mpeg2" if place == "left" else "420paldv" if place == "topleft" else "420jpeg"
    else:
        kind = "444alpha" if layout.alpha else layout.name[3:6] + (deep and f"p{deep}")
    aspect = f"{format.aspect.numerator}:{format.aspect.denominator}" if format.aspect else "0:0"
    levels = "" if format.full_range is None else f" XCOLORRANGE={'FULL' if format.full_range else 'LIMITED'}"
    return (
        f"YUV4MPEG2 W{format.width} H{format.height} F{format.rate.numerator}:{format.rate.denominator} "
        f"I{format.field_order[0]} A{aspect} C{kind}{levels}\n"
    ).encode()
