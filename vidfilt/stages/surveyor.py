"""The kind of stage that looks at the whole clip before it filters any of it."""

from abc import abstractmethod
from typing import Any, Self

from pydantic import PrivateAttr

from vidfilt.core.clip import Clip
from vidfilt.stages.stage import Stage


class Surveyor(Stage):
    """A stage that surveys the whole clip, and then filters it.

    The stages before it run twice. `apply`, `context` and `frame_ratio` can all depend on `findings`.
    """

    by_field = False

    _findings: tuple[Any] | None = PrivateAttr(None)

    @abstractmethod
    def survey(self, clip: Clip) -> Any:
        """Read as much of the first input as is needed, in whole frames, and return something small that pickles."""

    @property
    def findings(self) -> Any:
        """What `survey` returned; None until then."""
        return self._findings[0] if self._findings else None

    @property
    def sample(self) -> tuple[int, int] | None:
        """To survey only some stretches spread over the clip: how many, and of how many frames. Each starts a scene."""
        return None

    @property
    def look_ahead(self) -> int | None:
        """On a pipe, how many frames from the start to hold in memory and survey. None refuses a pipe."""
        return None

    def with_findings(self, findings: Any) -> Self:
        """A copy that needs no survey."""
        settled = self.model_copy()
        settled._findings = (findings,)
        return settled


def awaits_survey(stage: Stage) -> bool:
    return isinstance(stage, Surveyor) and stage._findings is None
