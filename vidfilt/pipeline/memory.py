"""Refuses a job that cannot fit in memory, before it starts."""

import os
from contextlib import suppress
from pathlib import Path

from vidfilt.core.errors import VidfiltError
from vidfilt.core.frame import Format

_CGROUP_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


def memory_limit() -> float:
    """The most bytes that this process could hold: the machine's, its container's, or its own limit."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CGROUP_LIMITS:
        with suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)


def check_fit(held: list[tuple[int, Format]]) -> None:
    """`held` has the frames that each stage keeps. The sum errs low, so that no job that would fit is refused."""

    def size(frames: int, format: Format) -> int:
        samples = sum(height * width for height, width in format.plane_shapes)
        return 4 * samples * min(frames, format.frame_count or frames)

    needed, limit = sum(size(*each) for each in held), memory_limit()
    if needed > limit:
        largest = max(held, key=lambda each: size(*each))[1]
        raise VidfiltError(
            f"at {largest}, this job needs over {needed / 1e9:.1f} GB of memory, and there is {limit / 1e9:.1f} GB. "
            "Hold fewer frames, as with --set ms2t_analysis.depth=4 --set estimate_noise.span=4, or crop the picture."
        )
