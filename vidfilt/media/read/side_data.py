"""What comes with a decoded picture, beside its pixels."""

import ctypes
import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from vidfilt.media.colour_tags import Hdr10, read_tags, unknown_tags

CAPTIONS, HDR10_PLUS, DOLBY_VISION = "closed captions", "HDR10+ data", "Dolby Vision data"

# Side data for which there is no way into an output.
_UNWRITABLE = {
    "DYNAMIC_HDR_VIVID": "HDR Vivid data",
    "AMBIENT_VIEWING_ENVIRONMENT": "the ambient light hint",
    "ICC_PROFILE": "the ICC profile",
    "SPHERICAL": "the 360-degree projection tag",
    "STEREO3D": "the stereoscopic tag",
}
_IDENTITY = (1 << 16, 0, 0, 0, 1 << 16, 0, 0, 0, 1 << 30)
# Description, make, model, date, artist, copyright, and the directories of camera settings and of GPS.
_TELLING_EXIF = {270, 271, 272, 306, 315, 33432, 34665, 34853}


@dataclass(frozen=True, eq=False)
class Embedded:
    """A frame's note of the data that rides with it inside the video, by kind, as a stream stores it."""

    data: dict[str, bytes]


def side_data(picture: Any) -> dict[str, Any]:
    return {each.type.name: each for each in picture.side_data[:]}


def display_matrix(found: dict[str, Any]) -> tuple[int, ...] | None:
    matrix = struct.unpack_from("9i", found["DISPLAYMATRIX"]) if "DISPLAYMATRIX" in found else None
    return None if matrix == _IDENTITY else matrix


def hdr10(picture: Any, found: dict[str, Any]) -> Hdr10 | None:
    light = struct.unpack_from("2I", found["CONTENT_LIGHT_LEVEL"]) if "CONTENT_LIGHT_LEVEL" in found else None
    display = None
    if "MASTERING_DISPLAY_METADATA" in found:
        numbers = struct.unpack_from("20i", found["MASTERING_DISPLAY_METADATA"])
        display = tuple(Fraction(top, bottom or 1) for top, bottom in zip(numbers[::2], numbers[1::2], strict=True))
    return Hdr10(display, light, read_tags(picture)["transfer"]) if display or light else None


def unwritable(picture: Any, found: dict[str, Any]) -> list[str]:
    names = [words for name, words in _UNWRITABLE.items() if name in found] + unknown_tags(picture)
    exif = found.get("EXIF", found.get("UNKNOWN_31", b""))  # PyAV 18 has no name for it
    if _TELLING_EXIF.intersection(_exif_tags(bytes(exif))):
        names.append("the EXIF data (such as camera, date and place)")
    return names


def _exif_tags(exif: bytes) -> Iterator[int]:
    """Those of its first directory."""
    order = "<" if exif.startswith(b"II") else ">"
    with suppress(struct.error):
        [place] = struct.unpack_from(order + "I", exif, 4)
        for entry in range(struct.unpack_from(order + "H", exif, place)[0]):
            yield struct.unpack_from(order + "H", exif, place + 2 + 12 * entry)[0]


def embedded(found: dict[str, Any]) -> dict[str, bytes]:
    """A kind that is there, but in a form that cannot be written again, is empty."""
    data = {}
    if "A53_CC" in found:
        data[CAPTIONS] = bytes(found["A53_CC"])
    if "DYNAMIC_HDR_PLUS" in found:
        data[HDR10_PLUS] = _hdr10_plus_message(bytes(found["DYNAMIC_HDR_PLUS"]))
    if "DOVI_RPU_BUFFER" in found or "DOVI_METADATA" in found:
        data[DOLBY_VISION] = bytes(found.get("DOVI_RPU_BUFFER", b""))
    return data


_Byte, _Ratio = ctypes.c_uint8, ctypes.c_int * 2


class _Percentile(ctypes.Structure):
    _fields_ = (("percentage", _Byte), ("value", _Ratio))


class _Window(ctypes.Structure):
    _fields_ = (
        ("shape", ctypes.c_int * 12),
        ("brightest", _Ratio * 3),
        ("average", _Ratio),
        ("percentile_count", _Byte),
        ("percentiles", _Percentile * 15),
        ("bright_share", _Ratio),
        ("has_curve", _Byte),
        ("knee", _Ratio * 2),
        ("anchor_count", _Byte),
        ("anchors", _Ratio * 15),
        ("has_saturation", _Byte),
        ("saturation", _Ratio),
    )


class _Peaks(ctypes.Structure):
    _fields_ = (("present", _Byte), ("size", _Byte * 2), ("values", _Ratio * 625))


class _Hdr10Plus(ctypes.Structure):
    """FFmpeg's AVDynamicHDRPlus."""

    _fields_ = (
        ("country", _Byte),
        ("version", _Byte),
        ("window_count", _Byte),
        ("windows", _Window * 3),
        ("display_nits", _Ratio),
        ("display_peaks", _Peaks),
        ("mastering_peaks", _Peaks),
    )


def _hdr10_plus_message(parsed: bytes) -> bytes:
    """SMPTE ST 2094-40 as an ITU-T T.35 message. HDR10+ uses one window, and no tables of peaks."""
    if len(parsed) < ctypes.sizeof(_Hdr10Plus):
        return b""
    data = _Hdr10Plus.from_buffer_copy(parsed)
    if data.window_count != 1 or data.display_peaks.present or data.mastering_peaks.present:
        return b""
    window = data.windows[0]

    def scaled(ratio: Any, scale: int) -> int:
        return round(Fraction(ratio[0] * scale, ratio[1] or 1))

    fields = [(data.version, 8), (1, 2), (scaled(data.display_nits, 1), 27), (0, 1)]
    fields += [(scaled(each, 100_000), 17) for each in (*window.brightest, window.average)]
    fields += [(window.percentile_count, 4)]
    for each in window.percentiles[: window.percentile_count]:
        fields += [(each.percentage, 7), (scaled(each.value, 100_000), 17)]
    fields += [(scaled(window.bright_share, 1000), 10), (0, 1), (window.has_curve, 1)]
    if window.has_curve:
        fields += [*((scaled(each, 4095), 12) for each in window.knee), (window.anchor_count, 4)]
        fields += [(scaled(each, 1023), 10) for each in window.anchors[: window.anchor_count]]
    fields += [(window.has_saturation, 1), *[(scaled(window.saturation, 8), 6)] * window.has_saturation]
    bits = "".join(f"{value % (1 << width):0{width}b}" for value, width in fields)
    return bytes.fromhex("b5003c000104") + (int(bits, 2) << -len(bits) % 8).to_bytes(-(-len(bits) // 8), "big")
