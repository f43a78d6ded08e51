"""How a clip is stored, and what that loses."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from vidfilt.core.frame import Format, Frame
from vidfilt.media import colour
from vidfilt.media.codecs import Codec
from vidfilt.media.colour_tags import Hdr10
from vidfilt.media.containers import Container
from vidfilt.media.layouts import Layout, losses, matches
from vidfilt.media.pixels import FLOAT_WHITE, fill
from vidfilt.media.read.origin import Crop, Origin, origin_of
from vidfilt.media.read.side_data import CAPTIONS, DOLBY_VISION, HDR10_PLUS
from vidfilt.media.read.stacks import Calibration
from vidfilt.media.samples import Channel
from vidfilt.media.write.orientation import Turn

_STATE_THEIR_RANGE = ("h264", "hevc", "vp9", "av1", "mjpeg")
_FOR_PLAYERS = ("h264", "hevc", "vp9", "av1")
HDR = ("smpte2084", "arib-std-b67")
_ALWAYS_LIMITED = ("prores", "mpeg1video", "mpeg2video")  # their decoders overrule the container


@dataclass(frozen=True)
class Request:
    """What the user asked for."""

    lossless: bool = False
    codec: str | None = None
    crf: float | None = None
    options: Mapping[str, str] = field(default_factory=dict)
    depth: int | None = None
    dither: bool = False
    playable: bool = False

    @property
    def leaves_the_format(self) -> bool:
        """Whether the pixel format is ours to choose."""
        return not (self.lossless or "pix_fmt" in self.options)


@dataclass(frozen=True)
class Plan:
    request: Request
    container: Container
    codec: Codec
    layout: Layout
    format: Format  # of the clip

    @property
    def origin(self) -> Origin | None:
        return origin_of(self.format)

    @property
    def hdr10(self) -> Hdr10 | None:
        data = self.origin.hdr10 if self.origin else None
        return data if data and data.transfer == self.format.transfer else None

    @cached_property
    def turn(self) -> Turn | None:
        return turn_for(self.format, self.container)

    @cached_property
    def padded(self) -> Format:
        return _padded(self.format) if self.request.playable else self.format

    @cached_property
    def shape(self) -> Format:
        """The size and the aspect ratio of what is written."""
        return self.turn.format(self.padded) if self.turn else self.padded

    @property
    def _same_size(self) -> bool:
        old = self.origin and self.origin.format
        return bool(old and (old.width, old.height) == (self.shape.width, self.shape.height))

    @property
    def crop(self) -> Crop | None:
        return self.origin.crop if self.origin and self._same_size and "crop flags" in self.container.holds else None

    @property
    def calibration(self) -> Calibration | None:
        stack = self.origin.source.stack if self.origin else None
        return stack.calibration if stack and self.container.paged and self._same_size else None

    @cached_property
    def carries(self) -> frozenset[str]:
        """The kinds of data, of those that ride with each frame, which are still true and have a place."""
        origin, name = self.origin, self.codec.name
        if not origin or self.format.rate != origin.format.rate:
            return frozenset()
        hdr = name == "hevc" and self.layout.depth >= 10 and self.format.transfer == origin.format.transfer
        dolby = hdr and origin.codec == "hevc" and origin.dolby_profile in (5, 8) and self._same_size
        kinds = {
            CAPTIONS: name in ("h264", "hevc", "mpeg2video"),
            HDR10_PLUS: hdr,
            DOLBY_VISION: dolby and self.layout.name == "yuv420p10le" and self.container.muxer in ("mp4", "matroska"),
        }
        return frozenset(kind for kind, carried in kinds.items() if carried)

    def fill(self, rows: dict[str, Channel], frame: Frame) -> None:
        """Convert a frame, and round it into the layout's channels."""
        if self.padded != self.format:
            frame = frame.with_planes(
                np.pad(plane, ((0, height - len(plane)), (0, width - plane.shape[1])), "edge")
                for plane, (height, width) in zip(frame.planes, self.padded.plane_shapes, strict=True)
            )
        frame = colour.convert(frame, self.padded, self.stored)
        frame = self.turn.frame(frame) if self.turn else frame
        if not self.layout.float_bytes:
            return fill(rows, frame, self.stored, self.layout.depth, self.request.dither)
        white = self.origin and self.origin.white
        gain = white / FLOAT_WHITE if white else 1 / self.format.peak
        for name, plane in (*zip(self.stored.plane_names, frame.planes, strict=True), ("a", frame.alpha)):
            if name in rows and plane is not None:
                np.multiply(plane, gain, out=rows[name][:, : plane.shape[1]], dtype=np.float64, casting="same_kind")

    @property
    def wanted(self) -> Format:
        return replace(self.format, depth=self.request.depth or self.format.depth)

    @cached_property
    def stored(self) -> Format:
        """What frames are converted to before they are rounded."""
        if not self.container.pictures:
            stored = colour.stored_as(self.padded, self.layout)
            if (self.format.family, stored.family) == ("rgb", "yuv") and self.codec.name in _FOR_PLAYERS:
                # Untagged pictures are sRGB, and players would guess otherwise.
                stored = replace(
                    stored, primaries=stored.primaries or "bt709", transfer=stored.transfer or "iec61966-2-1"
                )
            if self.squeezed or self.request.playable:
                return replace(stored, full_range=False)
            if stored.family == "gray" and self.codec.name in ("h264", "hevc"):  # to them, untagged means limited
                return replace(stored, full_range=stored.is_full_range)
            return stored
        stored = colour.stored_as(self.format, self.layout, full_range=True)  # no viewer expects anything else
        return replace(stored, matrix="bt470bg") if self.codec.name == "mjpeg" else stored

    @property
    def _range_unsaid(self) -> bool:
        """Whether full-range samples would be taken for limited ones."""
        name, container = self.codec.name, self.container
        if container.pictures or self.layout.family != "yuv" or name in _STATE_THEIR_RANGE:
            return False
        held = "range" in container.holds and container.muxer not in ("mov", "mpegts") and name not in _ALWAYS_LIMITED
        return not held and colour.stored_as(self.format, self.layout).is_full_range

    @property
    def squeezed(self) -> bool:
        """Whether full range is converted to limited, so that it looks the same."""
        return self._range_unsaid and not self.request.lossless

    @property
    def changed(self) -> bool:
        """Whether it is read back in another pixel format. FFmpeg gives grey H.264 as 4:2:0."""
        return not matches(self.wanted, self.layout) or (self.codec.name, self.layout.family) == ("h264", "gray")

    def lost_tags(self) -> list[str]:
        format, origin, name = self.format, self.origin, self.codec.name
        matrix = self.layout.family == "yuv" and self.stored.matrix  # pictures are converted by it instead
        lost = {
            "range": self._range_unsaid and not self.squeezed,
            "colour tags": bool(format.primaries or format.transfer or (matrix and not self.container.pictures)),
            "aspect ratio": format.aspect not in (None, 1),
            "field order": format.field_order != "progressive",
            "rotation": bool(origin and origin.display_matrix) and not self.turn,
        }
        held = set(self.container.holds) - {"range"}
        if name == "h264":
            held |= {"colour tags", "aspect ratio"}
        if name == "exr" and format.transfer in (None, "linear") and format.primaries in (None, "bt709"):
            held |= {"colour tags"}
        if name == "dpx" and origin and origin.dpx and self.format.transfer == origin.format.transfer:
            held |= {"colour tags"}
        if name == "png":
            held |= {"aspect ratio", "colour tags"}
        if name in ("hevc", "vp9", "av1") and self.container.muxer != "matroska":
            held.discard("field order")
        hdr10 = ["HDR10 data"] if self.hdr10 and not self.codec.parameters else []
        return [tag for tag, present in lost.items() if present and tag not in held] + hdr10

    def warnings(self) -> list[str]:
        found = []
        where = (
            self.container.suffix if len(self.container.usual) == 1 else f"{self.codec.name} in {self.container.suffix}"
        )
        if lost := losses(self.wanted, self.layout):
            found.append(
                f"{where} cannot hold {described(self.wanted)}. It is written as {self.layout.name}, which loses "
                f"{' and '.join(lost)}. A .mkv with --lossless would hold it."
            )
        elif self.changed:
            name = "yuv420p" if matches(self.wanted, self.layout) else self.layout.name
            harmless = "" if self._range_unsaid else "; nothing is lost"
            found.append(f"{where} cannot hold {described(self.wanted)}. The pixel format becomes {name}{harmless}.")
        if self.codec.name == "gif":
            found = [".gif holds 255 colours in a frame, and no partial transparency. A .mkv would hold more."]
        if is_rgb_for_players(self.format, self.container, self.request, self.codec):
            found = [
                f"a {self.container.suffix} for common players cannot hold {described(self.wanted)}. It is written as "
                f"{self.layout.name} in limited range, which loses {' and '.join(losses(self.wanted, self.layout))}. "
                "--lossless keeps it."
            ]
        if "pix_fmt" in self.request.options or self.request.playable:
            found.clear()  # it was asked for
        if self.padded != self.format:
            found.append(
                f"players need an even size, so the edge is repeated to {self.shape.width}x{self.shape.height}."
            )
        if self.turn:
            found.append(f"{where} is written without an orientation tag, so the pixels are turned upright.")
        if self.squeezed:
            found.append(
                f"{where} cannot be tagged as full range, so the levels are converted to limited range, which looks "
                "the same. A .mkv with the default codec would keep them."
            )
        if lost := self.lost_tags():
            found.append(f"{where} cannot hold the {', '.join(lost)}. A .mkv with the default codec would.")
        if self.container.pictures and self.layout.family == self.format.family and not self.format.is_full_range:
            found.append(f"{where} is full range, so the levels are stretched to it.")
        if self.codec.name == "exr" and self.format.transfer != "linear" and not (self.origin and self.origin.white):
            found.append(".exr is taken for linear light, but the values are written as they are, with white at 1.")
        if self.container.muxer in ("matroska", "webm") and self.format.rate > 1000:
            found.append(
                f"{self.container.suffix} counts in milliseconds, so frames share timestamps at this rate. "
                "A .mp4, .mov or .nut would keep them apart."
            )
        return found + (self._source_warnings(self.origin, where) if self.origin else [])

    def _source_warnings(self, origin: Origin, where: str) -> list[str]:
        found = []
        if origin.white and not self.layout.float_bytes:
            scaled = f" ({origin.white:g})" * (origin.white != 1)
            found.append(
                f"{where} cannot hold the source's floats, so values below 0 and above white{scaled} are clipped. "
                "An .exr or a single .tif would keep them."
            )
        if origin.crop and not self.crop:
            sides = ", ".join(f"{side} {pixels}" for side, pixels in origin.crop._asdict().items() if pixels)
            why = (
                f"{self.container.suffix} cannot hold them, and a .mkv would" if self._same_size else "the size changed"
            )
            found.append(f"the source's crop flags ({sides}) are left out, so the edges that they hid may show: {why}.")
        if origin.dpx and origin.dpx.log and self.codec.name != "dpx":
            found.append(
                f"{where} cannot say that the picture is log ({origin.dpx.log}), so it looks flat. A .dpx would."
            )
        if stack := origin.source.stack:
            calibration = stack.calibration
            if not self.calibration and ({"unit", "spacing"} & calibration.imagej.keys()):
                found.append("the size of the source's pixels is left out. Only a .tif of the same size keeps it.")
            if calibration.description or any(key[0].isupper() for key in calibration.imagej.keys() - {"ImageJ"}):
                found.append("the TIFF's description (such as OME data, labels or colour tables) is left out.")
        return found

    def lost_data(self, carried: Collection[str]) -> list[str]:
        """A warning for each kind of data that the source's frames have had, and the output's have not."""
        homes = {
            CAPTIONS: "H.264 or HEVC at the source's frame rate",
            HDR10_PLUS: "10-bit HEVC at the source's frame rate",
            DOLBY_VISION: "profiles 5 and 8, from HEVC to 10-bit HEVC in .mp4 or .mkv, at the source's size and rate",
        }
        return [
            f"the {kind} inside the video {'are' if kind == CAPTIONS else 'is'} left out. "
            + ("It did not come through the stages." if kind in self.carries else f"It is kept only in {homes[kind]}.")
            for kind in sorted(self.origin.embedded.difference(carried) if self.origin else ())
        ]

    def playback_warning(self, others: list[str]) -> str | None:
        """Where defaults that keep the source's format give a file that common players refuse."""
        request, name = self.request, self.codec.name
        if self.container.muxer not in ("mp4", "mov") or name not in _FOR_PLAYERS:
            return None
        if request.codec or request.depth or not request.leaves_the_format:  # the user knows what it is for
            return None
        video = [f"{name} in {self.layout.name}"] * ((name, self.layout.name) != ("h264", "yuv420p"))
        if not (refused := list(dict.fromkeys(video + others))):
            return None
        return (
            f"some browsers, phones and TVs cannot play {' or '.join(refused)}. "
            "--playable writes H.264 in yuv420p with AAC, which they all can."
        )


def _padded(format: Format) -> Format:
    """To a size that 4:2:0 H.264 can have."""
    rows = 2 if format.field_order == "progressive" else 4
    return replace(format, width=format.width + format.width % 2, height=format.height + -format.height % rows)


def turn_for(format: Format, container: Container) -> Turn | None:
    """What makes a picture upright. Video keeps its pixels, and its tag if it can."""
    turn = Turn.of(format)
    return turn if container.pictures and turn.exact and turn.moves else None


def described(format: Format) -> str:
    return f"{format}{' with alpha' * format.alpha}"


def is_rgb_for_players(format: Format, container: Container, request: Request, codec: Codec | None) -> bool:
    """RGB comes from pictures or from a program, and an .mp4 of it is made to be watched."""
    usual = codec is None or codec.name in _FOR_PLAYERS
    return format.family == "rgb" and container.muxer == "mp4" and request.leaves_the_format and usual
