"""A format's colour tags, as PyAV's frames and encoders hold them."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from vidfilt.core.errors import VidfiltError
from vidfilt.core.frame import Format


@dataclass(frozen=True)
class Hdr10:
    display: tuple[Fraction, ...] | None  # x and y of red, green, blue and white; least and most nits
    light: tuple[int, ...] | None  # MaxCLL and MaxFALL
    transfer: str | None  # of the source: the data is untrue of a clip that was mapped to another


def _numbered(names: str, **others: int) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split()) if name != "-"} | others


# Field of Format: PyAV's attribute, and the code points of ITU-T H.273 under FFmpeg's names.
_TAGS = {
    "matrix": (
        "colorspace",
        _numbered(
            "gbr bt709 - - fcc bt470bg smpte170m smpte240m ycgco bt2020nc bt2020c smpte2085 "
            "chroma-derived-nc chroma-derived-c ictcp ipt-c2 ycgco-re ycgco-ro"
        ),
    ),
    "primaries": (
        "color_primaries",
        _numbered("- bt709 - - bt470m bt470bg smpte170m smpte240m film bt2020 smpte428 smpte431 smpte432", ebu3213=22),
    ),
    "transfer": (
        "color_trc",
        _numbered(
            "- bt709 - - bt470m bt470bg smpte170m smpte240m linear log100 log316 iec61966-2-4 bt1361e "
            "iec61966-2-1 bt2020-10 bt2020-12 smpte2084 smpte428 arib-std-b67"
        ),
    ),
}
_NAMES = {field: {number: name for name, number in reversed(names.items())} for field, (_, names) in _TAGS.items()}
_UNSPECIFIED = 2
_RANGES = {None: 0, False: 1, True: 2}


def read_tags(picture: Any) -> dict[str, Any]:
    """The colour fields of a Format, from a PyAV frame."""
    tags: dict[str, Any] = {
        field: _NAMES[field].get(getattr(picture, attribute)) for field, (attribute, _) in _TAGS.items()
    }
    if tags["matrix"] == "gbr" and not picture.format.is_rgb:
        tags["matrix"] = None
    full = picture.format.name.startswith("yuvj") or {1: False, 2: True}.get(picture.color_range)
    return tags | {"full_range": full}


def unknown_tags(picture: Any) -> list[str]:
    """Those that a format has no name for, such as a camera maker's log curve."""
    numbers = {field: (int(getattr(picture, attribute)), names) for field, (attribute, names) in _TAGS.items()}
    return [
        f"the colour {field} tag {number}"
        for field, (number, names) in numbers.items()
        if number > 3 and number not in names.values()
    ]


def write_tags(target: Any, format: Format) -> None:
    """Tag a PyAV frame or encoder."""
    for field, (attribute, names) in _TAGS.items():
        name = getattr(format, field)
        if name is not None and name not in names:
            raise VidfiltError(f"'{name}' is not a colour {field} tag. Choose from: {', '.join(names)}.")
        setattr(target, attribute, names.get(name, _UNSPECIFIED))
    if format.family == "rgb":
        target.colorspace = 0
    elif format.matrix == "gbr":
        target.colorspace = _UNSPECIFIED
    target.color_range = _RANGES[format.full_range]
