"""The stage that notes each frame's noise."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from vidfilt import Clip, Format, Frame, Job, NoiseProfile, Registered, Stage

Strength = Annotated[float, Field(ge=0, le=100)]
Sigma = Annotated[float, Field(ge=0, le=255)]
FADE = 8  # frames over which one measurement gives way to the next


class _ScaleNoise(Stage):
    """The quick part of estimate_noise."""

    name = "estimate_noise"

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

    method: Annotated[str, Registered("noise_estimators")] = Field(
        "spectrum", description="`spectrum` suits real footage. `corner` is the paper's, for white noise."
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
    def context(self) -> int:
        return 0 if self.profile or self.sigma != "auto" else self.span + self.interval + FADE

    def in_parts(self) -> Sequence[Stage]:
        return self.model_copy(update={"strength": 1.0, "chroma_strength": None}), self._scaler

    @property
    def _scaler(self) -> "_ScaleNoise":
        return _ScaleNoise(strength=self.strength, chroma_strength=self.chroma_strength)

    def apply(self, clip: Clip, job: Job) -> Clip:
        return self._scaler.apply(Clip(clip.format, self._noted(self._profiles(clip, job), clip.format, job)))

    def _profiles(self, clip: Clip, job: Job) -> Iterator[tuple[Frame, NoiseProfile]]:
        if self.profile:
            fixed = NoiseProfile.load(self.profile, clip.format)
        elif self.sigma != "auto":
            fixed = NoiseProfile.white([self.sigma] * len(clip.format.plane_names))
        else:
            estimator = job.registry.noise_estimators[self.method]
            return (
                each for scene in clip.scenes() for each in self._measured(scene, lambda f: estimator(f, clip.format))
            )
        return ((frame, fixed) for frame in clip)

    def _measured(
        self, scene: Iterator[Frame], measure: Callable[[Sequence[Frame]], NoiseProfile]
    ) -> Iterator[tuple[Frame, NoiseProfile]]:
        """Measure at the start of the scene, and then around each multiple of `interval`.

        Later measurements look mostly back, at frames that the filter after this stage holds anyway.
        """
        ahead = deque(islice(scene, self.span))
        recent = deque(ahead, maxlen=self.span)
        old = new = measure(list(recent))
        age, lead = 0, max(1, self.span // 4)
        while ahead:
            fading = age < FADE and old is not new
            yield ahead.popleft(), NoiseProfile.mean([old, new], [FADE - age, age + 1]) if fading else new
            age += 1
            if len(ahead) < lead and (frame := next(scene, None)):
                ahead.append(frame)
                recent.append(frame)
                if (frame.index + 1) % self.interval == 0:
                    old, new, age = new, measure(list(recent)), 0

    def _noted(self, profiles: Iterator[tuple[Frame, NoiseProfile]], format: Format, job: Job) -> Iterator[Frame]:
        last = None
        for frame, profile in profiles:
            if profile is not last:
                last, sigmas = profile, {n: p.sigma for n, p in zip(format.plane_names, profile.planes, strict=True)}
            job.average("noise", frame, sigmas)
            yield frame.with_note(profile)


def noise_in_words(sigmas: dict[str, float], stage: Stage) -> str:
    words = ", ".join(f"{sigma:.1f} in {name.upper()}" for name, sigma in sigmas.items())
    return f"sigma {words}" + " (as given)" * (not stage.context)
