"""The stage that notes each frame's noise."""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from vidfilt import Clip, Format, Frame, Job, NoiseProfile, Registered, Stage
from vidfilt_noise.gauge.pace import paced
from vidfilt_noise.gauge.reading import Reading, open_early
from vidfilt_noise.timeline import Timeline

Strength = Annotated[float, Field(ge=0, le=100)]
Sigma = Annotated[float, Field(ge=0, le=255)]
UNSURE = 0.5  # of the picture: from there on, the user is told


class _ScaleNoise(Stage):
    """The quick part of estimate_noise."""

    name = "estimate_noise"
    shares_thread = True

    strength: Strength
    chroma_strength: Strength | None

    def apply(self, clip: Clip) -> Clip:
        apart = self.chroma_strength is not None and clip.format.family == "yuv"
        strengths = [self.strength, *[(self.chroma_strength or 0) if apart else self.strength] * 2]

        @lru_cache(maxsize=1)
        def scaled(profile: NoiseProfile) -> NoiseProfile:
            return NoiseProfile(tuple(p.scaled(s) for p, s in zip(profile.planes, strengths, strict=False)))

        return Clip(clip.format, (frame.with_note(scaled(frame.notes[NoiseProfile])) for frame in clip))


class EstimateNoise(Stage):
    """Measure the noise, scene by scene and as it drifts, and note it on each frame for the stages that remove it."""

    gives = (NoiseProfile,)
    shares_thread = True

    method: Annotated[str, Registered("noise_estimators")] = Field(
        "spectrum",
        description="`gauge`, as in the presets, is a network that reads real noise by place and by frame. "
        "`spectrum` is a rule for steady noise. `corner` is the paper's, for white noise.",
    )
    sigma: Literal["auto"] | Sigma = Field("auto", description="A number means white noise of that level, unmeasured.")
    profile: Path | None = Field(None, description="Use a profile from `vidfilt noise --save`, and measure nothing.")
    strength: Strength = Field(1, description="Multiplies the noise's level. 0 leaves the picture untouched.")
    chroma_strength: Strength | None = Field(None, description="The same for chroma; by default, as `strength`.")
    span: int = Field(16, ge=1, le=256, description="Frames in each measurement. That many are held in memory.")
    interval: int = Field(16, ge=1, le=1024, description="Frames between measurements within a scene.")

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.profile and self.sigma != "auto":
            raise ValueError("give either sigma or a profile, and not both")
        return self

    @property
    def _timeline(self) -> Timeline:
        return Timeline(self.span, self.interval)

    @property
    def context(self) -> int:
        return 0 if self.profile or self.sigma != "auto" else self._timeline.context

    def first_needed(self, index: int) -> int:
        return self._timeline.first_needed(index) if self._needs_only_its_timeline else super().first_needed(index)

    def last_needed(self, index: int) -> int:
        return self._timeline.last_needed(index) if self._needs_only_its_timeline else super().last_needed(index)

    @property
    def _needs_only_its_timeline(self) -> bool:
        return self.context == self._timeline.context  # a subclass may look further

    @property
    def frames_held(self) -> float:
        return 1 + self.span / 4 if self.context else 1  # they may be bytes

    def in_parts(self) -> Sequence[Stage]:
        return self.model_copy(update={"strength": 1.0, "chroma_strength": None}), self._scaler

    @property
    def _scaler(self) -> "_ScaleNoise":
        return _ScaleNoise(strength=self.strength, chroma_strength=self.chroma_strength)

    def apply(self, clip: Clip, job: Job) -> Clip:
        return self._scaler.apply(Clip(clip.format, self._told(self._noted(clip, job), clip.format, job)))

    def _noted(self, clip: Clip, job: Job) -> Iterable[Frame]:
        if self.profile:
            fixed = NoiseProfile.load(self.profile, clip.format)
        elif self.sigma != "auto":
            fixed = NoiseProfile.white([self.sigma] * len(clip.format.plane_names))
        elif self.method == "gauge":
            if job.threads > 1:
                job.resources.callback(open_early().join)
            return self._measured(clip.map_scenes(paced), job)
        else:
            return self._measured(clip, job)
        return (frame.with_note(fixed) for frame in clip)

    def _measured(self, clip: Clip, job: Job) -> Clip:
        estimator, timeline = job.registry.noise_estimators[self.method], self._timeline

        def estimate(frames: Sequence[Frame]) -> NoiseProfile:
            profile = estimator(frames, clip.format)
            if isinstance(profile, Reading) and profile.unsure > UNSURE:
                job.warn(
                    "in places, noise could not be told from picture, so less was removed there. "
                    "If some is left, raise --strength, or give a --profile of a plainer shot."
                )
            return profile

        return clip.map_scenes(lambda scene: timeline.noted(scene, estimate))

    def _told(self, frames: Iterable[Frame], format: Format, job: Job) -> Iterator[Frame]:
        last = None
        for frame in frames:
            if (profile := frame.notes[NoiseProfile]) is not last:
                last, sigmas = profile, {n: p.sigma for n, p in zip(format.plane_names, profile.planes, strict=True)}
            job.average("noise", frame, sigmas)
            yield frame


def noise_in_words(sigmas: dict[str, float], stage: Stage) -> str:
    words = ", ".join(f"{sigma:.1f} in {name.upper()}" for name, sigma in sigmas.items())
    return f"sigma {words}" + " (as given)" * (not stage.context)
