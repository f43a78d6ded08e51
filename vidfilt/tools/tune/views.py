"""The pixels that the page shows: an area of some frames, as 8-bit RGBA."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidfilt.core.errors import VidfiltError
from vidfilt.core.frame import Format, Frame
from vidfilt.core.noise import NoiseProfile
from vidfilt.core.planes import Plane
from vidfilt.jobs.ondemand.server import FrameServer
from vidfilt.media import colour
from vidfilt.spectral.focus import Area
from vidfilt.tools.alike import made_like, rounded, source_frame, with_matrix

Show = Literal["result", "removed", "noise"]

REMOVED_GAIN = 3
NOISE_COLOURS = (13, 8, 60), (90, 22, 120), (185, 55, 95), (243, 130, 40), (250, 245, 150)  # from none to most
_NOISE_SCALES = 1, 2, 5, 10, 20, 50, 100, 255
_NOISE_CELL = 4  # pixels whose mean brightness is taken, so that the map is not itself noisy
_RIM = 8  # pixels around an area that enlarging its chroma reads, in whole samples of both fields


class Picture(NamedTuple):
    facts: dict[str, Any]
    pixels: NDArray[np.uint8]  # [y, x, RGBA]


class View:
    """Frames and pixels are counted as in `base`. Another server, whose size or rate may differ, is made to match."""

    def __init__(self, base: FrameServer, frames: range, area: Area) -> None:
        self._base, self._frames, self._area, self._format = base, frames, area, base.format
        left, top, width, height = area
        if left + width > self._format.width or top + height > self._format.height:
            raise VidfiltError(f"the view reaches beyond the picture, which is {self._format}.")
        x, y = (max(0, (each // _RIM - 1) * _RIM) for each in (left, top))
        right, bottom = ((each // _RIM + 2) * _RIM for each in (left + width, top + height))
        self._padded = x, y, min(right, self._format.width) - x, min(bottom, self._format.height) - y

    def original(self) -> Iterator[Picture]:
        for index in self._indices():
            yield self._picture(index, self._rgb(source_frame(self._base, index), self._base.source.format))

    def result(self, server: FrameServer) -> Iterator[Picture]:
        for index, frame in self._filtered(server):
            yield self._picture(index, self._rgb(frame, server.format))

    def removed(self, server: FrameServer) -> Iterator[Picture]:
        format, source = server.format, server.source.format
        if (format.width, format.height) != (source.width, source.height):
            raise VidfiltError("the pipeline changes the picture's size, so what it removed cannot be told.")
        for index, frame in self._filtered(server):
            difference = self._rgb(source_frame(server, frame.index), source) - self._rgb(frame, format)
            yield self._picture(index, 128 + REMOVED_GAIN * difference)

    def noise(self, measuring: FrameServer) -> Iterator[Picture]:
        """The first plane's sigma, on a scale that the first frame chooses."""
        format, top = measuring.format, None
        for index in self._indices():
            frame = measuring[measuring.index_at(self._base.time_of(index))]
            sigmas = frame.notes[NoiseProfile].planes[0].sigmas(_cells(frame.planes[0]))
            top = top or next((each for each in _NOISE_SCALES if each >= np.quantile(sigmas, 0.99)), 255)
            small = Format(sigmas.shape[1], sigmas.shape[0], aspect=format.aspect)
            large = Format(self._format.width, self._format.height, aspect=self._format.aspect)
            [sigmas] = made_like(small, large)(Frame((sigmas,), frame.time, index)).planes
            left, y, width, height = self._area
            sigmas = sigmas[y : y + height, left : left + width]
            stops = np.linspace(0, top, len(NOISE_COLOURS))
            rgb = np.stack([np.interp(sigmas, stops, each) for each in zip(*NOISE_COLOURS, strict=True)])
            yield self._picture(index, rgb, top=top, sigma=round(float(sigmas.mean()), 1))

    def _indices(self) -> Iterator[int]:
        """Those that exist. The count that the page was told can be an estimate."""
        for index in self._frames:
            try:
                self._base.time_of(index)
            except IndexError:
                return
            yield index

    def _filtered(self, server: FrameServer) -> Iterator[tuple[int, Frame]]:
        indices = list(self._indices())
        own = indices if server is self._base else [server.index_at(self._base.time_of(each)) for each in indices]
        if not own:
            return
        same_size = (server.format.width, server.format.height) == (self._format.width, self._format.height)
        for frame in server.frames(own[0], own[-1] + 1, area=self._padded if same_size else None):
            yield from ((index, frame) for index, wanted in zip(indices, own, strict=True) if wanted == frame.index)

    def _rgb(self, frame: Frame, format: Format) -> Plane:
        """[RGB, y, x] of the area, as a player would show the frame once a file held it."""
        format = with_matrix(replace(format, alpha=False))
        if (format.width, format.height) != (self._format.width, self._format.height):
            sized = replace(format, width=self._format.width, height=self._format.height, aspect=self._format.aspect)
            frame, format = made_like(format, sized)(frame), sized
        x, y, width, height = self._padded
        part = replace(format, width=width, height=height)
        steps = [(1, 1), format.subsampling, format.subsampling]
        planes: Iterator[Any] = (
            plane[y // down :, x // across :][:rows, :columns]
            for plane, (across, down), (rows, columns) in zip(frame.samples, steps, part.plane_shapes, strict=False)
        )
        shown = Format(width, height, "rgb", full_range=True, matrix="gbr")
        rgb = colour.convert(rounded(Frame(tuple(planes), frame.time, 0), part), part, shown).planes
        left, top, width, height = self._area
        return np.stack([plane[top - y :, left - x :][:height, :width] for plane in rgb])

    def _picture(self, index: int, rgb: NDArray[np.floating], **facts: float) -> Picture:
        pixels = np.full((*rgb.shape[1:], 4), 255, np.uint8)
        for channel, plane in enumerate(np.rint(rgb).clip(0, 255)):
            pixels[..., channel] = plane
        return Picture({"index": index, "time": float(self._base.time_of(index)), **facts}, pixels)


def _cells(plane: Plane) -> Plane:
    size = min(_NOISE_CELL, *plane.shape)
    rows, columns = (each // size for each in plane.shape)
    strips = plane[: rows * size, : columns * size].reshape(rows, size, -1).mean(axis=1)
    return np.asarray(sum(strips[:, offset::size] for offset in range(size)) / size, np.float32)
