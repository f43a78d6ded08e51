"""A clip keeps the format of its first picture. This reads that, and tells the user where later ones differ."""

import re
from collections.abc import Callable
from fractions import Fraction
from typing import Any, Literal

from vidfilt.core.frame import Format
from vidfilt.media.colour_tags import read_tags
from vidfilt.media.graphs import filter_graph, filtered
from vidfilt.media.logs import ffmpeg_log
from vidfilt.media.read.decoder import Decoded
from vidfilt.media.times import clock

FieldOrder = Literal["progressive", "top", "bottom"]

_SAME_SHAPE = 0.01
_STATED_ORDERS: dict[int, FieldOrder] = {2: "top", 3: "bottom", 4: "top", 5: "bottom"}
_ORDER_WORDS = {"progressive": "progressive", "top": "top field first", "bottom": "bottom field first"}


class Watch:
    def __init__(self, first: Decoded, label: str, warn: Callable[[str], None], order_declared: bool) -> None:
        self._label, self._warn, self._order_declared = label, warn, order_declared
        self._selector: Any = None
        self._told: set[str] = set()
        self._kind, self._tags = _kind(first.picture), read_tags(first.picture)
        self._flagged = self._order(first.picture)
        self.aspect = self._known_aspect = _aspect(first.picture)
        self._shape = Fraction(first.picture.width, first.picture.height)

    def field_order(self, context: Any) -> FieldOrder:
        """By the first picture's flags, or else by what the container states."""
        stated = _STATED_ORDERS.get(context.field_order, "progressive")
        return stated if self._flagged == "progressive" else self._flagged

    def _order(self, picture: Any) -> FieldOrder:
        if not picture.interlaced_frame:
            return "progressive"
        # PyAV does not show which field of a picture is first, but a filter can select by it.
        self._selector = self._selector or filter_graph(
            picture, Fraction(1), [("select", "eq(interlace_type,TOPFIRST)")]
        )
        return "top" if filtered(self._selector, picture) else "bottom"

    def check(self, each: Decoded, time: Fraction, format: Format) -> None:
        picture, label = each.picture, self._label
        if (kind := _kind(picture)) != self._kind:
            change = f"{label} changes to {kind} at {clock(time)}"
            self._once(kind, f"{change}. Those frames are rescaled to {format}, as it began.")
        elif changed := [name for name, tag in read_tags(picture).items() if tag not in (None, self._tags[name])]:
            names = " and ".join(name.removeprefix("full_") for name in changed)
            change = f"the colour {names} of {label} changes at {clock(time)}"
            self._once("tags", f"{change}, but the output keeps the first tag.")
        if not self._order_declared and (order := self._order(picture)) not in (self._flagged, format.field_order):
            self._once(
                order,
                f"{label} turns {'interlaced, ' * (format.field_order == 'progressive')}{_ORDER_WORDS[order]} at "
                f"{clock(time)}, but its field order stays {_ORDER_WORDS[format.field_order]}, as it began. "
                "--field-order declares another, and --start and --end take the parts apart.",
            )
        # The decoder's word costs nothing, but can be some frames early. The picture's own is exact.
        if "aspect" not in self._told and each.aspect not in (None, self._known_aspect):
            self._known_aspect = _aspect(picture)
            old = (self.aspect or Fraction(1)) * self._shape
            new = (self._known_aspect or self.aspect or Fraction(1)) * picture.width / picture.height
            if abs(new / old - 1) > _SAME_SHAPE:
                self._once(
                    "aspect",
                    f"the aspect ratio of {label} changes from {_ratio(old)} to {_ratio(new)} at {clock(time)}, but "
                    "the output keeps the first. --start and --end take the parts apart, each in its own shape.",
                )

    def _once(self, topic: str, words: str) -> None:
        if topic not in self._told:
            self._told.add(topic)
            self._warn(words)


def _kind(picture: Any) -> str:
    return f"{picture.width}x{picture.height} {picture.format.name}"


def _ratio(shape: Fraction) -> str:
    near = shape.limit_denominator(12)
    return f"{near.numerator}:{near.denominator}" if abs(near / shape - 1) < 0.005 else f"{float(shape):.2f}:1"


def _aspect(picture: Any) -> Fraction | None:
    """The shape of a picture's pixels, which PyAV does not show."""
    graph = filter_graph(picture, Fraction(1), [("showinfo", "checksum=0")])
    with ffmpeg_log("info") as lines:
        filtered(graph, picture)
    match = re.search(r" sar:([1-9]\d*/[1-9]\d*) ", " ".join(lines))
    return Fraction(match[1]) if match else None
