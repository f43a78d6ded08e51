"""Builds a libavfilter graph with one input and one output, and passes pictures through it."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import av
import av.filter

from vidfilt import media
from vidfilt_ffmpeg import allowed
from vidfilt_ffmpeg.syntax import Filter

Pad = tuple[Any, int]  # a filter's context, and the number of one of its inputs or outputs


@contextmanager
def explained(what: str) -> Iterator[None]:
    """Turn FFmpeg's refusal into a ValueError with the reason, which it gives only in its log."""
    try:
        with media.ffmpeg_log("error") as lines:
            yield
    except av.FFmpegError as error:
        reason = " ".join(lines) or str(error.strerror)
        raise ValueError(f"FFmpeg refuses {what}: {reason.rstrip('.')}") from None


class Graph:
    """The user's filters, linked as FFmpeg links them. Raises ValueError."""

    def __init__(self, filters: Sequence[Filter], threads: int = 1) -> None:
        self._graph: Any = av.filter.Graph()
        self._graph.threads = threads
        inputs: list[tuple[str | None, Pad]] = []
        outputs: list[tuple[str | None, Pad]] = []
        carried: list[Pad] = []  # outputs that go on across a comma
        for filter in filters:
            allowed.check(filter)
            with explained(f"the options of {filter.name}"):
                context = self._graph.add(filter.name, filter.options or None)
            if any(pad.type != "video" for pad in (*context.inputs, *context.outputs)):
                raise ValueError(f"{filter.name} is set up for sound, and this graph takes only video")
            ins, outs = ([(context, n) for n in range(len(pads))] for pads in (context.inputs, context.outputs))
            if len(filter.inputs) > len(ins) or len(filter.outputs) > len(outs):
                raise ValueError(f"{filter.name} has {len(ins)} inputs and {len(outs)} outputs, too few for its labels")
            inputs += [(label, ins.pop(0)) for label in filter.inputs]
            while carried and ins:
                self._link(carried.pop(0), ins.pop(0))
            inputs += [(None, pad) for pad in ins]
            outputs += [(None, pad) for pad in carried] + [(label, outs.pop(0)) for label in filter.outputs]
            carried = outs if filter.feeds_next else []
            outputs += [] if filter.feeds_next else [(None, pad) for pad in outs]
        for label, pad in list(outputs):
            if label and (match := next((each for each in inputs if each[0] == label), None)):
                self._link(pad, match[1])
                inputs.remove(match)
                outputs.remove((label, pad))
        if (len(inputs), len(outputs)) != (1, 1):
            raise ValueError(
                f"it needs one open input and one open output, and has {len(inputs)} and {len(outputs)}. "
                "Check the labels, and use split to read the clip twice"
            )
        self._input, self._output = inputs[0][1], outputs[0][1]

    def _link(self, output: Pad, input: Pad) -> None:
        with explained("a link"):
            output[0].link_to(input[0], output[1], input[1])

    def connect(
        self, source: dict[str, str], before: Sequence[tuple[str, str]], after: Sequence[tuple[str, str]]
    ) -> None:
        """Add a buffer with the options of `source`, and further filters at both ends."""
        with explained("this clip"):
            head = [self._graph.add("buffer", **source), *(self._graph.add(*each) for each in before)]
            tail = [*(self._graph.add(*each) for each in after), self._graph.add("buffersink")]
            self._graph.link_nodes(*head).link_nodes(*tail)
            self._link((head[-1], 0), self._input)
            self._link(self._output, (tail[0], 0))
            self._graph.configure()

    def run(self, pictures: Iterable[av.VideoFrame]) -> Iterator[av.VideoFrame]:
        for picture in pictures:
            try:
                self._graph.vpush(picture)
                yield from self._ready()
            except av.EOFError:  # a filter such as trim wants no more
                return
        try:
            self._graph.vpush(None)
            yield from self._ready()
        except av.EOFError:
            return

    def _ready(self) -> Iterator[av.VideoFrame]:
        while True:
            try:
                yield self._graph.vpull()
            except av.BlockingIOError:
                return
