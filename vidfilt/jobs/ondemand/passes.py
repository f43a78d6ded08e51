"""One run of a piece of a graph, which can wait between frames for as long as it is kept."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager

from vidfilt.core.clip import Clip
from vidfilt.core.frame import Format, Frame
from vidfilt.native import threads
from vidfilt.pipeline.graph import Node, Wire
from vidfilt.pipeline.reader import Place
from vidfilt.pipeline.seeking import tried
from vidfilt.stages.job import Job
from vidfilt.stages.stage import Port, Stage

Check = Callable[[], None]
"""Raises `Cancelled` once the caller no longer wants an answer."""
Fetch = Callable[[int, Check], Frame | None]
"""Gives a frame by its index, or None beyond the end."""


class _Feed(Stage):
    by_field = False
    shares_thread = True

    open: Callable[[], Clip]

    def apply(self) -> Clip:
        return self.open()


class _Tail(Stage):
    by_field = False
    shares_thread = True

    connected: Callable[[], None]

    def apply(self, clip: Clip) -> Clip:
        self.connected()
        return clip


class Pass:
    format: Format

    def __init__(self, first: int, position: int, whole: bool, lead: int) -> None:
        self.first = first  # no frame that it gives from now on has a lower index
        self.position = position  # the next frame that is right. Earlier ones lack some of their context
        self.whole = whole  # it began with the clip, as any other of its kind would have to
        self.lead = lead  # how many frames it can read through in the time that a new one would take to get going
        self._ending = ExitStack()
        self._crew: threads.Crew | None = None
        self._waits: list[None] = []  # one for each thread that is inside it, or fetching for it

    def feed(self, format: Format, frames: range, fetch: Fetch, place: Place) -> Node:
        """A source node for the graph that `start` is given."""

        def fetched() -> Iterator[Frame]:
            assert self._crew
            for index in frames:
                with self._working():
                    frame = fetch(index, self._crew.check)
                if frame is None:
                    return
                yield frame

        def open() -> Clip:
            self._connected()
            return Clip(format, fetched())

        return _node(_Feed(open=open), [], place)

    def start(self, nodes: Sequence[Node], job: Job) -> None:
        """Set the stages up. They read no frame yet."""
        last = nodes[-1]
        tail = _node(_Tail(connected=self._connected), [Wire(len(nodes) - 1, last.outputs[0].name)], last.place)
        clip = self._ending.enter_context(tried([*nodes, tail], job))
        self.format, self._frames = clip.format, iter(clip)

    def _connected(self) -> None:
        self._crew = threads.current.get()

    @contextmanager
    def _working(self) -> Iterator[None]:
        self._waits.append(None)
        try:
            yield
        finally:
            self._waits.pop()

    @property
    def busy(self) -> bool:
        return bool(self._waits)

    def read(self) -> Frame | None:
        with self._working():
            frame = next(self._frames, None)
        if frame is None and self._crew:
            self._crew.check()  # being closed must not pass for the clip's end
        return frame

    def cancel(self) -> None:
        """From any thread: make `read` raise `Cancelled`."""
        if self._crew:
            self._crew.cancel()

    def close(self) -> threading.Thread:
        """Its threads take a moment to end, which no caller should have to wait for."""
        self.cancel()
        closing = threading.Thread(target=self._ending.close, name="vidfilt-closer", daemon=True)
        closing.start()
        return closing


def _node(stage: Stage, inputs: list[Wire | None], place: Place) -> Node:
    return Node(stage, None, inputs, [Port("out", Clip)], frozenset(), place)
