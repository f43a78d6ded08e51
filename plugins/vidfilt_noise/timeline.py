"""When noise is measured, and how each frame gets its profile from those measurements."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from vidfilt import Frame, NoiseProfile
from vidfilt_noise.gauge.pace import REACH, Signs, gain, usual

FADE = 8  # frames over which one measurement gives way to the next


class Measured(NamedTuple):
    """A frame's note of how many frames its noise was measured in. Short scenes average less of it away."""

    frames: int


class _Measurement(NamedTuple):
    profile: NoiseProfile
    signs: Signs | None  # the mean of its frames, if they have any

    def at(self, frame: Frame) -> NoiseProfile:
        now = frame.note(Signs)
        if now is None or self.signs is None or (factor := gain(now, self.signs)) == 1:
            return self.profile
        return NoiseProfile(tuple(plane.scaled(factor**0.5) for plane in self.profile.planes))


@dataclass(frozen=True)
class Timeline:
    """Measures at the start of a scene, and then around each multiple of `interval`.

    Later measurements look mostly back, at frames that the filter after this stage holds anyway.
    """

    span: int
    interval: int

    @property
    def _lead(self) -> int:
        return max(1, self.span // 4)

    @property
    def context(self) -> int:
        return self.span + self.interval + FADE + max(0, REACH + 1 - self._lead)

    def first_needed(self, index: int) -> int:
        """Where the last measurement that has faded in by a frame begins, less what the signs of the gain need."""
        end = (min(index, index - FADE + self._lead - 1) + 1) // self.interval * self.interval
        return max(end - self.span - REACH - 1, index - self.context)

    def last_needed(self, index: int) -> int:
        """Where the first measurement ends if a scene starts at this frame, and what the signs of the gain need."""
        return index + self.span - 1 + REACH

    def noted(self, scene: Iterator[Frame], estimate: Callable[[Sequence[Frame]], NoiseProfile]) -> Iterator[Frame]:
        ahead = deque(islice(scene, self.span))
        recent = deque(ahead, maxlen=self.span)

        def measure() -> _Measurement:
            signs = [each for frame in recent if (each := frame.note(Signs))]
            return _Measurement(estimate(list(recent)), usual(signs) if signs else None)

        old = new = measure()
        age = 0
        while ahead:
            own = ahead.popleft()
            profile = new.at(own)
            if age < FADE and old is not new:
                profile = NoiseProfile.mean([old.at(own), profile], [FADE - age, age + 1])
            yield own.replace(notes={**own.notes, NoiseProfile: profile, Measured: Measured(len(recent))})
            age += 1
            if len(ahead) < self._lead and (frame := next(scene, None)):
                ahead.append(frame)
                recent.append(frame)
                if (frame.index + 1) % self.interval == 0:
                    old, new, age = new, measure(), 0
