"""Chooses where to cut a clip into segments.

A boundary moves a little to meet a scene cut, where a lossy encoder's fresh start shows least, or failing that to
where the least is decoded in vain. The filtered frames do not depend on where it falls.
"""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from itertools import pairwise
from statistics import fmean, multimode

from vidfilt.media.segments import Entry, FrameIndex, Segment, digest_of

LENGTH = 500  # frames in a segment, unless its context calls for more
CONTEXTS = 16  # a segment is this many times its context, so that the margins cost little
SHORTEST = 16  # frames; more than any encoder reorders
MOST_UNSEEKABLE = 8  # segments of an input that each must decode from the top
_LEEWAY = 0.05  # of a segment's length: how far a boundary moves to meet a cut
_TRIES = 8  # places on each side, at most, whose cost is worked out
_STEP = 0.08  # the change in the size of intra frames that is taken for a cut


def cut(
    index: FrameIndex, context: int, slots: int, reads: Callable[[range], range], thinning: int, kept: bool
) -> list[Segment]:
    """Segments of about one length, in a number that keeps `slots` workers busy to the end.

    `reads` gives the frames that a segment needs. The sparsest output has one frame for `thinning` of the input.
    Segments that are not `kept` after a failure are twice as long, which halves the cost of their margins.
    """
    shortest, stretch = SHORTEST * thinning, 1 if kept else 2
    frames, total = index.frames, len(index.frames)
    count = -(-total // max(LENGTH, stretch * CONTEXTS * context))
    count = min(-(-count // slots) * slots, max(count, total // max(shortest, context)))
    count = max(1, min(count, total // shortest, count if index.seekable else MOST_UNSEEKABLE))
    cuts, leeway = likely_cuts(frames), int(_LEEWAY * total / count / stretch)
    keys = [place for place, frame in enumerate(frames) if frame.key or not place]

    def lead_of(needed: range) -> int:
        # With one frame more, a frame that the index missed between two segments cannot go unnoticed.
        return max(0, needed.start - 1)

    def run_up(place: int) -> int:
        """The frames that are decoded for a segment that starts here, before its own."""
        return place - keys[bisect_right(keys, lead_of(reads(range(place, place + 1)))) - 1] if index.seekable else 0

    def boundary(even: int) -> int:
        near = sorted(range(even - leeway, even + leeway + 1), key=lambda place: abs(place - even))
        tried = [place for place in near if (place - even) % (1 + leeway // _TRIES) == 0]
        return next(filter(cuts.__contains__, near), None) or min(tried, key=run_up)

    def segment(first: int, stop: int) -> Segment:
        lead = lead_of(needed := reads(range(first, stop)))
        times = digest_of(each.time - index.shift for each in frames[first:stop])
        return Segment(first, stop, stop == total, lead, frames[lead].time, needed.stop, times)

    bounds = [0, *(boundary(total * number // count) for number in range(1, count)), total]
    return [segment(*each) for each in pairwise(bounds)]


def likely_cuts(frames: Sequence[Entry]) -> set[int]:
    """Where the source's own encoder met a new scene. Nothing is decoded, and a wrong guess changes no frame."""
    keys = [place for place, frame in enumerate(frames) if frame.key]
    if len(keys) < len(frames):  # a key frame that comes before it is due
        usual = max(multimode(b - a for a, b in pairwise(keys)), default=len(frames))
        return {b for a, b in pairwise(keys) if b - a != usual or len(keys) == 2}

    def steps(place: int) -> bool:
        sizes = [frame.size for frame in frames[place - 3 : place + 3]]
        *others, largest = sorted(abs(b - a) for a, b in pairwise(sizes))
        return abs(sizes[3] - sizes[2]) == largest > max(_STEP * fmean(sizes), 2 * others[-1])

    return set(filter(steps, range(3, len(frames) - 2)))
