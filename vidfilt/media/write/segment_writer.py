"""Encodes one segment of an output to packets that the join can use as they are."""

import io
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any

import av

from vidfilt.core.clip import Clip
from vidfilt.core.frame import Frame
from vidfilt.media.segments import Packet, SegmentJob
from vidfilt.media.write.encoder import VideoEncoder
from vidfilt.media.write.plan import Plan
from vidfilt.media.write.tiff import TiffPages
from vidfilt.media.write.y4m import Y4mFrames


def write_segment(clip: Clip, plan: Plan, job: SegmentJob) -> Clip:
    number = len(job.headers)
    times: list[Fraction] = []
    job.times.append(times)
    if plan.container.muxer == "y4m":
        coder: Y4mFrames | TiffPages | VideoEncoder = Y4mFrames(plan)
    elif plan.container.paged:
        coder = TiffPages(plan)
    elif plan.container.pictures:
        coder = VideoEncoder(plan, 1)
    else:
        # Nothing is written to it, but the container decides whether headers go in the stream or beside it.
        container = job.resources.enter_context(av.open(io.BytesIO(), "w", plan.container.muxer))
        coder = VideoEncoder(plan, job.threads, container)
    job.headers.append(coder.header if isinstance(coder, VideoEncoder) and coder.stream else "")

    def store(packets: Iterable[Any]) -> None:
        for each in packets:
            dts = each.pts if each.dts is None else each.dts
            job.store(Packet(number, each.pts, dts, each.duration or 0, each.is_keyframe, bytes(each)))

    def frames() -> Iterator[Frame]:
        for frame in clip:
            if frame.index in job._seat.own:
                times.append(frame.time)
                if isinstance(coder, VideoEncoder):
                    store(coder.encode(frame, frame.time))
                else:
                    job.store(Packet(number, frame.index, frame.index, 1, True, bytes(coder.pack(frame))))
            yield frame
        if isinstance(coder, VideoEncoder):
            store(coder.flush())
        for words in plan.lost_data(coder.carried if isinstance(coder, VideoEncoder) else ()):
            job.warn(words)

    return Clip(clip.format, frames())
