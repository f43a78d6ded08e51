"""Joins moving blocks, across the picture and through time, into motion events."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np
from pydantic import Field

from vidfilt import Clip, Format, Frame, Job, Stage, Time
from vidfilt_hermite.blocks import SIDE, grid
from vidfilt_hermite.listing import Listing, listing
from vidfilt_hermite.stationarity import BlockActivity, activity


@dataclass(frozen=True)
class Event:
    """Motion that hangs together."""

    first: tuple[int, Fraction]  # a frame, and when it starts
    last: tuple[int, Fraction]  # a frame, and when it ends
    box: tuple[int, int, int, int]  # in blocks: top, left, and just past the bottom and the right
    blocks: int  # of its largest patch in any one frame

    def __or__(self, other: "Event") -> "Event":
        (top, left), (bottom, right) = map(min, self.box[:2], other.box[:2]), map(max, self.box[2:], other.box[2:])
        first, last = min(self.first, other.first), max(self.last, other.last)
        return Event(first, last, (top, left, bottom, right), max(self.blocks, other.blocks))

    def describe(self, format: Format) -> dict[str, object]:
        top, left, bottom, right = (SIDE * edge for edge in self.box)
        width, height = min(right, format.width) - left, min(bottom, format.height) - top
        return {
            "start": float(self.first[1]),
            "end": float(self.last[1]),
            "first_frame": self.first[0],
            "last_frame": self.last[0],
            "area": {"x": left, "y": top, "width": width, "height": height},
            "blocks": self.blocks,
        }


class Tracker:
    """Labels connected motion a frame at a time, and holds only the events that are still going on."""

    def __init__(self, format: Format, least_blocks: int) -> None:
        self._rate, self._least_blocks = format.rate, least_blocks
        self._labels = np.zeros(grid(format.plane_shapes[0]), np.intp)  # of the last frame; 0 is still
        self._open: dict[int, Event] = {}

    def finish(self) -> list[Event]:
        ended, self._open = list(self._open.values()), {}
        self._labels[:] = 0
        return ended

    def add(self, frame: Frame) -> list[Event]:
        """Gives the events that ended before this frame."""
        from scipy import ndimage
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        ended = self.finish() if frame.starts_scene else []
        patches, count = ndimage.label(activity(frame).moving, np.ones((3, 3)))
        sizes = np.bincount(patches.ravel())
        patches[sizes[patches] < self._least_blocks] = 0

        # A graph of this frame's patches, then the open events, with an edge where they overlap.
        shared, nodes = (patches > 0) & (self._labels > 0), count + 1 + max(self._open, default=0)
        edges = coo_array((np.ones(shared.sum()), (patches[shared], count + self._labels[shared])), (nodes, nodes))
        groups = connected_components(edges, directed=False)[1] + 1

        going: dict[int, Event] = {}
        first, last = (frame.index, frame.time), (frame.index, frame.time + (frame.duration or 1 / self._rate))
        for patch, place in enumerate(ndimage.find_objects(patches), 1):
            if place:
                rows, columns = place
                event = Event(first, last, (rows.start, columns.start, rows.stop, columns.stop), int(sizes[patch]))
                going[groups[patch]] = going.get(groups[patch], event) | event
        for label, event in self._open.items():
            if groups[count + label] in going:
                going[groups[count + label]] |= event
            else:
                ended.append(event)
        self._open, self._labels = going, np.where(patches > 0, groups[patches], 0)
        return ended


class MotionEvents(Stage):
    """List when and where things move, as JSON, and ignore short disturbances. The pixels pass unchanged."""

    needs = (BlockActivity,)
    by_field = False

    path: Path | None = Field(None, description="The JSON file. By default, OUT with the extension .events.json.")
    min_duration: Time = Field(Fraction(1), description="Shorter events are left out.")
    min_blocks: int = Field(4, ge=1, description="Patches of fewer moving 8x8 blocks are ignored.")

    @property
    def splittable(self) -> bool:
        return False

    def apply(self, clip: Clip, job: Job) -> Clip:
        path = self.path
        if path is None and job.destination not in (None, "-"):
            path = Path(str(job.destination)).with_suffix(".events.json")
        return Clip(clip.format, self._watched(clip, job, listing(path, "events", clip.format, job), path))

    def _watched(self, clip: Clip, job: Job, add: Listing, path: Path | None) -> Iterator[Frame]:
        tracker, found = Tracker(clip.format, self.min_blocks), []

        def lasting(events: list[Event]) -> list[Event]:
            return [event for event in events if event.last[1] - event.first[1] >= self.min_duration]

        for frame in clip:
            found += lasting(tracker.add(frame))
            yield frame
        found += lasting(tracker.finish())
        events = [event.describe(clip.format) for event in sorted(found, key=lambda event: (event.first, event.box))]
        for event in events:
            add(event)
        job.record("events", events)
        if path:
            job.record("listing", str(path))
