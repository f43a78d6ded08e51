"""Writes a clip as the pages of one TIFF, uncompressed and in one run, as ImageJ and its kin like them."""

from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from vidfilt.core.errors import VidfiltError
from vidfilt.core.frame import Frame
from vidfilt.media.segments import Packet
from vidfilt.media.write.plan import Plan

_CLASSIC_BYTES = 3_500_000_000  # it holds 4 GiB, but the number of frames is only an estimate
_COUNTS = ("images", "frames", "slices", "channels")
_OF_THE_SOURCE = ("ImageJ", "hyperstack", "mode", "loop", "min", "max", *_COUNTS)


class TiffPages:
    def __init__(self, plan: Plan) -> None:
        self._plan, letters = plan, plan.layout.channels
        self.page = np.empty((plan.shape.height, plan.shape.width, len(letters)), plan.layout.dtype)
        self._rows = {letter: self.page[..., place] for place, letter in enumerate(letters)}

    def pack(self, frame: Frame) -> memoryview:
        """The frame's samples. The next call reuses the memory."""
        self._plan.fill(self._rows, frame)
        return self.page.reshape(-1).view(np.uint8).data


class TiffFile:
    def __init__(self, plan: Plan, path: Path, name: str) -> None:
        import tifffile

        if not path.is_file():
            raise VidfiltError(f"{name} is a pipe, and a TIFF has to be a file.")
        self._plan, self._path, self._name = plan, path, name
        self._pages, self._count = TiffPages(plan), 0
        endless = plan.origin is not None and plan.origin.source.once and not plan.format.frame_count
        big = endless or (plan.format.frame_count or 1) * self._pages.page.nbytes > _CLASSIC_BYTES
        self._room = float("inf") if big else (1 << 32) // (self._pages.page.nbytes + 512) - 1
        self._writer: Any = tifffile.TiffWriter(path, bigtiff=big, byteorder="<")

    def write(self, frame: Frame, time: Fraction) -> None:
        self._put(self._pages.pack(frame))

    def add(self, packet: Packet) -> None:
        self._put(packet.data)

    def _put(self, data: bytes | memoryview) -> None:
        if self._count >= self._room:
            raise VidfiltError(f"{self._name} outgrew 4 GB, which was not foreseen. Number the pictures instead.")
        like, layout, calibration = self._pages.page, self._plan.layout, self._plan.calibration
        page = np.frombuffer(data, like.dtype).reshape(like.shape if like.shape[2] > 1 else like.shape[:2])
        first: dict[str, Any] = {}
        if calibration and not self._count:
            first = {"resolution": calibration.resolution, "resolutionunit": calibration.unit}
            first["description"] = self._imagej_description(1) or None
        self._writer.write(
            page,
            contiguous=True,
            metadata=None,
            software="vidfilt",
            photometric="rgb" if layout.family == "rgb" else "minisblack",
            planarconfig="contig" if like.shape[2] > 1 else None,
            extrasamples=["unassalpha"] * layout.alpha or None,
            **first,
        )
        self._count += 1

    def _imagej_description(self, count: int) -> bytes:
        """The source's, with its unit and its steps in space and time, for this many pages."""
        source = self._plan.calibration.imagej if self._plan.calibration else {}
        if "ImageJ" not in source:
            return b""
        axis = next((key for key in _COUNTS[1:] if source.get(key, 1) > 1), "slices")
        entries = {"ImageJ": source["ImageJ"], "images": count, axis: count}
        entries |= {key: each for key, each in source.items() if key[0].islower() and key not in _OF_THE_SOURCE}
        if self._plan.origin and self._plan.format.rate != self._plan.origin.format.rate:
            entries |= {"finterval": float(1 / self._plan.format.rate), "fps": float(self._plan.format.rate)}
        return "".join(f"{key}={each}\n" for key, each in entries.items()).encode()

    def finish(self) -> None:
        import tifffile

        self._writer.close()
        if description := self._imagej_description(self._count):
            tifffile.tiffcomment(self._path, description)

    def abandon(self) -> None:
        with suppress(Exception):
            self._writer.close()
