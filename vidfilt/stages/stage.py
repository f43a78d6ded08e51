"""The base of everything that a pipeline can name."""

import inspect
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, ClassVar, Literal, get_args, get_type_hints

from pydantic import BaseModel, ConfigDict

from vidfilt.core.errors import PipelineError

_WHOLE_CLIP = 1 << 16  # a context this long stands for every frame


class Named(BaseModel):
    """Parameters, declared once as pydantic fields, under a name that defaults to the class's."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True, allow_inf_nan=False)

    name: ClassVar[str]

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "name" not in vars(cls):
            cls.name = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", cls.__name__).lower()


class Stage(Named):
    """Streams in, streams out. Its pydantic fields are its parameters, and its `name` is the class's, in snake case.

    The annotations of `apply` declare the wiring. Each argument is an input, a `Clip` or a
    `Spectrum`; one with a default is optional, and `*clips` takes any number. Unless `from` says
    otherwise, an input named `source` gets the frames that the pipeline started from. An argument
    named `job` receives the `Job`. Return one stream, or a `NamedTuple` of them. `apply` itself only
    checks formats and sets up generators: it reads no frame.
    """

    needs: ClassVar[tuple[type, ...]] = ()  # notes that the first input's frames must carry
    gives: ClassVar[tuple[type, ...]] = ()
    by_field: ClassVar[bool] = True  # interlaced video goes through as two clips, one for each field
    # It does little itself, or hands its work to `parallel`. So on a few cores it gets no thread of its own.
    shares_thread: ClassVar[bool] = False

    apply: ClassVar[Callable[..., Any]]

    @property
    def context(self) -> int:
        """How many input frames on each side an output frame can depend on, or wait for."""
        return 0

    def first_needed(self, index: int) -> int:
        """The earliest input frame that those from `index` on depend on, if that is later than `context` says."""
        return index - self.context

    def last_needed(self, index: int) -> int:
        """The latest input frame that those up to `index` depend on, if that is earlier than `context` says."""
        return index + self.context

    @property
    def splittable(self) -> bool:
        """Whether a segment, given its context, yields the frames that a single pass does."""
        return True

    @property
    def pixel_context(self) -> int | None:
        """How many pixels on each side an output pixel can depend on. None: any of the picture."""
        return None

    def in_parts(self) -> "Sequence[Stage]":
        """Stages that do its work in a row. With a slow part apart, `tune` need not repeat it for a quick one."""
        return (self,)

    @property
    def frames_held(self) -> float:
        """The least memory that it needs, in frames of its output; `math.inf` for the whole clip.

        A job that cannot fit is refused before it starts. The default is a cautious guess from `context`.
        """
        return math.inf if self.context >= _WHOLE_CLIP else 1 + 2 * self.context // 5

    @property
    def frame_ratio(self) -> Fraction:
        """How many frames it gives for each that it reads. Make them with `Clip.retime`."""
        return Fraction(1)

    def outputs_before(self, index: int) -> int:
        """How many frames it gives for the input frames before `index`, which can lie beyond the clip's end.

        Override it where no ratio holds, as when a survey has chosen the frames, and number the frames to match.
        """
        return math.ceil(index * self.frame_ratio)

    @property
    def ends_branch(self) -> bool:
        """Whether it is of use although nothing reads it. By default, if it takes the `job` and `gives` no note."""
        return "job" in inspect.signature(self.apply).parameters and not self.gives

    @property
    def active_period(self) -> tuple[Fraction, Fraction | float] | None:
        """Times in the file, if it gives its first input unchanged before the first and from the second on.

        There the host may leave out the stages that make its second input from its first.
        """
        return None

    def check_wiring(self, inputs: int, before: "Sequence[Stage]", after: "Sequence[Stage]") -> str | None:
        """Look at its place before anything runs: how many inputs it has, the stages that feed it and those it feeds.

        Return a warning, or raise `PipelineError`.
        """
        return None

    @classmethod
    def follow_settings(cls, written: Mapping[str, Any], changed: Mapping[str, Any]) -> Mapping[str, Any]:
        """New values for parameters that should follow those that a user has `changed` from what a pipeline has.

        All values are as typed, and not yet checked. What the user set is kept.
        """
        return {}

    def finish_data(self, topic: str, data: Any) -> Any:
        """Turn what it has added up or collected on a topic, over the whole job, into what the report gives."""
        return data

    def fuse(self, following: "Stage") -> "Stage | None":
        """One stage that does the work of this and of the only stage that reads it, if there is one."""
        return None


def given_values(stage: Stage) -> dict[str, Any]:
    """The parameters that were set, from which the stage can be built again."""
    return {key: value for key, value in stage if key in stage.model_fields_set}


@dataclass(frozen=True)
class Port:
    """An input or an output of a stage."""

    name: str
    kind: type
    count: Literal["one", "optional", "many"] = "one"


def ports(stage: type[Stage]) -> tuple[list[Port], list[Port]]:
    """A stage's inputs and outputs, read from the annotations of its `apply`."""
    if not hasattr(stage, "apply"):
        raise PipelineError(f"{stage.name} has no apply method.")
    hints = get_type_hints(stage.apply)
    arguments = [p for p in list(inspect.signature(stage.apply).parameters.values())[1:] if p.name != "job"]
    if missing := [name for name in (*(p.name for p in arguments), "return") if name not in hints]:
        raise PipelineError(f"{stage.name}.apply needs a type annotation for '{missing[0]}', such as Clip.")

    def port(argument: inspect.Parameter) -> Port:
        kind = (get_args(hints[argument.name]) or [hints[argument.name]])[0]
        if argument.kind is argument.VAR_POSITIONAL:
            return Port(argument.name, kind, "many")
        return Port(argument.name, kind, "one" if argument.default is argument.empty else "optional")

    result = hints["return"]
    outputs = get_type_hints(result) if hasattr(result, "_fields") else {"out": result}
    return list(map(port, arguments)), [Port(*each) for each in outputs.items()]
