"""Walks through a scene one time step at a time, holding only the frames that blocks still need."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count, islice

import numpy as np

from vidfilt.frame import Format, Frame
from vidfilt.spectral import tracks
from vidfilt.spectral.blocks import Blocks
from vidfilt.spectral.transform import Transform, mirror
from vidfilt.threads import in_parallel


@dataclass(frozen=True)
class Step:
    planes: list[Blocks]
    finished: list[Frame]  # that no later step touches


def steps(scene: Iterator[Frame], transform: Transform, format: Format) -> Iterator[Step]:
    """Steps are centred on multiples of the time hop, so they do not depend on where a segment starts."""
    hop, before = transform.time_hop, transform.depth // 2
    after = transform.depth - before - 1
    held = list(islice(scene, 1))
    if not held:
        return
    start, released = held[0].index, 0
    for number in count(-((hop // 2 - start) // hop)):
        centre = number * hop - start
        wanted = max(centre + after, before - centre - 1) + 1
        held += islice(scene, max(0, wanted - released - len(held)))
        known = released + len(held)
        frames = [held[t - released] for t in mirror(np.arange(centre - before, centre + after + 1), known)]
        held += islice(scene, int(known <= centre + hop - hop // 2))  # is there another step?
        known = released + len(held)
        if last := known <= centre + hop - hop // 2:
            keep = known
        else:  # the scene may end at any frame not yet read, and the mirror then reaches back
            later = range(centre + hop, centre + hop + transform.depth, hop)
            keep = max(
                0, min(centre + hop - before, *(2 * max(known, c - hop // 2 + 1) - 1 - c - after for c in later))
            )
        done = max(0, keep - released)
        yield Step(_place(transform, format, frames, number), held[:done])
        if last:
            return
        del held[:done], frames
        released += done


def _place(transform: Transform, format: Format, frames: list[Frame], number: int) -> list[Blocks]:
    shapes = [plane.shape for plane in frames[0].planes]

    def place(plane: int) -> Blocks:
        shape = shapes[plane]
        own = transform if shape == shapes[0] else replace(transform, hop=transform.chroma_hop or transform.hop)
        blocks = Blocks.place(own, format, frames, plane, own.grid(shape, number), number)
        if blocks.origins.shape[1] == 1:
            return blocks
        return replace(blocks, origins=tracks.fill_holes(blocks.origins, shape, own, number))

    # Planes of one size share their blocks' places.
    firsts = sorted({shapes.index(shape) for shape in shapes})
    placed = dict(zip(firsts, in_parallel(place, firsts), strict=True))
    return [replace(placed[shapes.index(shape)], plane=plane) for plane, shape in enumerate(shapes)]
