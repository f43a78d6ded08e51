"""Gaussian and bilateral filters."""

import numpy as np
from pydantic import Field

from vidfilt import Frame, FrameFilter, Plane, kernel, new_plane

SQUARINGS = 8


class Gaussian(FrameFilter):
    """Blur each frame. The picture is mirrored at its edges."""

    spread: float = Field(1, ge=0, le=64, description="The blur's standard deviation, in pixels of each plane.")

    def filter(self, frame: Frame) -> Frame:
        from scipy.ndimage import gaussian_filter

        return frame.with_planes(gaussian_filter(plane, self.spread) for plane in frame.planes)


class Bilateral(FrameFilter):
    """Blur each frame, but not across edges (Tomasi and Manduchi, 1998)."""

    spread: float = Field(1.5, ge=0, le=16, description="The blur's standard deviation, in pixels of each plane.")
    tolerance: float = Field(20, ge=0, le=1000, description="The same for differences in value. 0 changes nothing.")

    def filter(self, frame: Frame) -> Frame:
        if min(self.spread, self.tolerance) < 1e-3:
            return frame
        reach = int(np.ceil(2 * self.spread))
        bell = np.exp(-0.5 * (np.arange(-reach, reach + 1) / self.spread) ** 2).astype(np.float32)

        def smooth(plane: Plane) -> Plane:
            result = new_plane(plane.shape)
            _bilateral(np.pad(plane, reach, "symmetric"), bell, np.float32(0.5 / self.tolerance**2), result)
            return result

        return frame.with_planes(map(smooth, frame.planes))


@kernel
def _bilateral(padded: Plane, bell: Plane, sharpness: np.float32, result: Plane) -> None:
    height, width = result.shape
    reach, rate = len(bell) // 2, np.float32(sharpness / 2**SQUARINGS)
    for y in range(height):
        sums, weights = np.zeros(width, np.float32), np.zeros(width, np.float32)
        centre = padded[y + reach, reach:]
        for down in range(len(bell)):
            for across in range(len(bell)):
                other, nearness = padded[y + down, across:], bell[down] * bell[across]
                for x in range(width):
                    # exp(-n z) as a short series to the power n, which vectorises. The cap avoids slow subnormals.
                    difference = other[x] - centre[x]
                    z = min(rate * difference * difference, np.float32(0.1))
                    likeness = np.float32(1) - z + np.float32(0.5) * z * z
                    for _ in range(SQUARINGS):
                        likeness *= likeness
                    sums[x] += nearness * likeness * difference
                    weights[x] += nearness * likeness
        for x in range(width):
            result[y, x] = centre[x] + sums[x] / weights[x]
