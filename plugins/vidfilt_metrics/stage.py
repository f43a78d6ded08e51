"""The stage that scores a clip as it passes."""

from collections.abc import Iterator, Mapping
from contextlib import closing
from pathlib import Path
from typing import Annotated

from pydantic import Field

from vidfilt import Clip, Frame, Job, Metric, PipelineError, Registered, Registry, Scoreboard, Stage, media, paired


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
        if self.reference and truth:
            raise PipelineError("metrics has two truths: 'reference', and a second clip under 'from'. Remove one.")
        if self.reference:
            truth = media.read_clip(self.reference, job)
        names = dict.fromkeys(self.measure or (["psnr", "ssim", "r_mae_ifd"] if truth else ["removed"]))
        metrics = [job.registry.metrics[name]() for name in names]
        totals: dict[str, float] = {}

        def scored(pairs: Iterator[tuple[Frame, Frame]], chosen: list[Metric]) -> Iterator[Frame]:
            with closing(Scoreboard(chosen, clip.format)) as board:
                for frame, other in pairs:
                    board.add(frame, other)
                    yield frame
                totals.update({name: score.total for name, score in board.finish().items()})
            job.record("metrics", totals)

        for sighted, other, name in (True, truth, str(self.reference or "the truth")), (False, source, "its source"):
            chosen = [metric for metric in metrics if metric.needs_truth == sighted]
            if chosen and not other:
                raise PipelineError("metrics needs the truth. Give 'reference: FILE', or a second clip under 'from'.")
            if chosen and other:
                clip = Clip(clip.format, scored(paired(clip, other, ("the result", name)), chosen))
            elif other:
                other.close()
        return clip


def scores_in_words(registry: Registry, totals: Mapping[str, float], stage: Stage) -> str:
    def words(name: str, total: float) -> str:
        # A score's name is its metric's, perhaps with a suffix.
        metric = registry.metrics[
            max((each for each in registry.metrics if name.lower().replace("-", "_").startswith(each)), key=len)
        ]()
        return f"{name} {metric.figure(total)} {metric.unit}".strip()

    return ", ".join(words(*each) for each in totals.items())
