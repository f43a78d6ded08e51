"""NumPy clips in and out."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vidfilt.core.clip import Clip, repeatable
from vidfilt.core.errors import VidfiltError
from vidfilt.core.frame import Format, Frame

SHAPES = "(frames, height, width) or (frames, height, width, 1, 3 or 4), or one picture without the first axis"


@dataclass(frozen=True)
class ArrayLayout:
    """How an array's axes and values map to frames, and back."""

    picture: bool
    channels: int | None  # None: there is no such axis
    dtype: np.dtype[Any]
    step: float  # one 8-bit code value, in the array's units

    @classmethod
    def of(cls, array: NDArray[Any], peak: float | None = None) -> "ArrayLayout":
        coloured = array.ndim == 4 or (array.ndim == 3 and array.shape[-1] in (3, 4))
        channels = array.shape[-1] if coloured else None
        if array.ndim not in (2, 3, 4) or channels not in (None, 1, 3, 4) or not array.size:
            raise VidfiltError(f"the array has the shape {array.shape}. Give {SHAPES}.")
        if not (array.dtype.kind == "f" or (array.dtype.kind == "u" and array.itemsize <= 2)):
            raise VidfiltError(f"the array holds {array.dtype}. Give uint8, uint16 or floats.")
        highest = max(float(array.max()), -float(array.min()))
        if not np.isfinite(highest):
            raise VidfiltError("the array holds NaN or infinity. Replace those values first.")
        if peak is not None and not peak > 0:
            raise VidfiltError(f"peak is {peak}, but it is the value of white and must be above 0.")
        if peak is None and array.dtype.kind == "f":
            peak = 1.0 if 1 / 16 <= highest <= 4 or not highest else 255.0 if 4 < highest <= 1024 else highest
        step = peak / 255 if peak else 256.0 ** (array.itemsize - 1)
        return cls(array.ndim == 2 + coloured, channels, array.dtype, step)

    @property
    def _working(self) -> np.dtype[Any]:
        return np.promote_types(self.dtype, np.float32)

    def to_clip(self, array: NDArray[Any]) -> Clip:
        pictures = array[None] if self.picture else array
        pictures = pictures if self.channels else pictures[..., None]
        count, height, width, channels = pictures.shape
        format = Format(
            width,
            height,
            "gray" if channels == 1 else "rgb",
            depth=8 if self.dtype == np.uint8 else 16,
            alpha=channels == 4,
            full_range=True,
            frame_count=count,
        )

        def frame(index: int) -> Frame:
            planes = [np.divide(pictures[index, ..., c], self.step, dtype=self._working) for c in range(channels)]
            return Frame(
                tuple(planes[:3]), Fraction(index) / format.rate, index, alpha=planes[3] if format.alpha else None
            )

        def clip() -> Clip:
            return Clip(format, map(frame, range(count)))

        return repeatable(clip)

    def to_array(self, clip: Clip) -> NDArray[Any]:
        if len(set(clip.format.plane_shapes)) > 1:
            raise VidfiltError(f"the pipeline ends in {clip.format}, whose planes do not fit one array. End it in RGB.")

        def picture(frame: Frame) -> NDArray[Any]:
            values = np.stack([*frame.planes, *([] if frame.alpha is None else [frame.alpha])], axis=-1)
            values = np.multiply(values, self.step, dtype=self._working)
            if self.dtype.kind == "u":
                values = np.rint(values).clip(0, np.iinfo(self.dtype).max)
            return np.asarray(values if self.channels or values.shape[-1] > 1 else values[..., 0], self.dtype)

        pictures = np.stack(list(map(picture, clip)))
        return pictures[0] if self.picture else pictures
