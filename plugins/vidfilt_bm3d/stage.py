"""The bm3d stage."""

from collections import deque
from collections.abc import Iterator
from itertools import chain, groupby, islice

from pydantic import Field

from vidfilt import Clip, Format, Frame, NoiseProfile, PipelineError, PlaneNoise, Stage, paired
from vidfilt_bm3d.window import HARD, WIENER, Input, Search, denoise_scene

Pair = tuple[Frame, Frame | None]
LUMPY = 2.6  # on sigma: a Wiener gain lets through much of what a camera's JPEG makes of noise


class Bm3d(Stage):
    """Denoise by block matching and 3-D filtering (Dabov, Foi, Katkovnik and Egiazarian, 2007).

    Similar 8x8 blocks are stacked and filtered together: first by a hard threshold, then by a Wiener
    filter that the first result guides. A clip wired to `guide` takes the place of that first result.
    After estimate_motion, the search in other frames follows the motion.
    """

    sigma: float | None = Field(
        None, ge=0, le=255, description="White noise of this level. By default, the noise that estimate_noise found."
    )
    strength: float = Field(1, ge=0, le=100, description="Multiplies the noise's level.")
    radius: int = Field(0, ge=0, le=16, description="Frames to search on each side. 0 works frame by frame.")
    step: int = Field(4, ge=1, le=8, description="Pixels between groups. Twice the step is a quarter of the work.")
    search: int = Field(16, ge=0, le=32, description="Pixels to search on each side, within a block's own frame.")
    margin: float = Field(
        0,
        ge=0,
        le=4,
        description="How far the noise is raised in a single picture, if it is not white. 1 is as fitted.",
    )

    @property
    def context(self) -> int:
        return max(4 * self.radius, 2 * bool(self.margin))  # twice the radius for each step

    @property
    def frames_held(self) -> float:
        return 3 * (2 * self.radius + 1)

    def apply(self, clip: Clip, guide: Clip | None = None) -> Clip:
        if guide is None:
            if self.sigma == 0 or self.strength == 0:
                return clip
            clip, first = clip.fork(2)
            guide = Clip(clip.format, self._step(((frame, None) for frame in first), clip.format, hard=True))
        return Clip(clip.format, self._step(paired(clip, guide, ("bm3d's clip", "its guide")), clip.format, hard=False))

    def _step(self, pairs: Iterator[Pair], format: Format, hard: bool) -> Iterator[Frame]:
        cuts = 0

        def scene_number(pair: Pair) -> int:
            nonlocal cuts
            cuts += pair[0].starts_scene
            return cuts

        search = Search(self.radius, self.step, self.search)
        for _, scene in groupby(pairs, scene_number):
            yield from denoise_scene(self._inputs(scene), format, search, HARD if hard else WIENER)

    def _inputs(self, scene: Iterator[Pair]) -> Iterator[Input]:
        opening = deque(islice(scene, 2 if self.margin else 0))
        margin = self.margin if len(opening) == 1 else 0
        for frame, guide in chain((opening.popleft() for _ in range(len(opening))), scene):  # a list would keep them
            yield Input(frame, guide, self._noise(frame, margin))

    def _noise(self, frame: Frame, margin: float) -> list[PlaneNoise]:
        profile = (
            frame.note(NoiseProfile) if self.sigma is None else NoiseProfile.white([self.sigma] * len(frame.samples))
        )
        if profile is None:
            raise PipelineError("bm3d does not know the noise. Give it a sigma, or put estimate_noise before it.")
        return [plane.scaled(self.strength * LUMPY ** (margin * plane.coarseness)) for plane in profile.planes]
