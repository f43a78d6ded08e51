"""The stage that scores a clip as it passes."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from pydantic import Field

from vidfilt import Clip, Frame, Job, PipelineError, Registered, Scoreboard, Stage, paired
from vidfilt.media import read_clip


class Metrics(Stage):
    """Score the clip against the truth. Without one, report what has been removed since it was decoded."""

    by_field = False

    reference: Path | None = Field(None, description="A file that holds the truth, if no stage gives it.")
    measure: list[Annotated[str, Registered("metrics")]] = Field(
        [], description="Which metrics; by default psnr, ssim and r_mae_ifd, or without a truth, removed."
    )

    @property
    def splittable(self) -> bool:
        return False

    def apply(self, clip: Clip, truth: Clip | None = None, source: Clip | None = None, *, job: Job) -> Clip:
        if self.reference:
            truth = read_clip(self.reference, job)
        other = truth or source
        names = self.measure or (["psnr", "ssim", "r_mae_ifd"] if truth else ["removed"])
        metrics = [job.registry.metrics[name]() for name in names]
        if other is None or (not truth and any(metric.needs_truth for metric in metrics)):
            raise PipelineError("metrics needs the truth. Give 'reference: FILE', or a second clip under 'from'.")
        if truth and source:
            source.close()
        pairs = paired(clip, other, ("the result", str(self.reference or "the clip it is scored against")))

        def frames() -> Iterator[Frame]:
            board = Scoreboard(metrics, clip.format)
            for frame, reference in pairs:
                board.add(frame, reference)
                yield frame
            scores = board.finish()
            words = ", ".join(f"{name} {score}" for name, score in scores.items())
            job.tell("metrics", words, {name: score.total for name, score in scores.items()})

        return Clip(clip.format, frames())
