"""VMAF, by the libvmaf inside PyAV."""

import csv
import gc
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from tempfile import TemporaryDirectory, gettempdir
from typing import Any

import numpy as np

from vidfilt import Format, Frame, Meter, Metric, VidfiltError, media
from vidfilt_metrics.fidelity import luma

SMALLEST = 32  # pixels on a side; libvmaf halves the picture four times


class Vmaf(Metric):
    """Netflix's estimate of how good the luma looks, from 0 to 100. Its model, v0.6.1, is built for 1080p."""

    decimals = 2

    def start(self, format: Format) -> Meter:
        from av.filter import filters_available

        if "libvmaf" not in filters_available:
            raise VidfiltError("vmaf needs libvmaf, which the FFmpeg inside this PyAV lacks.")
        if min(format.width, format.height) < SMALLEST:
            raise VidfiltError(f"vmaf needs a picture of at least {SMALLEST}x{SMALLEST}, and this one is {format}.")
        return _VmafMeter(self, format)


def _plain_folder() -> TemporaryDirectory[str]:
    """One with an ASCII name, if there is any. On Windows, libvmaf cannot open others, such as a user's own."""
    shared = (os.environ.get(name, "") for name in ("PUBLIC", "PROGRAMDATA"))
    for parent in (gettempdir(), *shared, "/tmp"):
        if parent and parent.isascii():
            with suppress(OSError):
                return TemporaryDirectory(prefix="vidfilt-", dir=parent)
    return TemporaryDirectory(prefix="vidfilt-")


class _VmafMeter(Meter):
    """libvmaf gives its scores only in a file, which it writes when its graph is freed."""

    def __init__(self, metric: Metric, format: Format) -> None:
        super().__init__(metric, format)
        self._folder = _plain_folder()
        self._log = Path(self._folder.name, "vmaf.csv")
        self._stored = Format(format.width, format.height, "yuv", (2, 2), 8 if format.depth == 8 else 10)
        self._neutral = np.full(self._stored.plane_shapes[1], 128, np.float32)
        self._graph: Any = None
        self._count = 0

    def add(self, test: Frame, reference: Frame) -> None:
        for number, frame in enumerate((test, reference)):
            planes = luma(frame, self.format), self._neutral, self._neutral
            picture = media.to_av(replace(frame, planes=planes, alpha=None), self._stored)
            picture.pts, picture.time_base = self._count, Fraction(1, 25)  # so that frames pair by index
            self._graph = self._graph or self._build(picture)
            self._graph.vpush(picture, number)
        self._count += 1
        self._drain()

    def _build(self, picture: Any) -> Any:
        from av.filter import Graph

        graph: Any = Graph()
        graph.threads = 1
        scorer = graph.add("libvmaf", log_path=str(self._log), log_fmt="csv")
        for number in range(2):
            graph.add_buffer(picture).link_to(scorer, 0, number)
        scorer.link_to(graph.add("buffersink"))
        graph.configure()
        return graph

    def _drain(self) -> None:
        import av

        with suppress(av.BlockingIOError, av.EOFError):
            while True:
                self._graph.vpull()

    def _free(self) -> None:
        if self._graph:
            self._graph = None
            gc.collect()  # a graph and its filters hold each other

    def finish(self) -> Mapping[str, Sequence[float]]:
        if not self._count:
            return {}
        self._graph.vpush(None)
        self._drain()
        self._free()
        with self._log.open(newline="") as file:
            return {"": [float(row["vmaf"]) for row in csv.DictReader(file)]}

    def close(self) -> None:
        self._free()
        self._folder.cleanup()
