"""Walks through a scene one time step at a time, holding only the frames that blocks still need."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import count, islice

import numpy as np

from vidfilt.core.frame import Format, Frame
from vidfilt.native.threads import in_parallel
from vidfilt.spectral.blocks import Blocks
from vidfilt.spectral.focus import Focus
from vidfilt.spectral.holes import hole_fillers
from vidfilt.spectral.schedule import in_order
from vidfilt.spectral.transform import STAGGERS, Transform, mirror


def steps(
    scene: Iterator[Frame], transform: Transform, format: Format, focus: Focus | None = None
) -> Iterator[list[Blocks]]:
    """Each step's blocks in each plane. No step reaches further back than the one before it.

    Steps are centred on multiples of the time hop, so they do not depend on where a segment starts.
    A step that spans no frame in `focus` has no blocks.
    """
    hop, before = transform.time_hop, transform.depth // 2
    after = transform.depth - before - 1
    held = list(islice(scene, 1))
    if not held:
        return
    start, released = held[0].index, 0
    first = -((hop // 2 - start) // hop)
    for number in count(first):
        centre = number * hop - start
        wanted = max(centre + after, before - centre - 1) + 1
        held += islice(scene, max(0, wanted - released - len(held)))
        known = released + len(held)
        # A picture or a burst is filtered on each of the staggered grids, as a frame of a longer scene is.
        least = STAGGERS if transform.stagger and 2 * known <= transform.depth else 1
        if number >= first + least and known <= centre - hop // 2:
            return
        moments = mirror(np.arange(centre - before, centre + after + 1), known)
        earliest = int(moments.min())
        del held[: earliest - released]
        released = earliest
        frames = [held[t - released] for t in moments]
        if focus is None or focus.holds_any(frames):
            yield _place(transform, format, frames, number)
        else:
            yield [Blocks(transform, format, frames, 0, np.zeros((0, 1, 2), np.int32), number)]
        del frames


@lru_cache(maxsize=8)
def _subsampled(transform: Transform) -> Transform:
    return replace(transform, hop=transform.chroma_hop or transform.hop)


def _place(transform: Transform, format: Format, frames: list[Frame], number: int) -> list[Blocks]:
    shapes = [plane.shape for plane in frames[0].samples]

    def place(plane: int) -> Blocks:
        shape = shapes[plane]
        own = transform if shape == shapes[0] else _subsampled(transform)
        blocks = Blocks.place(own, format, frames, plane, own.grid(shape, number), number)
        fillers = [hole_fillers(blocks.origins, shape, own, number)] if blocks.origins.shape[1] > 1 else []
        return replace(blocks, origins=in_order([blocks.origins, *fillers], own.block))

    # Planes of one size share their blocks' places.
    firsts = sorted({shapes.index(shape) for shape in shapes})
    placed = dict(zip(firsts, in_parallel(place, firsts), strict=True))
    return [replace(placed[shapes.index(shape)], plane=plane) for plane, shape in enumerate(shapes)]
