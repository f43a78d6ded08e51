"""What the writer needs of the source, beyond its pixels."""

import re
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

from vidfilt.core.frame import Format
from vidfilt.media.colour_tags import Hdr10
from vidfilt.media.read import side_data
from vidfilt.media.read.decoder import Decoder
from vidfilt.media.read.headers import DpxTags, Header
from vidfilt.media.read.source import Source
from vidfilt.media.read.taps import Taps

_CHROMA_LOCATIONS = (None, "left", "center", "topleft", "top", "bottomleft", "bottom")


class Crop(NamedTuple):
    """The pixels that a player hides."""

    left: int
    right: int
    top: int
    bottom: int


@dataclass(frozen=True)
class Origin:
    source: Source
    taps: Taps
    time_base: Fraction
    shift: Fraction  # the source's time at the clip's zero
    since: Fraction | None  # the part of the source that the clip covers, on the source's clock
    until: Fraction | None
    format: Format  # as it was read
    codec: str
    pixel_format: str
    white: float | None  # if the source has floats, the one that is read as white
    chroma_location: str | None
    crop: Crop | None
    display_matrix: tuple[int, ...] | None
    hdr10: Hdr10 | None
    dolby_profile: int | None  # of Dolby Vision that has a single layer
    dpx: DpxTags | None
    unwritable: tuple[str, ...]
    embedded: set[str]  # the kinds of data that the frames so far have had

    @property
    def name(self) -> str:
        return self.source.name


def origin_of(format: Format) -> Origin | None:
    return format.origin if isinstance(format.origin, Origin) else None


def facts(decoder: Decoder, picture: Any, header: Header) -> dict[str, Any]:
    """The fields of an Origin that come with the file and its first picture."""
    source, found = decoder.source, side_data.side_data(picture)
    streams = re.split(r"^ *Stream #0:", source.description(), flags=re.MULTILINE)[1:]
    text = next((each for each in streams if re.match(rf"{source.video.index}\D", each)), "")
    crop = re.search(r"^ +Frame cropping: (\d+)/(\d+)/(\d+)/(\d+)$", text, re.IGNORECASE | re.MULTILINE)
    dolby = re.search(r"^ +DOVI configuration record.* profile: (\d+).* el flag: 0", text, re.MULTILINE)
    return {
        "codec": source.video.codec_context.codec.canonical_name,
        "pixel_format": picture.format.name,
        "chroma_location": _chroma_location(source.video.codec_context, text),
        "crop": Crop(*map(int, crop.groups())) if crop and any(map(int, crop.groups())) else None,
        "display_matrix": side_data.display_matrix(found),
        "hdr10": side_data.hdr10(picture, found),
        "dolby_profile": int(dolby[1]) if dolby else None,
        "dpx": header.dpx,
        "unwritable": (*side_data.unwritable(picture, found), *header.unwritable),
        "embedded": set(side_data.embedded(found)),
    }


def _chroma_location(context: Any, description: str) -> str | None:
    """Where chroma samples sit. PyAV 18 shows it only in FFmpeg's description of the stream."""
    if (number := getattr(context, "chroma_sample_location", None)) is not None:
        return _CHROMA_LOCATIONS[int(number)]
    match = re.match(r".*[( ](left|center|topleft|top|bottomleft|bottom)\), \d+x\d+", description)
    return match[1] if match else None
