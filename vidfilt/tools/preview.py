"""Shows a pipeline's input beside its result, which is what a whole run gives."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np
from pydantic import InstanceOf

from vidfilt.core.clip import Clip
from vidfilt.core.errors import VidfiltError
from vidfilt.core.frame import Frame
from vidfilt.jobs.api import Pipeline, nodes_of
from vidfilt.jobs.ondemand.server import FrameServer
from vidfilt.media import read_clip
from vidfilt.media.names import is_stream
from vidfilt.media.times import clock
from vidfilt.media.write.stills import as_shown
from vidfilt.stages.job import Job, log
from vidfilt.stages.parameters import Time
from vidfilt.stages.stage import Stage
from vidfilt.tools.alike import made_like, source_frame

_CACHE_BYTES = 256 << 20  # of a file, nothing is asked for twice that is slow to come by
_LEEWAY = Fraction(1, 2)  # seconds beyond either end for which the nearest frame is shown
_LONG_WAY = 250  # frames before the moment that are worth a word


class _Preview(Stage):
    by_field = False

    pipeline: InstanceOf[Pipeline]
    at: Time = Fraction(0)

    def _open(self, job: Job) -> tuple[FrameServer, Fraction]:
        """The pipeline's server, and the moment as that counts time."""
        assert isinstance(job.source, str)
        cache = None if is_stream(job.source) else _CACHE_BYTES
        server = FrameServer(self.pipeline, job.source, threads=job.threads, cache_bytes=cache, from_start=True)
        job.resources.enter_context(server)
        start = server.source[0].time - server.source.format.time_zero
        if (moment := self.at - start) < -_LEEWAY and self.at:
            raise VidfiltError(f"the pipeline starts at {clock(start)}, so it has no frame at {clock(self.at)}.")
        if server.unsplittable and moment * server.format.rate > _LONG_WAY:
            log.info(
                "All frames up to %s are filtered, because %s. --set decode.start=TIME is quicker, and not exact.",
                clock(self.at),
                server.unsplittable,
            )
        return server, max(moment, Fraction(0))

    def _first_index(self, server: FrameServer, moment: Fraction) -> int:
        index, source = server.index_at(moment), server.source
        shown = source.index_at(moment)
        if (late := moment - source.time_of(shown)) > _LEEWAY and not any(source.frames(shown + 1, shown + 2)):
            last = clock(self.at - late)
            raise VidfiltError(f"the video has no frame at {clock(self.at)}. Its last is at {last}.")
        return index


class BeforeAndAfter(_Preview):
    """One picture: the source at a moment, and beside it the result."""

    def apply(self, job: Job) -> Clip:
        server, moment = self._open(job)
        source, show_source = as_shown(server.source.format, job.destination or "preview.png")
        format, show = as_shown(server.format, job.destination or "preview.png")

        def picture() -> Iterator[Frame]:
            index = self._first_index(server, moment)
            whole = 0, 0, server.format.width, server.format.height
            [after] = map(show, server.frames(index, index + 1, area=whole))
            before = made_like(source, format)(show_source(source_frame(server, index)))
            planes = tuple(map(np.hstack, zip(before.planes, after.planes, strict=True)))
            alpha = None if before.alpha is None or after.alpha is None else np.hstack([before.alpha, after.alpha])
            yield Frame(planes, Fraction(0), 0, alpha=alpha)

        return Clip(replace(format, width=2 * format.width, frame_count=1), picture())


class SplitScreen(_Preview):
    """The source on the left of a line, and the result on its right."""

    seconds: Time

    def apply(self, job: Job) -> Clip:
        server, moment = self._open(job)
        assert isinstance(job.source, str)
        format, source, first = server.format, server.source.format, server.source[0].time
        origin, zero = None, first + moment
        if is_stream(job.source):
            log.info("The input can be read only once, so the preview has no sound.")
        elif source.origin and format.origin:
            # This reading gives no frames. It only brings the sound and the subtitles of those seconds.
            decode, start = dict(nodes_of(self.pipeline)[0].stage), zero - source.time_zero
            options = {key: decode.get(key) for key in ("stream", "rate")}
            part = read_clip(job.source, job, start=start, end=start + self.seconds, **options)
            part.close()
            origin, zero = part.format.origin, source.time_zero - part.format.time_zero
            moment = max(Fraction(0), zero - first)
        count = max(1, round(self.seconds * format.rate))
        return Clip(replace(format, origin=origin, frame_count=count), self._split(server, moment, zero))

    def _split(self, server: FrameServer, moment: Fraction, zero: Fraction) -> Iterator[Frame]:
        first, format = self._first_index(server, moment), server.format
        like_result, end = made_like(server.source.format, format), moment + self.seconds
        for after in server.frames(first):
            if after.index > first and server.time_of(after.index) >= end - Fraction(1, 1000):
                return
            before = like_result(source_frame(server, after.index))
            planes = [
                np.hstack([a[:, : a.shape[1] // 2], b[:, a.shape[1] // 2 :]])
                for a, b in zip(before.planes, after.planes, strict=True)
            ]
            for plane in planes if format.family == "rgb" else planes[:1]:
                plane[:, plane.shape[1] // 2] = 235
            time = max(after.time - zero, Fraction(0))
            yield replace(after.with_planes(planes), time=time, index=after.index - first)
