"""Writes the display size and the crop flags into a finished Matroska header.

FFmpeg's muxer takes them from fields that PyAV cannot set, and FFV1, VP9 and AV1 rely on the container for their
aspect ratio. So the track's title is padded when the file is made, and the padding is traded for them here.
"""

import zlib
from fractions import Fraction
from pathlib import Path

from vidfilt.core.frame import Format
from vidfilt.media.read.ebml import SEGMENT, Element, elements, packed
from vidfilt.media.read.origin import Crop

ROOM = "~" * 128  # to be added to the title of the video track

_TRACKS, _TRACK, _NAME, _VIDEO = map(bytes.fromhex, ("1654ae6b", "ae", "536e", "e0"))
_WIDTH, _HEIGHT, _UNIT, _CRC, _VOID = map(bytes.fromhex, ("54b0", "54ba", "54b2", "bf", "ec"))
_CROPS = tuple(map(bytes.fromhex, ("54cc", "54dd", "54bb", "54aa")))  # left, right, top, bottom
_HEADER_BYTES = 1 << 24  # tracks come before attachments, and are far smaller than this
_AS_RATIO = 3


def set_display(path: Path, format: Format, crop: Crop | None, webm: bool) -> None:
    crop = crop or Crop(0, 0, 0, 0)
    width = (format.width - crop.left - crop.right) * Fraction(format.aspect or 1)  # as shown, in square pixels
    height = format.height - crop.top - crop.bottom
    values = {_WIDTH: round(width), _HEIGHT: height}
    if width.denominator > 1 and not webm:  # WebM has only whole pixels
        ratio = (width / height).limit_denominator(1 << 16)
        values = {_WIDTH: ratio.numerator, _HEIGHT: ratio.denominator, _UNIT: _AS_RATIO}
    values |= {id: pixels for id, pixels in zip(_CROPS, crop, strict=True) if pixels}
    with path.open("rb+") as file:
        data = bytearray(file.read(_HEADER_BYTES))
        segment = next(each for each in elements(data, 0, len(data)) if each.id == SEGMENT)
        tracks = next(each for each in elements(data, segment.start, segment.end) if each.id == _TRACKS)
        parts = list(elements(data, tracks.start, tracks.end))
        for track in parts:
            if track.id == _TRACK and ROOM.encode() in data[track.start : track.end]:
                data[track.start : track.end] = _rebuilt(data, track, values)
        if parts[0].id == _CRC:
            data[parts[0].start : parts[0].end] = zlib.crc32(data[parts[0].end : tracks.end]).to_bytes(4, "little")
        file.seek(tracks.start)
        file.write(data[tracks.start : tracks.end])


def _rebuilt(data: bytearray, track: Element, values: dict[bytes, int]) -> bytes:
    """The track's contents at the same length, so that nothing else in the file moves."""
    new = b""
    for part in elements(data, track.start, track.end):
        if part.id == _NAME:
            title = bytes(data[part.start : part.end]).removesuffix(ROOM.encode())
            new += packed(_NAME, title) if title else b""
        elif part.id == _VIDEO:
            stale = _WIDTH, _HEIGHT, _UNIT, *_CROPS
            kept = (each for each in elements(data, part.start, part.end) if each.id not in stale)
            added = (packed(id, value.to_bytes(4, "big")) for id, value in values.items())
            new += packed(_VIDEO, b"".join([*(data[each.head : each.end] for each in kept), *added]))
        else:
            new += data[part.head : part.end]
    return new + packed(_VOID, bytes(track.end - track.start - len(new) - len(packed(_VOID, b""))))
