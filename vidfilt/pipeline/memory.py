"""Refuses a job that cannot fit in memory, before it starts."""

import math
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from vidfilt.core.errors import VidfiltError
from vidfilt.core.frame import Format
from vidfilt.native.threads import CGROUP

_CGROUP_LIMITS = "memory.max", "memory/memory.limit_in_bytes"


def memory_limit() -> float:
    """The most bytes that this process could hold: the machine's, its container's, or its own limit."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for name in _CGROUP_LIMITS:
        with suppress(ValueError, OSError):
            limits.append(int((CGROUP / name).read_text()))
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)


def frame_bytes(format: Format) -> int:
    """As floats."""
    return 4 * sum(height * width for height, width in format.plane_shapes)


@dataclass(frozen=True)
class Holding:
    """The frames that one stage has declared that it holds."""

    stage: str
    frames: float
    format: Format

    @property
    def count(self) -> int:
        """What a stage that waits for the end holds depends on the clip's length, which a pipe does not tell."""
        known = min(self.frames, self.format.frame_count or math.inf)
        return 1 if math.isinf(known) else int(known)

    @property
    def bytes(self) -> int:
        return self.count * frame_bytes(self.format)


def check_fit(held: Sequence[Holding]) -> None:
    """The sum errs low, so that no job that would fit is refused."""
    needed, limit = sum(each.bytes for each in held), memory_limit()
    if needed > limit:
        first = max(held, key=lambda each: each.bytes)
        raise VidfiltError(
            f"at {first.format}, this job needs over {needed / 1e9:.1f} GB of memory, and there is "
            f"{limit / 1e9:.1f} GB. The stage {first.stage} holds the most, {first.count} frames. Have it hold fewer, "
            "as with --set ms2t_analysis.depth=4, or crop the picture."
        )
