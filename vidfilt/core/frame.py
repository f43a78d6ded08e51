"""A picture, and the description that all pictures of a clip share."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from vidfilt.core import colour
from vidfilt.core.planes import Plane, Samples, copy_as, read_only

Note = TypeVar("Note")


@dataclass(frozen=True)
class Format:
    """What is known of a clip before its first frame. Colour tags have FFmpeg's names; None is untagged."""

    width: int
    height: int
    family: Literal["gray", "yuv", "rgb"] = "gray"
    subsampling: tuple[int, int] = (1, 1)  # luma pixels to a chroma pixel: across, down
    depth: int = 8  # bits in the source, and in the output
    alpha: bool = False
    full_range: bool | None = None
    matrix: str | None = None
    primaries: str | None = None
    transfer: str | None = None
    rate: Fraction = Fraction(25)  # nominal: each frame has its own time
    aspect: Fraction | None = None  # of one pixel
    field_order: Literal["progressive", "top", "bottom"] = "progressive"
    frame_count: int | None = None  # an estimate, for progress bars
    origin: object = field(default=None, compare=False, repr=False)  # what `encode` needs of the source file
    time_zero: Fraction = field(default=Fraction(0), compare=False)  # the file's first frame's time, also after --start

    @property
    def plane_names(self) -> tuple[str, ...]:
        return tuple("y" if self.family == "gray" else self.family)

    @property
    def plane_shapes(self) -> tuple[tuple[int, int], ...]:
        """(height, width) of each plane."""
        across, down = self.subsampling
        chroma = -(-self.height // down), -(-self.width // across)
        return ((self.height, self.width), chroma, chroma)[: len(self.plane_names)]

    @property
    def peak(self) -> float:
        """The highest code value, on the 8-bit scale that planes have."""
        return 256 - 2.0 ** (8 - self.depth)

    @property
    def is_full_range(self) -> bool:
        """The tag or, without one, what players assume."""
        return self.family != "yuv" if self.full_range is None else self.full_range

    @property
    def assumed_matrix(self) -> str:
        """The tag or, without one, what players assume. For RGB, the matrix that suits it as YUV."""
        if self.family != "rgb" and self.matrix not in (None, "gbr", "rgb", "unknown", "unspecified"):
            return str(self.matrix)
        if self.primaries == "bt2020":
            return "bt2020nc"
        return "bt709" if self.width >= 1280 or self.height > 576 else "smpte170m"

    def colour_map(self, to: "Format") -> colour.Matrix:
        """The 4 x 4 affine map from three code values here to those of another format. Grey has chroma of 128."""
        return colour.conversion(self, to)

    def __str__(self) -> str:
        across, down = self.subsampling
        sampling = f" 4:{4 // across}:{4 // across if down == 1 else 0}" if self.family == "yuv" else ""
        return f"{self.width}x{self.height} {self.depth}-bit {self.family}{sampling}"


class _Bytes:
    """The planes of a frame that came as bytes, or partly so. Its copies share the floats, once those are asked for."""

    def __init__(self, samples: tuple[Samples, ...]) -> None:
        self.samples = samples
        self._planes: tuple[Any, ...] | None = None

    @property
    def planes(self) -> tuple[Plane, ...]:
        if self._planes is None:
            self._planes = tuple(copy_as(s, np.float32) if s.dtype == np.uint8 else s for s in self.samples)
        return self._planes


@dataclass(frozen=True, eq=False)
class Frame:
    """One read-only picture. Planes are float32 in 8-bit code values, whatever the source's depth."""

    planes: tuple[Plane, ...]  # Y; or Y, U, V; or R, G, B
    time: Fraction  # seconds
    index: int  # counted from the start of the whole job, also inside a segment of it
    duration: Fraction | None = None
    alpha: Plane | None = None
    starts_scene: bool = False
    notes: Mapping[type, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        # A subclass may do anything with `planes`, so it gets floats at once.
        lazy = type(self) is Frame
        held = tuple(copy_as(np.asarray(p), np.uint8) if lazy and _is_bytes(p) else read_only(p) for p in self.planes)
        object.__setattr__(self, "planes", held)
        if any(map(_is_bytes, held)):
            vars(self)["_bytes"] = _Bytes(vars(self).pop("planes"))
        if self.alpha is not None:
            object.__setattr__(self, "alpha", read_only(self.alpha))

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name != "planes":
                raise AttributeError(f"'Frame' object has no attribute '{name}'", name=name, obj=self)
            return self._bytes.planes

    @property
    def samples(self) -> tuple[Samples, ...]:
        """The planes as they are held: as uint8, if they came so. Reading `planes` adds four times that memory."""
        held: _Bytes | None = vars(self).get("_bytes")
        return held.samples if held else self.planes

    def replace(self, **changes: Any) -> "Frame":
        """A copy with other fields. Unlike `dataclasses.replace`, it does not read `planes`."""
        if type(self) is not Frame or "planes" in changes:
            return replace(self, **changes)
        if unknown := changes.keys() - self.__dataclass_fields__.keys():
            raise TypeError(f"a frame has no field '{unknown.pop()}'")
        if changes.get("alpha") is not None:
            changes["alpha"] = read_only(changes["alpha"])
        vars(copy := object.__new__(Frame)).update(vars(self), **changes)
        return copy

    def with_planes(self, planes: Iterable[ArrayLike]) -> "Frame":
        """The same moment, notes and alpha, with other pixels."""
        return self.replace(planes=tuple(planes))

    def with_note(self, note: object) -> "Frame":
        """A copy that carries this note, in place of any other of its type."""
        return self.replace(notes={**self.notes, type(note): note})

    def without_notes(self, *kinds: type) -> "Frame":
        """A copy without the notes that a change has made untrue."""
        return self.replace(notes={kind: note for kind, note in self.notes.items() if kind not in kinds})

    def note(self, kind: type[Note]) -> Note | None:
        """The note of this type, such as `Motion`, if an earlier stage left one."""
        return self.notes.get(kind)


def common_samples(frames: Iterable[Frame], plane: int) -> list[Samples]:
    """One plane of each frame: as bytes if all of them have it so, or else as floats."""
    held = [(frame, frame.samples[plane]) for frame in frames]
    alike = all(samples.dtype == np.uint8 for _, samples in held)
    return [samples if alike else frame.planes[plane] for frame, samples in held]


def without_floats(frame: Frame) -> Frame:
    """A copy that does not keep alive the floats that are made of this frame's bytes, nor this one those of its own."""
    if "_bytes" in vars(frame):
        frame = frame.replace()
        vars(frame)["_bytes"] = _Bytes(frame.samples)
    return frame


def _is_bytes(plane: object) -> bool:
    return isinstance(plane, np.ndarray) and plane.dtype == np.uint8
