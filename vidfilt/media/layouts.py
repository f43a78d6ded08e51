"""FFmpeg's pixel formats, as far as their samples can be addressed directly."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from typing import Literal

from vidfilt.core.frame import Format

_SUBSAMPLING = {"444": (1, 1), "422": (2, 1), "420": (2, 2), "440": (1, 2), "411": (4, 1), "410": (4, 4)}


@dataclass(frozen=True)
class Layout:
    name: str
    family: Literal["gray", "yuv", "rgb"]
    channels: str  # in the order of storage; 0 is padding
    depth: int
    subsampling: tuple[int, int] = (1, 1)
    packed: bool = False
    float_bytes: int = 0  # 0 for whole numbers. A clip of floats counts as 16 bits deep.

    @property
    def alpha(self) -> bool:
        return "a" in self.channels

    @property
    def dtype(self) -> str:
        kind = f"f{self.float_bytes}" if self.float_bytes else "u2"
        return "u1" if self.depth == 8 else (">" if self.name.endswith("be") else "<") + kind


@cache
def layout_of(name: str) -> Layout | None:
    if match := re.fullmatch(r"yuv([aj]?)(4\d\d)p(\d*)([lb]e)?", name):
        return Layout(name, "yuv", "yuva" if match[1] == "a" else "yuv", int(match[3] or 8), _SUBSAMPLING[match[2]])
    if match := re.fullmatch(r"(gbra?)p(9|1\d|)([lb]e)?", name):
        return Layout(name, "rgb", match[1], int(match[2] or 8))
    if match := re.fullmatch(r"gray(9|1\d|)([lb]e)?", name):
        return Layout(name, "gray", "y", int(match[1] or 8))
    if match := re.fullmatch(r"ya(8|16)([lb]e)?", name):
        return Layout(name, "gray", "ya", int(match[1]), packed=True)
    if match := re.fullmatch(r"([a0]?(?:rgb|bgr)[a0]?)(?:24|(48|64)[lb]e)?", name):
        return Layout(name, "rgb", match[1], 16 if match[2] else 8, packed=True)
    if match := re.fullmatch(r"(gbra?p|rgba?|gray|ya)f(16|32)[lb]e", name):
        channels = match[1].replace("gray", "y").removesuffix("p")
        family: Literal["gray", "rgb"] = "gray" if "y" in channels else "rgb"
        return Layout(name, family, channels, 16, packed=channels[:2] in ("rg", "ya"), float_bytes=int(match[2]) // 8)
    return None


def layouts(names: Iterable[str]) -> list[Layout]:
    """Those of whole numbers that are worth writing. The yuvj formats are only another way to tag the range."""
    found = (layout_of(name) for name in names if not name.startswith("yuvj"))
    return [layout for layout in found if layout and not layout.float_bytes]


def losses(format: Format, layout: Layout) -> list[str]:
    """What pictures lose when they are stored in a layout."""
    coarser = any(new > old for new, old in zip(layout.subsampling, format.subsampling, strict=True))
    found = {
        "colour": format.family != "gray" and layout.family == "gray",
        "alpha": format.alpha and not layout.alpha,
        "depth": layout.depth < format.depth,
        "colour resolution": format.family != "gray" and coarser,
        "exact colour values": {format.family, layout.family} == {"yuv", "rgb"},
    }
    return [name for name, lost in found.items() if lost]


def harm(format: Format, layout: Layout) -> int:
    """The losses as one number, in which each outweighs all lesser ones."""
    weights = {"colour": 16, "alpha": 8, "depth": 4, "colour resolution": 2, "exact colour values": 1}
    return sum(weights[name] for name in losses(format, layout))


def matches(format: Format, layout: Layout) -> bool:
    return all(getattr(format, name) == getattr(layout, name) for name in ("family", "subsampling", "depth", "alpha"))


def nearest(format: Format, choices: Iterable[Layout]) -> Layout:
    """The layout that loses least, and then adds least."""

    def distance(layout: Layout) -> tuple[int, ...]:
        across, down = layout.subsampling
        return (
            harm(format, layout),
            layout.alpha != format.alpha,
            layout.family != format.family,
            abs(layout.depth - format.depth),
            abs(across - format.subsampling[0]) + abs(down - format.subsampling[1]),
            layout.packed,
            layout.name.endswith("be"),
        )

    return min(choices, key=distance)
