"""The archive's format, version 1. Numbers are little-endian.

The file starts with `SIGNATURE` and a u16 version. Records follow:

    tag (4 bytes) | length (u32) | checksum (u32) | payload | checksum (u32)

A checksum is the CRC-32 of all earlier bytes of the file except checksums, so it also catches records that are lost
or swapped.

    HEAD, first       JSON with the fields of `Header`. A ratio is [numerator, denominator]; frame_count is an estimate.
    SPAN, any number  A timing section, a mask section, then each plane as `codec` describes. `entropy` has sections.
    DONE, last        The count of frames, u64.

Timing is JSON, with [time, duration or null, starts a scene] for each of the span's frames. The mask has a bit for
each frame, row and column of luma blocks, highest bit first. It is set where the block starts or stops moving; blocks
begin still. A chroma block moves when any luma block beneath it does. Blocks at the rim are padded.

Limits: 16,384 pixels a side; 512 frames and 2**29 samples in a span, with padding (the packer shortens spans to fit);
2 GiB in a record; 128 KiB of timing, decompressed; a step from 1/16 to 256.
"""

import json
import math
import struct
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction
from functools import partial
from typing import Annotated, BinaryIO, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from vidfilt import Format, Frame, VidfiltError, parallel
from vidfilt_hermite.blocks import AREA, MAX_SPAN, Floats, Mask, grid, to_plane
from vidfilt_hermite.codec import decode_plane
from vidfilt_hermite.entropy import Damaged, Sections, section
from vidfilt_hermite.stationarity import plane_masks

SIGNATURE = b"\x89HRM\r\n\x1a\n"
VERSION = 1
MAX_SIDE = 16384
MAX_SAMPLES = 1 << 29  # in a span
MAX_RECORD = 1 << 31  # bytes
MAX_TIMING = 256  # bytes for a frame

Positive = Annotated[int, Field(gt=0, lt=1 << 63)]
Ratio = tuple[Annotated[int, Field(ge=-(1 << 63), lt=1 << 63)], Positive]
Tag = Annotated[str, Field(pattern=r"^[\w .:+-]{1,40}$")] | None
Timing = list[tuple[Ratio, Ratio | None, bool]]  # for each frame: time, duration, starts a scene


class Header(BaseModel):
    """A `Format`, as it is stored."""

    model_config = ConfigDict(extra="forbid", strict=True, defer_build=True)

    width: Positive
    height: Positive
    family: Literal["gray", "yuv", "rgb"]
    subsampling: tuple[Literal[1, 2, 4], Literal[1, 2, 4]]
    depth: Annotated[int, Field(ge=1, le=32)]
    full_range: bool | None
    matrix: Tag
    primaries: Tag
    transfer: Tag
    rate: tuple[Positive, Positive]
    aspect: tuple[Positive, Positive] | None
    field_order: Literal["progressive", "top", "bottom"]
    frame_count: Annotated[int, Field(ge=0, lt=1 << 63)] | None

    @classmethod
    def of(cls, format: Format) -> "Header":
        values = {name: getattr(format, name) for name in cls.model_fields}
        return cls.model_validate(values | {"rate": _ratio(format.rate), "aspect": _ratio(format.aspect or None)})

    def to_format(self) -> Format:
        values = self.model_dump()
        values.update(rate=Fraction(*self.rate), aspect=self.aspect and Fraction(*self.aspect))
        return Format(**values)


def _ratio(value: Fraction | None) -> tuple[int, int] | None:
    return None if value is None else (int(value.numerator), int(value.denominator))


def longest_span(format: Format) -> int:
    """The most frames that a record can hold; 0 if the picture is too large."""
    samples = sum(AREA * rows * columns for rows, columns in map(grid, format.plane_shapes))
    return min(MAX_SPAN, MAX_SAMPLES // samples) if max(format.width, format.height) <= MAX_SIDE else 0


class Writer:
    """Writes an archive from front to back."""

    def __init__(self, file: BinaryIO, format: Format) -> None:
        self._file, self._checksum, self.size, self.frames = file, 0, 0, 0
        self._write(SIGNATURE + struct.pack("<H", VERSION))
        self.record(b"HEAD", Header.of(format).model_dump_json().encode())

    def span(self, frames: Sequence[Frame], moving: Mask, planes: Sequence[bytes]) -> None:
        timing = [(_ratio(frame.time), _ratio(frame.duration), bool(frame.starts_scene)) for frame in frames]
        text = json.dumps(timing, separators=(",", ":")).encode()
        try:
            _timing(text)
        except ValidationError:
            raise VidfiltError("a timestamp cannot be packed, as it is not a ratio of 64-bit integers.") from None
        mask = np.diff(moving, axis=0, prepend=False)  # set where a block starts or stops
        self.record(b"SPAN", b"".join([section(text), section(np.packbits(mask).tobytes()), *planes]))
        self.frames += len(frames)

    def finish(self) -> None:
        self.record(b"DONE", struct.pack("<Q", self.frames))

    def record(self, tag: bytes, payload: bytes) -> None:
        if len(payload) > MAX_RECORD:
            raise VidfiltError("a span is too large to pack. Lower its length, or the PSNR.")
        for part in struct.pack("<4sI", tag, len(payload)), payload:
            self._write(part)
            self._file.write(struct.pack("<I", self._checksum))
            self.size += 4

    def _write(self, data: bytes) -> None:
        self._file.write(data)
        self._checksum, self.size = zlib.crc32(data, self._checksum), self.size + len(data)


class Reader:
    """Reads an archive from front to back. It checks each size before it sets memory aside."""

    def __init__(self, file: BinaryIO, name: str) -> None:
        self._file, self._name, self._frames = file, name, 0
        if file.read(len(SIGNATURE)) != SIGNATURE:
            raise VidfiltError(f"{name} is not a Hermite archive. `vidfilt hermite-pack` makes one from a video.")
        self._checksum = zlib.crc32(SIGNATURE)
        with self._explained():
            if not (version := int.from_bytes(self._read(2), "little")):
                raise Damaged("its version is 0")
            if version != VERSION:
                raise VidfiltError(
                    f"{name} is a version {version} archive, and this vidfilt reads version {VERSION}. Upgrade vidfilt."
                )
            self.format = Header.model_validate_json(self._record(b"HEAD")[1]).to_format()
            if self.format.family != "yuv" and self.format.subsampling != (1, 1):
                raise Damaged(f"it has subsampled {self.format.family}")
            if not longest_span(self.format):
                raise VidfiltError(f"{name} is too large to unpack: its pictures are {self.format}.")

    def __iter__(self) -> Iterator[Frame]:
        with self._explained():
            while (record := self._record(b"SPAN", b"DONE"))[0] == b"SPAN":
                yield from self._span(Sections(record[1]))
            if record[1] != struct.pack("<Q", self._frames):
                raise Damaged("its count of frames is wrong")
            if self._file.read(1):
                raise Damaged("there is data after its end")

    def _span(self, sections: Sections) -> Iterator[Frame]:
        timing = _timing(sections.at_most(MAX_SPAN * MAX_TIMING))
        if not timing:
            raise Damaged("a span has no frames")
        if len(timing) > longest_span(self.format):
            raise VidfiltError(
                f"{self._name} is too large to unpack: it has a span of {len(timing)} frames of {self.format}, "
                f"and the most is {longest_span(self.format)}."
            )
        shape = len(timing), *grid(self.format.plane_shapes[0])
        changes = np.unpackbits(sections.exactly(-(-math.prod(shape) // 8)), count=math.prod(shape))
        moving = np.logical_xor.accumulate(changes.reshape(shape).astype(bool))
        cubes = [decode_plane(sections, mask) for mask in plane_masks(moving, self.format)]
        sections.finish()
        yield from parallel(partial(self._frame, cubes, timing, self._frames), range(len(timing)))
        self._frames += len(timing)

    def _frame(self, cubes: Sequence[Floats], timing: Timing, first: int, place: int) -> Frame:
        time, duration, starts_scene = timing[place]
        planes = tuple(map(to_plane, (cube[place] for cube in cubes), self.format.plane_shapes))
        lasts = None if duration is None else Fraction(*duration)
        return Frame(planes, Fraction(*time), first + place, lasts, starts_scene=starts_scene)

    def _record(self, *expected: bytes) -> tuple[bytes, bytes]:
        tag, size = struct.unpack("<4sI", self._checked(8))
        if tag not in expected:
            raise Damaged(f"it has the record {tag!r} where {expected[0]!r} should be")
        if size > MAX_RECORD:
            raise VidfiltError(f"{self._name} is too large to unpack: it has a record of {size:,} bytes.")
        return tag, self._checked(size)

    def _checked(self, size: int) -> bytes:
        data = self._read(size)
        if self._exactly(4) != struct.pack("<I", self._checksum):
            raise Damaged("a checksum is wrong")
        return data

    def _read(self, size: int) -> bytes:
        data = self._exactly(size)
        self._checksum = zlib.crc32(data, self._checksum)
        return data

    def _exactly(self, size: int) -> bytes:
        data = bytearray()
        while len(data) < size:  # in pieces, so that a false size costs no memory
            if not (piece := self._file.read(min(size - len(data), 1 << 20))):
                raise Damaged("it is cut short")
            data += piece
        return bytes(data)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (Damaged, ValidationError) as error:
            cause = "its format or timestamps are not valid" if isinstance(error, ValidationError) else error
            where = f" The damage comes after its first {self._frames} frames." if self._frames else ""
            raise VidfiltError(f"{self._name} is damaged: {cause}.{where}") from None


def _timing(text: bytes) -> Timing:
    return TypeAdapter(Timing).validate_json(text, strict=True)
