"""A picture, and the description that all pictures of a clip share."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from vidfilt.core import colour
from vidfilt.core.planes import Plane, Samples, copy_as, is_sealed, read_only

Note = TypeVar("Note")
_BYTE = np.dtype(np.uint8)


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
    def _samples(self) -> np.dtype[Any]:
        """What a decoder's frames are held in."""
        return _BYTE if self.depth == 8 else np.dtype(np.float32)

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


class _Bytes(tuple[Samples, ...]):
    """The planes of a frame that came as bytes, or partly so. Its copies share the floats, once those are asked for."""

    _floats: tuple[Any, ...] | None = None

    def floats(self) -> tuple[Plane, ...]:
        if self._floats is None:
            self._floats = tuple(copy_as(each, np.float32) if each.dtype == _BYTE else each for each in self)
        return self._floats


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
        held = _held(self.samples) if type(self) is Frame else tuple(map(read_only, self.planes))
        object.__setattr__(self, "planes", held)
        if self.alpha is not None:
            object.__setattr__(self, "alpha", read_only(self.alpha))

    @property
    def samples(self) -> tuple[Samples, ...]:
        """The planes as they are held: as uint8, if they came so. Reading `planes` adds four times that memory."""
        # A subclass may do anything with `planes`, so it has floats from the start.
        return self.__dict__["planes"] if type(self) is Frame else self.planes

    def replace(self, **changes: Any) -> "Frame":
        """A copy with other fields. Unlike `dataclasses.replace`, it does not read `planes`."""
        if type(self) is not Frame:
            return replace(self, **changes)
        (values := (copy := object.__new__(Frame)).__dict__).update(self.__dict__)
        for name, value in changes.items():
            if name not in self.__dataclass_fields__:
                raise TypeError(f"a frame has no field '{name}'")
            if name == "planes":
                value = _held(value)
            elif name == "alpha" and value is not None:
                value = read_only(value)
            values[name] = value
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


def common_samples(frames: Sequence[Frame], plane: int) -> list[Samples]:
    """One plane of each frame: as bytes if all of them have it so, or else as floats."""
    held = [frame.samples[plane] for frame in frames]
    return held if {each.dtype for each in held} == {_BYTE} else [frame.planes[plane] for frame in frames]


def without_floats(frame: Frame) -> Frame:
    """A copy that does not keep alive the floats that are made of this frame's bytes, nor this one those of its own."""
    return frame.replace(planes=_Bytes(frame.samples)) if type(frame.samples) is _Bytes else frame


def _held(planes: Iterable[ArrayLike]) -> tuple[Samples, ...]:
    if type(planes) is _Bytes:
        return planes
    held: list[Samples] = []
    kind: type[tuple[Samples, ...]] = tuple
    for plane in planes:
        if isinstance(plane, np.ndarray) and plane.dtype == _BYTE:
            held.append(plane if is_sealed(plane) else copy_as(np.asarray(plane), np.uint8))
            kind = _Bytes
        else:
            held.append(read_only(plane))
    return kind(held)


class _Planes:
    """`Frame.planes`. The class itself seems to lack it, or a dataclass would take it for the field's default."""

    def __get__(self, frame: Frame | None, owner: object = None) -> tuple[Plane, ...]:
        if frame is None or "planes" not in frame.__dict__:
            raise AttributeError("planes")
        held = frame.__dict__["planes"]
        return held.floats() if type(held) is _Bytes else held

    def __set__(self, frame: Frame, planes: object) -> None:
        frame.__dict__["planes"] = planes


if not TYPE_CHECKING:
    Frame.planes = _Planes()
