"""Noise to test filters with."""

from typing import Literal

import numpy as np
from pydantic import Field

from vidfilt import Clip, Format, Frame, Plane, Stage

GRAIN_BLUR = 0.8  # pixels


class AddNoise(Stage):
    """Add seeded noise, rounded and clipped as a camera would. The seed and a frame's index fix its noise."""

    by_field = False

    kind: Literal["white", "grain", "shot", "impulse"] = Field(
        "white",
        description="Grain is blurred by 0.8 pixels; shot noise grows with brightness; impulses are black or white.",
    )
    sigma: float = Field(10, ge=0, le=255, description="The standard deviation; for shot noise, at mid-grey.")
    density: float = Field(0.002, ge=0, le=1, description="The share of pixels that impulses hit.")
    seed: int = Field(0, ge=0, description="Another seed gives other noise.")
    clip: bool = Field(True, description="Round to the clip's depth, and clip to its code values.")

    def apply(self, clip: Clip) -> Clip:
        return clip.map(
            lambda frame: frame.with_planes(self._noisy(frame, n, clip.format) for n in range(len(frame.planes)))
        )

    def _noisy(self, frame: Frame, number: int, format: Format) -> Plane:
        plane, random = frame.planes[number], np.random.default_rng([self.seed, frame.index, number])
        step = 2.0 ** (8 - format.depth)
        if self.kind == "impulse":
            dice = random.random(plane.shape)
            return np.where(dice < self.density, np.float32(format.peak) * (dice < self.density / 2), plane)
        noise = random.standard_normal(plane.shape, np.float32)
        if self.kind == "grain":
            noise = _grain(noise)
        elif self.kind == "shot":
            across, down = format.subsampling if number else (1, 1)
            brightness = plane if format.family == "rgb" else frame.planes[0][::down, ::across]
            noise *= np.sqrt(np.maximum(brightness, 0) / 128)
        noisy = plane + np.float32(self.sigma) * noise
        return np.clip(np.rint(noisy / step) * step, 0, format.peak) if self.clip else noisy


def _grain(white: Plane) -> Plane:
    from scipy.ndimage import gaussian_filter

    gain = np.linalg.norm(gaussian_filter(np.pad([[1.0]], 8), GRAIN_BLUR))
    return np.asarray(gaussian_filter(white, GRAIN_BLUR, mode="wrap") / gain, np.float32)
