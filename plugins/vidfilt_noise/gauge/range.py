"""The range that data really use. A camera's 12 bits may lie at either end of a 16-bit word."""

from typing import NamedTuple

import numpy as np

from vidfilt import Format, Frame, Plane
from vidfilt_noise.colour import TAG

SAMPLES = 128  # along each side


class Range(NamedTuple):
    """Brings a clip's values to about 0 to 255, with steps of one code at most."""

    black: float
    zoom: float

    @classmethod
    def of(cls, frame: Frame, format: Format) -> "Range":
        stretch = 3**0.5 if (format.matrix or "").startswith(TAG) else 1.0  # by opponent_colour, about mid-grey
        nominal = cls(128 - 128 * stretch, 1 / stretch)
        if format.depth <= 8:
            return nominal
        plane = frame.planes[0]
        sample = nominal.brightness(plane[:: max(1, len(plane) // SAMPLES), :: max(1, plane.shape[1] // SAMPLES)])
        top = float(np.quantile(np.abs(sample), 0.99))  # stars and hot pixels may go over it
        step = max(float(np.diff(np.unique(sample)).min(initial=1)), 2.0 ** (8 - format.depth), 2**-12)
        return cls(
            nominal.black, nominal.zoom * 2 ** float(np.floor(np.log2(np.clip(256 / (top + 1e-9), 1, 1 / step))))
        )

    def brightness(self, values: Plane) -> Plane:
        return values if self == (0, 1) else (values - np.float32(self.black)) * np.float32(self.zoom)

    def chroma(self, values: Plane) -> Plane:
        return values if self.zoom == 1 else (values - np.float32(128)) * np.float32(self.zoom) + np.float32(128)
