"""Takes the report's pictures as frames go by."""

import base64
import io
from dataclasses import replace

import numpy as np

from vidfilt.core.clip import Clip
from vidfilt.core.frame import Format, Frame
from vidfilt.jobs.api import Pipeline
from vidfilt.media.write.orientation import Turn
from vidfilt.stages.registry import Registry
from vidfilt.tools.compare.results import Pictures

MAX_WIDTH, MAX_HEIGHT = 960, 540  # larger frames are cropped, since scaling would hide the noise
LOOP_PIXELS = 20_000_000  # for all rows together, which keeps a page small enough to send
MIN_LOOP, MAX_LOOP = 8, 24


def _view(format: Format) -> tuple[int, int]:
    """The width and height of the part that is shown."""
    return min(format.width, MAX_WIDTH), min(format.height, MAX_HEIGHT)


def shown(format: Format) -> dict[str, object]:
    """How the page should lay the pictures out."""
    step = -1 if Turn.of(format).transposed else 1
    return {
        "size": _view(format)[::step],
        "cropped": _view(format) != (format.width, format.height),
        "aspect": float(format.aspect or 1) ** step,
        "rate": float(format.rate),
    }


def loop(format: Format, frames: int, rows: int) -> range:
    """The frames that are shown. The still is the middle one."""
    width, height = _view(format)
    count = min(frames, MAX_LOOP, max(MIN_LOOP, LOOP_PIXELS // (width * height * rows)))
    return range(first := (frames - count) // 2, first + count)


class Camera:
    """Keeps the centre of the frames in the middle of one clip."""

    def __init__(self, format: Format, loop: range, registry: Registry) -> None:
        self.pictures = Pictures()
        self._format, self._loop, self._seen = format, loop, 0
        self._to_rgb = Pipeline(["decode", {"convert_colour": {"to": "rgb"}}], registry=registry)

    def film(self, clip: Clip) -> Pictures:
        for frame in clip:
            self.add(frame)
            if self._seen == self._loop.stop:
                break
        return self.pictures

    def add(self, frame: Frame) -> None:
        if self._seen in self._loop:
            pixels = self._pixels(frame)
            self.pictures.loop.append(_data_url(pixels, "jpeg", quality=85, subsampling=0))
            if self._seen == self._loop[len(self._loop) // 2]:
                self.pictures.still = _data_url(pixels, "png")
        self._seen += 1

    def _pixels(self, frame: Frame) -> np.ndarray:
        format = replace(self._format, alpha=False)
        with self._to_rgb.stream(Clip(format, [replace(frame, alpha=None)]), threads=1) as clip:
            [rgb] = clip
        width, height = _view(format)
        top, left = (format.height - height) // 2, (format.width - width) // 2
        turn = Turn.of(format)
        upright = np.stack([turn.plane(plane[top : top + height, left : left + width]) for plane in rgb.planes], -1)
        return np.ascontiguousarray(np.rint(upright).clip(0, 255), np.uint8)


def _data_url(pixels: np.ndarray, kind: str, **options: int) -> str:
    from matplotlib.image import imsave

    file = io.BytesIO()
    imsave(file, pixels, format=kind, pil_kwargs=options)
    return f"data:image/{kind};base64,{base64.b64encode(file.getvalue()).decode()}"
