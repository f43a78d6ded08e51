"""Solves along time in one pass, with no chunks and so no seams.

An iteration reaches one frame each way. So when a frame comes in, the one before it can have its first iteration,
the one before that its second, and so on. The result is that of solving the whole scene at once.

Frames come in a few at a time. The iterations that each sets off run a row behind those of the one before, so
rows have several iterations for one trip from memory.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from vidfilt import Format, Frame, Plane, in_parallel, new_plane
from vidfilt_tv.chambolle import F, U, new_state, start, sweep

Split = tuple[Frame, Frame]  # structure, texture
BATCH = 6  # frames
LEAST_TASK = 1 << 20  # pixels times iterations


def parts(state: Plane, width: int) -> tuple[Plane, Plane]:
    """The structure and the texture in one slot."""
    structure, texture = (new_plane((state.shape[1], width)) for _ in range(2))
    structure[:] = state[U, :, :width]
    return structure, np.subtract(state[F, :, :width], structure, out=texture)


class Wavefront:
    """The frames that are part way through their iterations."""

    def __init__(self, format: Format, spatial: bool, iterations: int, step: float, threads: int) -> None:
        self.iterations, self.step = iterations, np.float32(step)
        self.slots = iterations + BATCH + 1
        self.states = [new_state(self.slots, shape, spatial) for shape in format.plane_shapes]
        self.widths = [width for _, width in format.plane_shapes]
        self.weights = np.zeros((len(self.states), self.slots), np.float32)
        worthwhile = int((format.width * format.height * iterations * BATCH / LEAST_TASK) ** 0.5)
        self.cuts = 1 if threads == 1 else min(max(worthwhile, 2), 3 * threads)

    def solve(self, scene: Iterable[tuple[Frame, Sequence[float]]]) -> Iterator[Split]:
        """Split each frame of a scene, which comes with a weight for each plane."""
        waiting: deque[Frame] = deque()
        frames, numbers = iter(scene), range(len(self.states))
        count = tick = 0
        while waiting or not tick:
            for frame, weights in islice(frames, BATCH):
                self.weights[:, count % self.slots] = weights
                in_parallel(partial(self._put, count % self.slots, frame), numbers)
                waiting.append(replace(frame, planes=()))
                count += 1
            self._advance(self._turns(tick, count))
            tick += BATCH
            for time in range(count - len(waiting), min(count, tick - self.iterations)):
                structure, texture = zip(*in_parallel(partial(self._take, time % self.slots), numbers), strict=True)
                frame = waiting.popleft()
                yield frame.with_planes(structure), frame.with_planes(texture)

    def _turns(self, tick: int, count: int) -> NDArray[np.int64]:
        """The iterations that a batch sets off, in order, when the scene has had `count` frames."""
        iteration, lag = np.divmod(np.arange(self.iterations * BATCH), BATCH)
        times = tick + lag - iteration - 1
        slots = (times[:, None] + (0, -1, 1)).clip(0, count - 1) % self.slots
        return np.column_stack([slots, lag]).compress((times >= 0) & (times < count), axis=0)

    def _put(self, slot: int, frame: Frame, number: int) -> None:
        start(self.states[number][:, slot], frame.planes[number])

    def _take(self, slot: int, number: int) -> tuple[Plane, Plane]:
        return parts(self.states[number][:, slot], self.widths[number])

    def _advance(self, turns: NDArray[np.int64]) -> None:
        """Cut the work by turns and by rows. A piece waits for the one before it each way: diagonals run at once."""
        runs = np.array_split(turns, self.cuts)

        def work(piece: tuple[int, int, int]) -> None:
            number, run, band = piece
            state = self.states[number]
            top, bottom = ((state.shape[2] + BATCH) * edge // self.cuts for edge in (band, band + 1))
            sweep(state, runs[run], top, bottom, self.widths[number], self.step, self.weights[number])

        for diagonal in range(2 * self.cuts - 1):
            ready = [run for run in range(self.cuts) if 0 <= diagonal - run < self.cuts and len(runs[run])]
            in_parallel(work, [(number, run, diagonal - run) for number in range(len(self.states)) for run in ready])
