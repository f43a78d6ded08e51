"""What the writer needs of the source, beyond its pixels."""

import re
import struct
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Literal

import av

from vidfilt.core.frame import Format
from vidfilt.media.colour_tags import Hdr10, read_tags
from vidfilt.media.graphs import filter_graph, filtered
from vidfilt.media.logs import ffmpeg_log
from vidfilt.media.read.source import Source, Taps
from vidfilt.media.read.tiff import is_telling

FieldOrder = Literal["progressive", "top", "bottom"]

# Side data for which PyAV has no way into an encoder.
_UNWRITABLE = {
    "DOVI_RPU_BUFFER": "Dolby Vision data",
    "DOVI_METADATA": "Dolby Vision data",
    "DYNAMIC_HDR_PLUS": "HDR10+ data",
    "DYNAMIC_HDR_VIVID": "HDR Vivid data",
    "AMBIENT_VIEWING_ENVIRONMENT": "the ambient light hint",
    "A53_CC": "closed captions inside the video",
    "ICC_PROFILE": "the ICC profile",
    "SPHERICAL": "the 360-degree projection tag",
    "STEREO3D": "the stereoscopic tag",
}
_IDENTITY = (1 << 16, 0, 0, 0, 1 << 16, 0, 0, 0, 1 << 30)


@dataclass(frozen=True)
class Origin:
    source: Source
    taps: Taps
    time_base: Fraction
    shift: Fraction  # the source's time at the clip's zero
    since: Fraction | None  # the part of the source that the clip covers, on the source's clock
    until: Fraction | None
    codec: str
    pixel_format: str
    chroma_location: str | None
    display_matrix: tuple[int, ...] | None
    hdr10: Hdr10 | None
    unwritable: tuple[str, ...]

    @property
    def name(self) -> str:
        return self.source.name


def origin_of(format: Format) -> Origin | None:
    return format.origin if isinstance(format.origin, Origin) else None


def side_data(picture: Any) -> dict[str, Any]:
    """The fields of an Origin that come with the first picture."""
    found = {each.type.name: bytes(each) for each in picture.side_data[:]}
    matrix = struct.unpack_from("9i", found["DISPLAYMATRIX"]) if "DISPLAYMATRIX" in found else None
    light = struct.unpack_from("2I", found["CONTENT_LIGHT_LEVEL"]) if "CONTENT_LIGHT_LEVEL" in found else None
    display = None
    if "MASTERING_DISPLAY_METADATA" in found:
        numbers = struct.unpack_from("20i", found["MASTERING_DISPLAY_METADATA"])
        display = tuple(Fraction(top, bottom or 1) for top, bottom in zip(numbers[::2], numbers[1::2], strict=True))
    unwritable = [words for name, words in _UNWRITABLE.items() if name in found]
    if is_telling(found.get("EXIF") or found.get("UNKNOWN_31", b"")):  # PyAV 18 has no name for it
        unwritable.append("the EXIF data (such as camera, date and place)")
    return {
        "display_matrix": None if matrix == _IDENTITY else matrix,
        "hdr10": Hdr10(display, light, read_tags(picture)["transfer"]) if display or light else None,
        "unwritable": tuple(dict.fromkeys(unwritable)),
    }


def field_order(picture: Any, context: Any) -> FieldOrder:
    if not picture.interlaced_frame:
        orders: dict[int, FieldOrder] = {2: "top", 3: "bottom", 4: "top", 5: "bottom"}
        return orders.get(context.field_order, "progressive")
    # PyAV does not show which field of a picture is first, but a filter can select by it.
    graph = filter_graph(picture, Fraction(1), [("select", "eq(interlace_type,TOPFIRST)")])
    return "top" if filtered(graph, picture) else "bottom"


def chroma_location(source: Source) -> str | None:
    """Where chroma samples sit. PyAV 18 shows it only in FFmpeg's verbose description of the file."""
    if (number := getattr(source.video.codec_context, "chroma_sample_location", None)) is not None:
        return (None, "left", "center", "topleft", "top", "bottomleft", "bottom")[number]
    with ffmpeg_log("info"):
        av.logging.set_libav_level(av.logging.VERBOSE)
        try:
            text = source.container.dumps_format()
        finally:
            av.logging.set_libav_level(av.logging.INFO)
    place = r"[( ](left|center|topleft|top|bottomleft|bottom)\), \d+x\d+"
    match = re.search(rf"Stream #0:{source.video.index}\D.*{place}", text)
    return match[1] if match else None
