"""Chooses how many local workers a preset's job gets, on a machine with more cores than one interpreter can feed."""

import math
import shutil
from collections.abc import Sequence
from pathlib import Path

from vidfilt.core.errors import VidfiltError
from vidfilt.core.frame import Format
from vidfilt.jobs.segmented import check_cuttable
from vidfilt.media.names import is_stream, local_path
from vidfilt.media.segments import JoinJob
from vidfilt.pipeline import spans
from vidfilt.pipeline.graph import Node
from vidfilt.pipeline.memory import frame_bytes, memory_limit
from vidfilt.pipeline.rehearsal import can_start_python
from vidfilt.pipeline.seeking import tried
from vidfilt.stages.job import Job

CONTEXTS = 8  # a worker's share of the clip is at least this many times the pipeline's context
# Python's share of the work falls as the picture grows, so a process keeps a thread busy for each so much of its side.
_SIDE_PIXELS, _FEWEST_THREADS, _MOST_THREADS = 160, 2, 8
_WORKER_BYTES, _PER_HELD = 3e8, 2.5  # what one takes: a fixed part, and frames for each that its stages declare
_MEMORY_SHARE = 0.5
_COMPACT_CODECS, _LEAST_RATIO = ("h264", "hevc", "av1", "vp9"), 8  # by which they shrink clean footage


def workers_for(nodes: Sequence[Node], job: Job) -> int:
    """1 where one pass is as quick, or safer. The nodes need no survey."""
    try:
        check_cuttable(nodes, job)
        paths = [value for node in nodes for _, value in node.stage if isinstance(value, Path)]
        if not can_start_python() or any(map(_is_private, [local_path(str(job.source)), *paths])):
            return 1
        held = sum(node.stage.frames_held for node in nodes)
        count = _useful(_tried(nodes[:1], job)[0], job.threads, spans.margin(nodes), held)
        return count if count > 1 and _has_room(*_tried(nodes, job)) else 1
    except (VidfiltError, OSError):  # the job itself will say what is wrong
        return 1


def _useful(source: Format, cores: int, context: int, held: float) -> int:
    side = math.sqrt(source.width * source.height)
    by_cores = cores // min(max(round(side / _SIDE_PIXELS), _FEWEST_THREADS), _MOST_THREADS)
    by_length = (source.frame_count or 0) // (CONTEXTS * max(context, 1))
    by_memory = _MEMORY_SHARE * memory_limit() / (_WORKER_BYTES + _PER_HELD * held * frame_bytes(source))
    return int(min(by_cores, by_length, by_memory))


def _is_private(path: Path) -> bool:
    """A pipe, or a name such as /dev/stdin, which means something else to another process."""
    return is_stream(str(path)) or any(map(path.absolute().is_relative_to, ("/dev/stdin", "/dev/fd", "/proc")))


def _tried(nodes: Sequence[Node], job: Job) -> tuple[Format, Job]:
    """Set the stages up as a join does, in silence, and write nothing."""
    trial = JoinJob(job.source, job.destination, job.registry, 1, job.overwrite, _log=lambda _: None)
    with tried(nodes, trial) as clip:
        format = clip.format
    return format, trial


def _has_room(result: Format, trial: Job) -> bool:
    """Segments lie beside the output until it is whole, so the video is on the disk twice."""
    raw = frame_bytes(result) // 4 * -(-result.depth // 8) * (result.frame_count or 0)
    compact = [each["codec"] in _COMPACT_CODECS and not each["lossless"] for each in trial.report.data["output"]]
    needed = 2 * sum(raw / _LEAST_RATIO if each else raw for each in compact)
    return bool(raw) and needed < shutil.disk_usage(Path(str(trial.destination)).absolute().parent).free
