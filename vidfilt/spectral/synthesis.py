"""Streams a scene through analysis, shrinkage and overlap-add."""

import logging
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import takewhile
from typing import Any

import numpy as np

from vidfilt.core.frame import Format, Frame
from vidfilt.core.planes import Plane, prepare_planes
from vidfilt.native import threads
from vidfilt.native.series import Series
from vidfilt.native.threads import MANY_THREADS, in_parallel, made_ahead, parallel
from vidfilt.spectral import kernel, reference, schedule
from vidfilt.spectral.blocks import Blocks
from vidfilt.spectral.canvas import Canvas, clear_all, pixels_of
from vidfilt.spectral.focus import Focus
from vidfilt.spectral.reference import Coefficients
from vidfilt.spectral.rules import Gain
from vidfilt.spectral.schedule import Band, Task
from vidfilt.spectral.steps import steps
from vidfilt.spectral.transform import Transform

log = logging.getLogger("vidfilt")
_Work = list[list[tuple[Band, Task]]]  # of one step, by plane
_Done = deque[tuple[Frame, list[Canvas]]]  # frames that no later step adds to


@dataclass(frozen=True, eq=False)
class BlockMeans:
    """A frame's note of the means that its planes lack."""

    planes: tuple[Plane, ...]


def keep_all(power: float) -> float:
    return 1.0


@dataclass(frozen=True)
class Synthesis:
    transform: Transform
    format: Format
    gain: Callable[[Blocks], Gain] | None
    edits: Sequence[Callable[[Coefficients, Blocks], Coefficients]]
    with_means: bool
    focus: Focus | None = None

    def __post_init__(self) -> None:
        if not kernel.supports(self.transform):
            log.warning(
                "the fast kernel takes blocks of %s and depths of %s. Other sizes run far slower, in NumPy.",
                kernel.BLOCKS,
                kernel.DEPTHS,
            )

    def prepare_memory(self) -> None:
        """Fresh pages are slow to come by, and a core is idle until the first blocks are placed."""
        crew = threads.current.get()
        if crew and crew.threads > 1 and not self.focus:

            def touch(sizes: list[int]) -> None:
                for _ in prepare_planes(sizes):
                    crew.check()

            areas, depth = [height * width for height, width in self.format.plane_shapes], self.transform.depth
            sums, sources = (
                min(each, self.format.frame_count or 1) for each in (depth, depth + self.transform.time_hop)
            )
            sample = self.format._samples.itemsize
            crew.submit(touch, [4 * each for each in areas] * sums + [sample * each for each in areas] * sources)

    def run(self, scene: Iterator[Frame]) -> Iterator[Frame]:
        """On many threads, one step is planned and the last one's frames are finished while a third is added."""
        turns = made_ahead(self._turns(scene), 2, MANY_THREADS)
        for done in made_ahead(_added(turns), 1, MANY_THREADS):
            # Each frame goes on, and lets go of its source, as soon as it is done.
            yield from parallel(lambda each: self._finish(*each), (done.popleft() for _ in range(len(done))))

    def _turns(self, scene: Iterator[Frame]) -> Iterator[_Work | _Done]:
        canvases: dict[Frame, list[Canvas]] = {}
        scrap: list[Canvas] = []  # takes what falls on any frame that is out of focus

        def done(needed: Sequence[Frame]) -> _Done:
            frames = list(takewhile(lambda frame: frame not in needed, canvases))
            return deque((frame, canvases.pop(frame)) for frame in frames)

        for step in made_ahead(steps(scene, self.transform, self.format, self.focus)):
            frames = step[0].frames
            yield done(frames)
            for frame in sorted(set(frames).difference(canvases), key=lambda frame: frame.index):
                canvases[frame] = [Canvas(plane, self.transform) for plane in frame.samples]
                if not self._in_focus(frame):
                    canvases[frame] = scrap = scrap or canvases[frame]
            if len(step[0]):
                yield self._work([(blocks, [canvases[frame][blocks.plane] for frame in frames]) for blocks in step])
            del step, frames
        yield done(())

    def _in_focus(self, frame: Frame) -> bool:
        return self.focus is None or frame.index in self.focus.frames

    def _work(self, planes: list[tuple[Blocks, list[Canvas]]]) -> _Work:
        active = []
        for blocks, canvases in planes:
            if self.gain and self.with_means and not self.edits and not blocks.noise.any():
                for t, canvas in enumerate(canvases):
                    canvas.record_untouched(t)
            else:
                active.append((blocks, canvases, np.zeros(len(blocks), np.float32)))
        by_frame = zip(*(canvases for _, canvases, _ in active), strict=True)
        fresh = [sums for row in by_frame if (sums := [each.open() for each in row if each.total is None])]
        # Planes of one size share their blocks' places.
        places = {id(blocks.origins): blocks.origins for blocks, _, _ in active}
        cut = {key: schedule.bands(origins, self.transform.block) for key, origins in places.items()}
        planning = [partial(self._plan, *each, cut[id(each[0].origins)]) for each in active]
        tasks: list[Callable[[], Any]] = [*planning, *(partial(clear_all, sums) for sums in fresh)]
        for blocks, canvases, means in active:
            for t, canvas in enumerate(canvases):
                canvas.record(blocks.origins, t, None if self.with_means else means)
        return in_parallel(lambda task: task(), tasks)[: len(active)]

    def _plan(self, blocks: Blocks, canvases: list[Canvas], means: Plane, bands: list[Band]) -> list[tuple[Band, Task]]:
        gain = self.gain(blocks) if self.gain else Gain(keep_all)
        sums, origins, scales = [canvas.open() for canvas in canvases], blocks.origins, blocks.noise_scales
        if self.edits or not kernel.supports(self.transform):

            def add_slowly(band: slice) -> None:
                means[band] = np.concatenate([self._add_slowly(b, gain, sums) for b in blocks.select(band).batches()])

            return [(band, partial(add_slowly, band.blocks)) for band in bands]
        fused, rule = kernel.Kernel(self.transform, blocks.samples, sums), kernel.Rule.of(gain, blocks.noise)
        if self.focus is None:
            parts = (band.blocks for band in bands)
            calls = (fused.filtering(origins[p], rule, scales[p], self.with_means, means[p]) for p in parts)
            return [(band, Series([call])) for band, call in zip(bands, calls, strict=True)]  # while the cache is warm
        touching = self.focus.touched_by(blocks)

        def add(band: slice) -> None:
            # Blocks are left out of their bands, so that the others are added in the same order as ever.
            some = band.start + np.flatnonzero(touching[band])
            means[some] = fused.filter(origins[some], rule, scales[some], self.with_means)

        return [(band, partial(add, band.blocks)) for band in bands]

    def _add_slowly(self, blocks: Blocks, gain: Gain, sums: list[Plane]) -> Plane:
        coefficients, means = reference.analyse(self.transform, blocks.pixels, blocks.origins)
        if self.gain:
            coefficients = reference.shrink(coefficients, gain, blocks.noise * blocks.noise_scales[:, None, None, None])
        for edit in self.edits:
            coefficients = edit(coefficients, blocks)
        reference.synthesise(self.transform, coefficients, means * self.with_means, blocks.origins, sums)
        return means

    def _finish(self, frame: Frame, canvases: list[Canvas]) -> Frame:
        if not self._in_focus(frame):
            return frame if self.with_means else frame.with_note(BlockMeans(frame.planes))
        if not self.with_means:
            frame = frame.with_note(BlockMeans(tuple(canvas.means() for canvas in canvases)))
        return frame.with_planes(pixels_of(canvases, self.with_means))


def _added(turns: Iterator[_Work | _Done]) -> Iterator[_Done]:
    for turn in turns:
        if isinstance(turn, deque):
            yield turn
        else:
            schedule.run(turn)
            turn.clear()  # or it would hold its frames while the next step waits for more
