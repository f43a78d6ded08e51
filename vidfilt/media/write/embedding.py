"""Puts captions and dynamic HDR data into encoded frames. PyAV has no way to hand them to an encoder."""

import re
from collections.abc import Mapping

from vidfilt.media.read.side_data import CAPTIONS, DOLBY_VISION, HDR10_PLUS

_START = b"\0\0\1"
_REGISTERED = b"\4"  # the kind of SEI message that holds ITU-T T.35 data
_SEI = {"h264": b"\x06", "hevc": b"\x4e\x01"}
_DOLBY_UNIT = b"\x7c\x01"
_MOST_CAPTION_BYTES = 31 * 3
# By the byte after a start code.
_FIRST_SLICE = {
    "h264": re.compile(rb"\0?\0\0\x01[\x01\x21\x41\x61\x25\x45\x65]"),
    "hevc": re.compile(rb"\0?\0\0\x01[\x00-\x3f]"),
    "mpeg2video": re.compile(rb"\0\0\x01\x01"),
}


def embed(frame: bytes, codec: str, data: Mapping[str, bytes]) -> bytes:
    """`frame` is as the encoder gave it, with start codes."""
    captions = data.get(CAPTIONS, b"")
    pieces = [captions[start : start + _MOST_CAPTION_BYTES] for start in range(0, len(captions), _MOST_CAPTION_BYTES)]
    user_data = [b"GA94\3" + bytes([0x40 | len(piece) // 3, 0xFF]) + piece + b"\xff" for piece in pieces]  # ATSC A/53
    if codec == "mpeg2video":
        before = b"".join(_START + b"\xb2" + each for each in user_data)
    else:
        messages = [b"\xb5\0\x31" + each for each in user_data] + ([data[HDR10_PLUS]] if HDR10_PLUS in data else [])
        before = b"".join(b"\0" + _START + _SEI[codec] + _escaped(_message(each)) for each in messages)
    after = b"\0" + _START + _DOLBY_UNIT + data[DOLBY_VISION] if DOLBY_VISION in data else b""
    place = found.start() if (found := _FIRST_SLICE[codec].search(frame)) else 0
    return frame[:place] + before + frame[place:] + after


def _message(payload: bytes) -> bytes:
    return _REGISTERED + b"\xff" * (len(payload) // 255) + bytes([len(payload) % 255]) + payload + b"\x80"


def _escaped(unit: bytes) -> bytes:
    """So that nothing in it looks like a start code."""
    return re.sub(rb"\0\0(?=[\0-\3])", b"\0\0\3", unit)
