"""The stage that tells still blocks from moving ones, and the map that shows its findings."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from vidfilt import Clip, Format, Frame, Job, Stage, VidfiltError
from vidfilt_hermite.blocks import AREA, MAX_SPAN, SIDE, Mask, enlarge, grid, reduce, spans
from vidfilt_hermite.detection import find_motion
from vidfilt_hermite.listing import Listing, listing
from vidfilt_hermite.projection import runs

CLASSES = "stationary", "partly_stationary", "moving"
CHROMA_SLACK = 3  # a camera's colour noise is blotchy, so it shifts whole blocks


@dataclass(frozen=True, eq=False)
class BlockActivity:
    """A note on a frame, for each 8x8 block of its first plane, as [row, column]."""

    moving: Mask  # in this frame
    classes: NDArray[np.uint8]  # over the frame's span, as places in CLASSES
    span: int  # the index of the span's first frame


def activity(frame: Frame) -> BlockActivity:
    note = frame.note(BlockActivity)
    if note is None or note.moving.shape != grid(frame.planes[0].shape):
        raise VidfiltError("the blocks were not analysed at this size. Put stationarity after any crop or scale.")
    return note


def analysed_spans(clip: Clip, length: int) -> Iterator[list[Frame]]:
    """Spans that also end where those of the analysis did: a block can be still in both, yet differ."""
    for _, frames in groupby(clip, lambda frame: activity(frame).span):
        yield from spans(frames, length)


def plane_masks(moving: Mask, format: Format) -> list[Mask]:
    """[time, row, column] -> [time, block] for each plane."""
    chroma = [reduce(moving, format.subsampling)] * (len(format.plane_names) - 1)
    return [mask.reshape(len(moving), -1) for mask in (moving, *chroma)]


def classify(moving_frames: NDArray[np.int64], frames: int) -> NDArray[np.uint8]:
    """A block that is still for two thirds of the time is partly stationary."""
    return (moving_frames > 0).astype(np.uint8) + (3 * moving_frames > frames)


class Stationarity(Stage):
    """Find when each 8x8 block is still and when it moves, for a fixed camera. The pixels pass unchanged.

    A block's busiest DCT coefficients modulate the frequency of a signal, and the block is still while
    the peaks of that signal's S-method stay flat (Stankovic, Orovic and Krylov, 2010).
    """

    gives = (BlockActivity,)
    by_field = False

    window: int = Field(64, ge=16, le=256, description="Frames in the S-method's window; 42 suits every 13th frame.")
    mu: float = Field(0.2, gt=0, le=4, description="Radians a frame for each code value. Higher sees briefer changes.")
    coefficients: int = Field(6, ge=1, le=AREA, description="How many to follow: DC, then those that vary most.")
    tolerance: float = Field(
        4, gt=0, le=255, description="Changes this small, in code values of a block's mean, are not motion."
    )
    span: int = Field(128, ge=2, le=MAX_SPAN, description="Frames analysed together.")
    path: Path | None = Field(None, description="Write each block's class and moving stretches to this JSON file.")

    @property
    def context(self) -> int:
        return self.span - 1

    @property
    def splittable(self) -> bool:
        return self.path is None

    @property
    def frames_held(self) -> float:
        return self.span

    def apply(self, clip: Clip, job: Job) -> Clip:
        return Clip(clip.format, self._noted(clip, job, listing(self.path, "spans", clip.format, job)))

    def _noted(self, clip: Clip, job: Job, add: Listing) -> Iterator[Frame]:
        moving_frames, count = np.zeros(grid(clip.format.plane_shapes[0]), np.int64), 0
        for frames in spans(clip, self.span):
            moving = self._moving(frames, clip.format)
            classes = classify(moving.sum(0), len(frames))
            if self.path:
                add(_describe(frames, moving, classes))
            for frame, mask in zip(frames, moving, strict=True):
                if job.owns(frame):
                    moving_frames, count, last = moving_frames + mask, count + 1, frame
                yield frame.with_note(BlockActivity(mask, classes, frames[0].index))
        if count:
            job.collect("blocks", last, [count, moving_frames.tolist()])

    def finish_data(self, topic: str, data: Any) -> Any:
        classes = classify(np.sum([moving for _, moving in data], axis=0), sum(count for count, _ in data))
        return {name: float(np.mean(classes == number)) for number, name in enumerate(CLASSES)}

    def _moving(self, frames: Sequence[Frame], format: Format) -> Mask:
        moving, *others = (
            find_motion(
                [frame.planes[number] for frame in frames],
                self.window,
                self.mu,
                self.coefficients,
                self.tolerance * (CHROMA_SLACK if name in "uv" else 1),
            )
            for number, name in enumerate(format.plane_names)
        )
        for other in others:
            moving |= enlarge(other, format.subsampling, moving.shape[1:])
        return moving


def _describe(frames: Sequence[Frame], moving: Mask, classes: NDArray[np.uint8]) -> dict[str, object]:
    flat = moving.reshape(len(frames), -1)
    blocks, starts, lengths = runs(flat)
    table = np.column_stack([*np.divmod(blocks, moving.shape[2]), frames[0].index + starts, lengths])
    return {
        "start": float(frames[0].time),
        "first_frame": frames[0].index,
        "frames": len(frames),
        "classes": classes.tolist(),
        "moving": table[flat[starts, blocks]].tolist(),
    }


class StationarityMap(Stage):
    """Show the picture in grey, with partly stationary blocks in blue and moving blocks in orange.

    The colour gives a block's class over its span. It is strong while the block moves, and faint otherwise.
    """

    needs = (BlockActivity,)
    by_field = False

    def apply(self, clip: Clip) -> Clip:
        source = clip.format
        format = Format(
            source.width, source.height, "yuv", (2, 2) if source.width % 2 == source.height % 2 == 0 else (1, 1),
            full_range=False, matrix="bt709", rate=source.rate, aspect=source.aspect,
            field_order=source.field_order, frame_count=source.frame_count, origin=source.origin,
        )  # fmt: skip
        tints = np.array([[0, 48, -52], [0, -40, 48]], np.float32)  # [U | V, class]
        side = SIDE // format.subsampling[0]

        def draw(frame: Frame) -> Frame:
            note = activity(frame)
            grey = np.mean(frame.planes, 0) if source.family == "rgb" else frame.planes[0]
            chroma = 128 + tints[:, note.classes] * np.where(note.moving, 1, 0.25)
            planes = 48 + 0.65 * grey, *enlarge(chroma, (side, side), format.plane_shapes[1])
            return replace(frame.with_planes(planes), alpha=None)

        return clip.map(draw, format)
