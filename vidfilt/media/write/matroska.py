"""Writes the display size into a finished Matroska header.

FFmpeg's muxer takes the aspect ratio from a field that PyAV cannot set, and FFV1, VP9 and AV1 rely on the
container for it. So the track's title is padded when the file is made, and the padding is traded for it here.
"""

import zlib
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

ROOM = "~" * 64  # to be added to the title of the video track

_SEGMENT, _TRACKS, _TRACK, _NAME, _VIDEO = map(bytes.fromhex, ("18538067", "1654ae6b", "ae", "536e", "e0"))
_WIDTH, _HEIGHT, _UNIT, _CRC, _VOID = map(bytes.fromhex, ("54b0", "54ba", "54b2", "bf", "ec"))
_HEADER_BYTES = 1 << 24  # tracks come before attachments, and are far smaller than this
_AS_RATIO = 3


class _Element(NamedTuple):
    id: bytes
    head: int
    start: int
    end: int


def set_display_size(path: Path, width: Fraction, height: int, webm: bool) -> None:
    """`width` is that of the picture as it is shown, in square pixels."""
    size = {_WIDTH: round(width), _HEIGHT: height}
    if width.denominator > 1 and not webm:  # WebM has only whole pixels
        ratio = (width / height).limit_denominator(1 << 16)
        size = {_WIDTH: ratio.numerator, _HEIGHT: ratio.denominator, _UNIT: _AS_RATIO}
    with path.open("rb+") as file:
        data = bytearray(file.read(_HEADER_BYTES))
        segment = next(each for each in _elements(data, 0, len(data)) if each.id == _SEGMENT)
        tracks = next(each for each in _elements(data, segment.start, segment.end) if each.id == _TRACKS)
        parts = list(_elements(data, tracks.start, tracks.end))
        for track in parts:
            if track.id == _TRACK and ROOM.encode() in data[track.start : track.end]:
                data[track.start : track.end] = _rebuilt(data, track, size)
        if parts[0].id == _CRC:
            data[parts[0].start : parts[0].end] = zlib.crc32(data[parts[0].end : tracks.end]).to_bytes(4, "little")
        file.seek(tracks.start)
        file.write(data[tracks.start : tracks.end])


def _rebuilt(data: bytearray, track: _Element, size: dict[bytes, int]) -> bytes:
    """The track's contents at the same length, so that nothing else in the file moves."""
    new = b""
    for part in _elements(data, track.start, track.end):
        if part.id == _NAME:
            title = bytes(data[part.start : part.end]).removesuffix(ROOM.encode())
            new += _element(_NAME, title) if title else b""
        elif part.id == _VIDEO:
            kept = (each for each in _elements(data, part.start, part.end) if each.id not in (_WIDTH, _HEIGHT, _UNIT))
            added = (_element(id, value.to_bytes(4, "big")) for id, value in size.items())
            new += _element(_VIDEO, b"".join([*(data[each.head : each.end] for each in kept), *added]))
        else:
            new += data[part.head : part.end]
    return new + _element(_VOID, bytes(track.end - track.start - len(new) - len(_element(_VOID, b""))))


def _elements(data: bytearray, place: int, end: int) -> Iterator[_Element]:
    """In EBML, the leading zeros of an id or a size say how many more bytes it has."""
    while place < end:
        middle = place + 9 - data[place].bit_length()
        length = 9 - data[middle].bit_length()
        size = int.from_bytes(data[middle : middle + length], "big") - (1 << 7 * length)
        yield _Element(bytes(data[place:middle]), place, middle + length, middle + length + size)
        place = middle + length + size


def _element(id: bytes, contents: bytes) -> bytes:
    return id + (len(contents) | 1 << 28).to_bytes(4, "big") + contents
