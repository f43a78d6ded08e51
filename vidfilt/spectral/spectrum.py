"""A clip's block transform, which is only described until something reads it."""

import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Annotated, Any, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import ArrayLike
from pydantic import create_model

from vidfilt.core.clip import Clip, fed_by
from vidfilt.core.errors import PipelineError
from vidfilt.core.frame import Format, Frame
from vidfilt.core.noise import NoiseProfile
from vidfilt.core.planes import Plane
from vidfilt.spectral.blocks import Blocks
from vidfilt.spectral.focus import Focus
from vidfilt.spectral.reference import Coefficients
from vidfilt.spectral.rules import SUPPLIED, Gain
from vidfilt.spectral.steps import steps
from vidfilt.spectral.synthesis import BlockMeans, Synthesis
from vidfilt.spectral.transform import Transform
from vidfilt.stages.stage import Stage


@dataclass(frozen=True)
class Spectrum:
    """Stored, the coefficients would be many times the size of the video. So stages only add to this
    description, and `synthesise` runs it all at once, one block at a time.
    """

    clip: Clip
    transform: Transform
    _gain: Callable[[Blocks], Gain] | None = None
    _edits: tuple[Callable[[Coefficients, Blocks], Coefficients], ...] = ()
    _unmix: Plane | None = None
    _focus: Focus | None = None

    @property
    def format(self) -> Format:
        return self.clip.format

    def shrink(self, gain: Gain | Callable[[Blocks], Gain]) -> "Spectrum":
        """Multiply each coefficient by a rule's gain. A function can choose the gain for each step and plane."""
        choose = (lambda _: gain) if isinstance(gain, Gain) else gain
        if not (self._gain or self._edits):
            return replace(self, _gain=choose)
        raise PipelineError("a spectrum takes one shrinkage rule, straight after analysis. Synthesise before the next.")

    def edit(self, function: Callable[[Coefficients, Blocks], Coefficients]) -> "Spectrum":
        """Pass batches of coefficients through a NumPy function. This is far slower than a rule."""
        return replace(self, _edits=(*self._edits, function))

    def mixed(self, matrix: ArrayLike) -> "Spectrum":
        """Work on `matrix @ planes`, of any number of rows. Synthesis applies the least-squares inverse."""
        mix = np.asarray(matrix, np.float32)
        if self._gain or self._edits or self._unmix is not None:
            raise PipelineError("planes can be mixed only once, straight after analysis.")

        def mix_frame(frame: Frame) -> Frame:
            if profile := frame.note(NoiseProfile):
                frame = frame.with_note(profile.mixed(mix)).with_note(_Unmixed(profile))
            return frame.with_planes(_combine(mix, frame.planes))

        return replace(self, clip=self.clip.map(mix_frame), _unmix=np.linalg.pinv(mix))

    def batches(self) -> Iterator[tuple[Coefficients, Blocks]]:
        """Read the clip, and yield its coefficients as they are before any shrinkage."""
        for scene in self.clip.scenes():
            for step in steps(scene, self.transform, self.format):
                yield from ((part.coefficients(), part) for blocks in step for part in blocks.batches())

    def synthesise(self, with_means: bool = True) -> Clip:
        """Back to frames. Without the means, frames hold only detail, and carry a `BlockMeans` note."""
        with_means = with_means or not self.transform.separate_means
        synthesis = Synthesis(self.transform, self.format, self._gain, self._edits, with_means, self._focus)

        def prepared() -> Iterator[Frame]:
            synthesis.prepare_memory()
            yield from self.clip

        clip = fed_by([self.clip], self.format, prepared()).map_scenes(synthesis.run)
        if (unmix := self._unmix) is None:
            return clip

        def unmix_frame(frame: Frame) -> Frame:
            if means := frame.note(BlockMeans):
                frame = frame.with_note(BlockMeans(_combine(unmix, means.planes)))
            if original := frame.note(_Unmixed):
                frame = frame.with_note(original.profile)
            return frame.with_planes(_combine(unmix, frame.planes))

        return clip.map(unmix_frame)

    def fork(self, count: int) -> list["Spectrum"]:
        return [replace(self, clip=clip) for clip in self.clip.fork(count)]

    def close(self) -> None:
        self.clip.close()


def focused(spectrum: Spectrum, focus: Focus) -> Spectrum:
    """The same spectrum, whose synthesis does no more work than `focus` takes."""
    return replace(spectrum, _focus=focus)


@dataclass(frozen=True)
class _Unmixed:
    profile: NoiseProfile


def _combine(matrix: Plane, planes: tuple[Plane, ...]) -> tuple[Plane, ...]:
    return tuple(np.einsum("ij,j...->i...", matrix, np.stack(planes)))


class _RuleStage(Stage):
    needs = (NoiseProfile,)

    def apply(self, spectrum: Spectrum) -> Spectrum:
        return spectrum.shrink(Gain(type(self).rule, dict(self)))  # type: ignore[attr-defined]


def shrink_rule(rule: Callable[..., float]) -> type[Stage]:
    """Make a stage of a scalar function that returns a coefficient's gain.

    It can ask for `power`, the coefficient's squared magnitude; `noise`, what noise alone would
    give on average; and `around`, the mean power of the four neighbouring spatial frequencies.
    Its other arguments are the stage's parameters, and can be `Annotated` with a pydantic `Field`.
    """
    hints = get_type_hints(rule, include_extras=True)
    fields: dict[str, Any] = {}
    for name, argument in inspect.signature(rule).parameters.items():
        if name not in SUPPLIED:
            hint = hints.get(name, float)
            if (get_args(hint)[0] if get_origin(hint) is Annotated else hint) not in (float, int, bool):
                raise PipelineError(f"the parameter '{name}' of the rule {rule.__name__} must be a number.")
            fields[name] = hint, ... if argument.default is argument.empty else argument.default
    stage = create_model(rule.__name__, __base__=_RuleStage, __doc__=rule.__doc__, __module__=rule.__module__, **fields)
    stage.rule = staticmethod(rule)  # type: ignore[attr-defined]
    return stage
