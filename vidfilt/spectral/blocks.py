"""The blocks of one plane at one time step."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vidfilt.core.frame import Format, Frame, common_samples
from vidfilt.core.motion import Motion
from vidfilt.core.noise import NoiseProfile, PlaneNoise
from vidfilt.core.planes import Plane, Samples
from vidfilt.native import jit
from vidfilt.spectral import kernel, reference, tracks
from vidfilt.spectral.reference import Coefficients
from vidfilt.spectral.transform import Origins, Transform

BATCH_SAMPLES = 1 << 20
_CODES = np.arange(256, dtype=np.float32)


@dataclass(frozen=True, eq=False)
class Blocks:
    """Blocks that span the same frames. Nothing is transformed until it is asked for."""

    transform: Transform
    format: Format
    frames: Sequence[Frame]  # `depth` of them; where time is mirrored, one can be there twice
    plane: int
    origins: Origins  # [block, frame, (top, left)], with one frame if the blocks stand still
    step: int = 0

    @classmethod
    def place(
        cls, transform: Transform, format: Format, frames: Sequence[Frame], plane: int, corners: Origins, step: int = 0
    ) -> "Blocks":
        """Blocks with these [block, (top, left)] in the middle frame, which follow motion if it is known."""
        origins = np.asarray(corners, np.int32).reshape(-1, 1, 2)
        if transform.follow_motion and len(set(frames)) > 1 and all(frame.note(Motion) for frame in frames):
            origins = tracks.follow(frames, plane, origins[:, 0], transform)
        return cls(transform, format, frames, plane, origins, step)

    def __len__(self) -> int:
        return len(self.origins)

    def select(self, which: slice | np.ndarray) -> "Blocks":
        return replace(self, origins=self.origins[which])

    def batches(self) -> Iterator["Blocks"]:
        """Parts whose coefficients take a few megabytes each."""
        count = max(1, BATCH_SAMPLES // (self.transform.depth * self.transform.block**2))
        return (self.select(slice(first, first + count)) for first in range(0, len(self), count))

    @property
    def pixels(self) -> list[Plane]:
        return [frame.planes[self.plane] for frame in self.frames]

    @property
    def samples(self) -> list[Samples]:
        """The same as `pixels`, but left as bytes if every frame holds them so."""
        return common_samples(self.frames, self.plane)

    def coefficients(self) -> Coefficients:
        """[block, kt, ky, kx], by NumPy."""
        return reference.analyse(self.transform, self.samples, self.origins)[0]

    def powers(self) -> Plane:
        """The coefficients' squared magnitudes, by the fast kernel."""
        if not kernel.supports(self.transform):
            return np.asarray(np.abs(self.coefficients()) ** 2, np.float32)
        return kernel.Kernel(self.transform, self.samples).powers(self.origins)

    def brightness(self) -> Plane:
        """Each block's mean in the middle frame: of the luma, or for RGB of its own plane."""
        return self._mean_by_brightness(_CODES)

    def _mean_by_brightness(self, table: Plane, first: float = 0, step: float = 1) -> Plane:
        planes = self.frames[len(self.frames) // 2].samples
        guide = planes[self.plane if self.format.family == "rgb" else 0]
        zoom = np.rint(np.divide(guide.shape, planes[self.plane].shape)).astype(np.int32)
        corners = self.origins[:, self.origins.shape[1] // 2] * zoom
        height, width = (zoom * self.transform.block).tolist()
        means = np.empty(len(self), np.float32)
        box_means(
            guide, np.ascontiguousarray(corners), height, width, table, np.float32(first), np.float32(1 / step), means
        )
        return means

    @property
    def _shape(self) -> tuple[int, ...]:
        return self.frames[0].samples[self.plane].shape

    @cached_property
    def _noise(self) -> PlaneNoise:
        profile = self.frames[len(self.frames) // 2].note(NoiseProfile)
        return profile.planes[self.plane] if profile else PlaneNoise.white(0)

    @cached_property
    def noise(self) -> Plane:
        """The noise's expected power at each [kt, ky, kx], before `noise_scales`."""
        return self.transform.noise_power(self._noise, [f.index for f in self.frames], self._shape)

    @cached_property
    def noise_scales(self) -> Plane:
        """For each block, the factor that its brightness, its place and its frames' gain put on `noise`."""
        noise = self._noise
        if len(noise.levels) == 1:
            scales = np.full(len(self), noise.factors[0], np.float32)
        else:  # the table spans the curve, as deep data may use only a few whole codes
            first, step = noise.levels[0], max(noise.levels[-1] - noise.levels[0], 1e-3) / _CODES[-1]
            scales = self._mean_by_brightness(noise.factor(first + _CODES * step), first, step)
        if noise.map is None:
            return scales
        if noise.map.size == 1:
            return np.asarray(scales * noise.map[0, 0] * self._gain_over_time, np.float32)
        # The map is smooth, so it is read at every few pixels.
        shape, half = self._shape, self.transform.block // 2
        stride = max(1, min(np.floor_divide(shape, noise.map.shape)) // 4)
        fine = noise.map_at(*((np.arange(0, size, stride) + stride / 2) / size for size in shape))
        rows, columns = (self.origins[:, self.origins.shape[1] // 2].T + half) // stride
        places = rows.clip(0, len(fine) - 1) * fine.shape[1] + columns.clip(0, fine.shape[1] - 1)
        return np.asarray(scales * fine.take(places) * self._gain_over_time, np.float32)

    @property
    def _gain_over_time(self) -> float:
        """The variance in all the frames, as the window weighs them, against that in the middle one."""
        own = self._noise
        profiles = (frame.note(NoiseProfile) for frame in self.frames)
        noises = [profile.planes[self.plane] if profile else own for profile in profiles]
        variances, weights = {each: float(each.spectrum.sum()) for each in {own, *noises}}, self.transform.fades[0] ** 2
        return float(weights @ [variances[each] for each in noises] / weights.sum() / (variances[own] + 1e-20))


@jit.kernel
def box_means(
    plane: Samples, corners: Origins, height: int, width: int, table: Plane, first: np.float32, zoom: np.float32,
    means: Plane,
) -> None:  # fmt: skip
    """Means of `table[(brightness - first) * zoom]` at 4 x 4 places in each box. The plane's rim extends outwards."""
    last_row, last_column = plane.shape[0] - 1, plane.shape[1] - 1
    for b in range(len(corners)):
        total = np.float32(0)
        for i in range(4):
            y = min(max(corners[b, 0] + (2 * i + 3) * height // 12, 0), last_row)
            for j in range(4):
                x = min(max(corners[b, 1] + (2 * j + 3) * width // 12, 0), last_column)
                # Two pixels on a diagonal, so that noise moves the brightness less.
                pair = np.float32(plane[y, x]) + np.float32(plane[max(y - 1, 0), max(x - 1, 0)])
                place = (pair * np.float32(0.5) - first) * zoom + np.float32(0.5)
                total += table[min(max(int(place), 0), len(table) - 1)]
        means[b] = total / 16
