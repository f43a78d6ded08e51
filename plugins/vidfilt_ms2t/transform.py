"""Analysis, synthesis and mean compensation (Komatsu, Tyon and Saito, eq. 9 to 12)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import takewhile
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, model_validator

from vidfilt import BlockMeans, Clip, Frame, Job, PipelineError, Registered, Registry, Spectrum, Stage, Transform


class Ms2tAnalysis(Stage):
    """Cut the clip into overlapping 3-D blocks, take out each block's mean, window it and transform it."""

    block: int = Field(16, ge=2, le=64, description="Width and height of a block. 4, 8, 16 and 32 are fast.")
    depth: int | None = Field(None, ge=1, le=64, description="Frames in a block; by default, as `block`.")
    hop: int | None = Field(None, ge=1, le=64, description="Pixels between blocks; by default, half a block.")
    chroma_hop: int | None = Field(
        None, ge=1, le=64, description="The same in subsampled chroma; by default, as `hop`."
    )
    time_hop: int | None = Field(
        None, ge=1, le=64, description="Frames between blocks; by default, in step with `hop`."
    )
    window: Annotated[str, Registered("windows")] = Field("sine", description="The window along each axis.")
    synthesis_window: bool = Field(True, description="Apply the window again before blocks are added up.")
    separate_means: bool = Field(True, description="Take out each block's mean before the window.")
    basis: Literal["dft", "dct"] = Field("dft", description="The transform of each block.")
    stagger: bool = Field(True, description="Shift the grid by half a hop from one time step to the next.")
    follow_motion: bool = Field(True, description="Let blocks move, if estimate_motion comes earlier.")

    @model_validator(mode="after")
    def _covers_every_sample(self, info: ValidationInfo) -> Self:
        if info.context:
            try:
                self._transform(info.context)
            except PipelineError as error:
                raise ValueError(str(error).rstrip(".")) from error
        return self

    @classmethod
    def follow_settings(cls, written: Mapping[str, Any], changed: Mapping[str, Any]) -> Mapping[str, Any]:
        """Hops keep their share of a block whose size is changed."""

        def sizes(values: Mapping[str, Any]) -> tuple[int, int]:
            block = int(values.get("block") or cls.model_fields["block"].default)
            return block, int(values.get("depth") or block)

        try:
            (block, depth), (new_block, new_depth) = sizes(written), sizes({**written, **changed})
            scales = {"hop": (block, new_block), "chroma_hop": (block, new_block), "time_hop": (depth, new_depth)}
            return {
                key: max(1, int(written[key]) * new // old)
                for key, (old, new) in scales.items()
                if written.get(key) and new != old
            }
        except (ValueError, TypeError, ArithmeticError):  # checking the values names the mistake
            return {}

    @property
    def context(self) -> int:
        return self.depth or self.block

    @property
    def frames_held(self) -> float:
        return 1 + 1.25 * self.context  # as sums, and as they came, which may be as bytes

    def _transform(self, registry: Registry) -> Transform:
        depth, hop = self.depth or self.block, self.hop or self.block // 2
        return Transform(
            registry.windows[self.window],
            self.block,
            depth,
            hop,
            self.time_hop or max(1, hop * depth // self.block),
            self.synthesis_window,
            self.separate_means,
            self.basis == "dct",
            self.stagger,
            self.follow_motion,
            self.chroma_hop,
        )

    def apply(self, clip: Clip, job: Job) -> Spectrum:
        return Spectrum(clip, self._transform(job.registry))


class Ms2tSynthesis(Stage):
    """Transform the blocks back and add them up. The result lacks the means until mean_compensation."""

    gives = (BlockMeans,)

    @property
    def pixel_context(self) -> int:
        return 0

    def apply(self, spectrum: Spectrum) -> Clip:
        return spectrum.synthesise(with_means=False)

    def check_wiring(self, inputs: int, before: Sequence[Stage], after: Sequence[Stage]) -> str | None:
        analysis = next((stage for stage in reversed(before) if isinstance(stage, Ms2tAnalysis)), None)
        own = takewhile(lambda stage: not isinstance(stage, Ms2tSynthesis), after)
        if analysis and analysis.separate_means and not any(BlockMeans in stage.needs for stage in own):
            return "its result lacks the blocks' means, and is nearly black. Put mean_compensation after it."
        return None

    def fuse(self, following: Stage) -> Stage | None:
        return _SynthesisWithMeans() if type(following) is MeanCompensation else None


class _SynthesisWithMeans(Stage):
    name = Ms2tSynthesis.name

    @property
    def pixel_context(self) -> int:
        return 0

    def apply(self, spectrum: Spectrum) -> Clip:
        return spectrum.synthesise()


class MeanCompensation(Stage):
    """Add back the block means that ms2t_analysis took out."""

    needs = (BlockMeans,)

    @property
    def pixel_context(self) -> int:
        return 0

    def apply(self, clip: Clip) -> Clip:
        def compensate(frame: Frame) -> Frame:
            notes = dict(frame.notes)
            if (means := notes.pop(BlockMeans, None)) is None:  # analysis left them in
                return frame
            return replace(frame, notes=notes).with_planes(
                a + b for a, b in zip(frame.planes, means.planes, strict=True)
            )

        return clip.map(compensate)
