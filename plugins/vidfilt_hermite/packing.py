"""The stages that write and read archives."""

import math
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from vidfilt import Clip, Format, Frame, Job, PipelineError, Stage, VidfiltError
from vidfilt_hermite.archive import Reader, Writer, longest_span
from vidfilt_hermite.blocks import MAX_SPAN
from vidfilt_hermite.codec import encode_plane
from vidfilt_hermite.listing import create
from vidfilt_hermite.stationarity import BlockActivity, activity, analysed_spans, plane_masks
from vidfilt_hermite.target import Rebuilt, fidelity, frame_figures, peak


class HermitePack(Stage):
    """Write a fixed camera's clip as a file of quantised, entropy-coded Hermite coefficients.

    The file holds the pictures, their format and their timestamps. The frames passed on are those that
    `hermite_unpack` will give.
    """

    needs = (BlockActivity,)
    by_field = False

    path: Path = Field(description="The archive to write, or - for a pipe.")
    psnr: float = Field(40, ge=20, le=55, description="The quality in dB that every plane must meet.")
    span: int = Field(128, ge=2, le=MAX_SPAN, description="The longest stretch, if stationarity's span allows it.")

    @property
    def context(self) -> int:
        return self.span - 1

    @property
    def splittable(self) -> bool:
        return False

    @property
    def frames_held(self) -> float:
        return self.span

    def apply(self, clip: Clip, job: Job) -> Clip:
        if not longest_span(clip.format):
            raise VidfiltError(f"pictures of {clip.format} are too large to pack. Scale or crop them first.")
        file = sys.stdout.buffer if str(self.path) == "-" else create(self.path, job)
        if losses := _losses(clip.format):
            job.warn(f"an archive holds only pictures and their timestamps. It leaves out {'; '.join(losses)}.")
        return Clip(clip.format, self._packed(clip, Writer(file, clip.format), job))

    def finish_data(self, topic: str, data: Any) -> Any:
        size = int(data["bytes"])
        return {"bytes": size, "bits_per_pixel": 8 * size / data["pixels"], **fidelity(data)}

    def _packed(self, clip: Clip, writer: Writer, job: Job) -> Iterator[Frame]:
        format = clip.format
        for frames in analysed_spans(clip, min(self.span, longest_span(format))):
            yield from self._span(frames, writer, format, job)
        if not writer.frames:
            raise VidfiltError("there are no frames to pack.")
        writer.finish()
        job.add_up(
            "archive", frames[-1], {"bytes": writer.size, "pixels": writer.frames * format.width * format.height}
        )

    def _span(self, frames: Sequence[Frame], writer: Writer, format: Format, job: Job) -> Iterator[Frame]:
        results: list[Rebuilt] = []
        moving, white = np.stack([activity(frame).moving for frame in frames]), peak(format.depth)
        for number, mask in enumerate(plane_masks(moving, format)):
            planes = [frame.planes[number] for frame in frames]
            if not all(plane.min() >= -1 and plane.max() <= white + 1 for plane in planes):
                job.warn("values beyond black and white were clipped for the archive.")
                planes = [np.nan_to_num(plane).clip(0, white) for plane in planes]
            ceiling = results[0].setting if results else math.inf  # chroma is never coarser than luma
            results.append(encode_plane(planes, mask, self.psnr, format.depth, ceiling))
        writer.span(frames, moving, [result.data for result in results])
        for time, frame in enumerate(frames):
            job.add_up("archive", frame, frame_figures(results, time, format))
            yield frame.with_planes(result.planes[time] for result in results)


def _losses(format: Format) -> list[str]:
    of_file = ["any sound, subtitles, chapters, rotation and other metadata"] if format.origin else []
    return ["the alpha plane"] * format.alpha + of_file


class HermiteUnpack(Stage):
    """Read the job's input as an archive that `hermite_pack` wrote. It takes the place of `decode`."""

    @property
    def splittable(self) -> bool:
        return False

    def apply(self, job: Job) -> Clip:
        if isinstance(job.source, Clip):
            raise PipelineError("hermite_unpack reads a file, but it was given frames.")
        if job.source == "-":
            reader = Reader(sys.stdin.buffer, "the input")
        else:
            try:
                file = job.resources.enter_context(Path(job.source).open("rb"))  # noqa: SIM115
            except OSError as error:
                raise VidfiltError(f"{job.source} cannot be read: {error.strerror}.") from None
            reader = Reader(file, job.source)
        return Clip(reader.format, reader)
