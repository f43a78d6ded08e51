"""The refine stage."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import islice, starmap
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

import numpy as np
from pydantic import Field

from vidfilt import (
    Clip,
    Frame,
    Job,
    Model,
    NoiseProfile,
    Plane,
    Samples,
    Stage,
    align,
    neighbourhoods,
    new_plane,
    paired,
    parallel,
)
from vidfilt_refine import maps, sizes
from vidfilt_refine.noise import readings
from vidfilt_refine.packing import Rest, is_whole, packed, unpacked, with_steps

MODEL = Path(__file__).with_name("refiner.onnx")
FAINT = 0.5  # under this sigma a plane's correction fades, so that with no noise nothing changes
SURE = 3.0  # and under this one in the luma too, steeply: the network takes clean, aliased texture for a codec's error
DEEP = 0.75  # a lower sigma in deep footage suggests a faint picture, which the network is shown amplified


@dataclass(frozen=True)
class _Origin:
    """The note on a frame that was brought to the network's sizes."""

    frame: Frame  # as `packed` gives it
    rests: list[Rest | None]  # until its turn
    noisy: Sequence[Samples]
    noise: NoiseProfile | None


@dataclass(frozen=True, eq=False)
class _Work:
    frame: Frame
    rests: Sequence[Rest | None]
    shares: Sequence[float]  # of the correction, for each plane
    around: maps.Neighbourhood | None  # None: nothing changes


@cache
def _model(provider: str) -> Model:
    return Model(MODEL, [provider]).open()


class Refine(Stage):
    """Mend what a denoiser left or took, with a small network that sees the frames around each, aligned.

    It follows any denoiser. `source` is what that denoiser was given: by default, the pipeline's input. It uses the
    noise that estimate_noise noted, or else judges by what was removed. Under a sigma of 3 it fades, to nothing at 0.
    """

    radius: int = Field(8, ge=0, le=16, description="Frames on each side. Time and memory grow with it.")
    strength: float = Field(
        1, ge=0, le=100, description="The denoiser's strength. Under 1 the correction fades, and 0 changes nothing."
    )
    chroma_strength: float | None = Field(None, ge=0, le=100, description="The same for chroma; by default, as that.")
    provider: str = Field("cpu", description="Where ONNX Runtime runs the network: cpu, cuda, coreml, directml...")

    @property
    def context(self) -> int:
        return self.radius + 1  # the motion needs one more

    @property
    def frames_held(self) -> float:
        return 1 + self.radius  # they may be bytes

    @property
    def _strengths(self) -> list[float]:
        return [self.strength, *[self.strength if self.chroma_strength is None else self.chroma_strength] * 2]

    def apply(self, clip: Clip, source: Clip, job: Job) -> Clip:
        if not any(self._strengths[: len(clip.format.plane_names)]):
            source.close()
            return clip
        stages, model, rgb = job.registry.stages, _model(self.provider), clip.format.family == "rgb"
        names = "the clip that refine follows", "its source"
        paired(clip, source, names)  # refuses a mismatch before colours are turned
        clip, source = (stages["opponent_colour"]().apply(each) for each in (clip, source))
        format = clip.format

        def conform(pair: tuple[Frame, Frame]) -> Frame:
            frame, noisy = pair
            noise = frame.note(NoiseProfile) or noisy.note(NoiseProfile)
            if noise and rgb:  # the turn is orthonormal, and mixes the three evenly
                noise = NoiseProfile(NoiseProfile.mean([NoiseProfile((each,)) for each in noise.planes]).planes * 3)
            whole = format.depth == 8 and all(map(is_whole, noisy.samples))
            sigmas = [each.sigma for each in noise.planes] if noise else [1.0] * 3
            # Packing rounds a little, so a plane that is to stay as it is keeps its floats.
            frame, rests = packed(frame, [whole and a * b > 0 for a, b in zip(self._strengths, sigmas, strict=False)])
            planes, others = (sizes.conformed(each.samples, format.subsampling) for each in (frame, noisy))
            return frame.with_planes(planes).with_note(_Origin(frame, rests, others, noise))

        height, width = sizes.padded_shape(format.plane_shapes[0])
        conformed = Clip(
            replace(format, width=width, height=height, subsampling=(2, 2)),
            parallel(conform, paired(clip, source, names)),
        )
        # The denoised frames show their motion better than the noisy ones did, and no stage before need measure it.
        around = neighbourhoods(stages["estimate_motion"]().apply(conformed), self.radius)
        work = parallel(lambda each: self._prepared(*each, format.subsampling, format.depth), around)
        result = Clip(format, _mended(work, sizes.tiles((height, width)), format.subsampling, model))
        return stages["restore_colour"]().apply(result) if rgb else result

    def _prepared(self, frames: Sequence[Frame], middle: int, subsampling: tuple[int, int], depth: int) -> _Work:
        origin: _Origin = frames[middle].notes[_Origin]
        rests, own = origin.rests.copy(), frames[middle].samples
        origin.rests.clear()
        fitted = [
            None if each is None else sizes.conformed_plane(each.steps, n, own[0].shape, subsampling)
            for n, each in enumerate(rests)
        ]
        if origin.noise:
            sigmas = [plane.sigma for plane in origin.noise.planes]
        else:
            sigmas = [float(np.std(a - b)) for a, b in zip(origin.noisy, map(with_steps, own, fitted), strict=True)]
        highest = max(sigmas) + 1e-6
        gain = float(np.clip(min((DEEP / highest) ** 2, 2 * SURE / highest), 1, 2.0 ** max(depth - 8, 0)))
        shares = [
            min(strength, 1) ** 2 * min(gain * sigma / FAINT, 1) * min(gain * max(sigma, sigmas[0]) / SURE, 1) ** 3
            for strength, sigma in zip(self._strengths, sigmas, strict=False)
        ]
        if not any(shares):
            return _Work(origin.frame, rests, shares, None)
        luma = with_steps(own[0], fitted[0])
        noise = readings(origin.noise.planes, luma, subsampling) if origin.noise else None
        denoised, noisy = [frame.samples for frame in frames], [frame.notes[_Origin].noisy for frame in frames]
        alignments = align([*frames[:middle], frames[middle].with_planes([luma]), *frames[middle + 1 :]], middle)
        around = maps.Neighbourhood(denoised, noisy, alignments, middle, noise, gain, fitted)
        return _Work(origin.frame, rests, shares, around)


def _mended(
    works: Iterator[_Work], tiles: Sequence[sizes.Tile], subsampling: tuple[int, int], model: Model
) -> Iterator[Frame]:
    """Each tile is a task of its own, so the network's memory does not grow with the picture."""
    idle: SimpleQueue[maps.Maps] = SimpleQueue()  # as many are made as there are tasks at once

    def mend(task: tuple[_Work, sizes.Tile, list[Plane]]) -> tuple[_Work, list[Plane]]:
        work, tile, whole = task
        if work.around:
            try:
                shown = idle.get_nowait()
            except Empty:
                shown = maps.Maps(whole[0][tile.seen].shape, len(whole))
            changes = shown.changes(model(maps=shown.of(work.around, tile.seen)[None])[0][0])
            for number, change in enumerate(changes):
                inner, kept = (sizes.halved_area(each, number > 0) for each in (tile.inner, tile.kept))
                np.multiply(change[inner], work.shares[number], out=whole[number][kept])
            idle.put(shown)
        return work, whole

    def tasks() -> Iterator[tuple[_Work, sizes.Tile, list[Plane]]]:
        for work in works:
            whole = [new_plane(plane.shape) for plane in work.around.denoised[0]] if work.around else []
            yield from ((work, tile, whole) for tile in tiles)

    def finished(work: _Work, whole: list[Plane]) -> Frame:
        planes = work.frame.samples
        changes = sizes.restored(whole, subsampling, planes) if work.around else planes
        return work.frame.with_planes(map(_changed, planes, work.rests, changes, work.shares))

    return starmap(finished, islice(parallel(mend, tasks()), len(tiles) - 1, None, len(tiles)))


def _changed(plane: Samples, rest: Rest | None, change: Any, share: float) -> Samples:
    plane = unpacked(plane, rest)
    return np.add(plane, change, out=change) if share else plane
