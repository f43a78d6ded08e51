"""Chooses how a clip is stored, and says what that loses."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from vidfilt.core.errors import PipelineError, VidfiltError
from vidfilt.core.frame import Format
from vidfilt.media import colour
from vidfilt.media.codecs import Codec, codec_named
from vidfilt.media.colour_tags import Hdr10
from vidfilt.media.containers import Container
from vidfilt.media.layouts import Layout, harm, losses, matches, nearest
from vidfilt.media.read.origin import Origin, origin_of
from vidfilt.media.write.orientation import Turn

_STATE_THEIR_RANGE = ("h264", "hevc", "vp9", "av1", "mjpeg")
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

    @property
    def turn(self) -> Turn | None:
        return _turn(self.format, self.container)

    @property
    def wanted(self) -> Format:
        return replace(self.format, depth=self.request.depth or self.format.depth)

    @property
    def stored(self) -> Format:
        """What frames are converted to before they are rounded."""
        if not self.container.pictures:
            stored = colour.stored_as(self.format, self.layout)
            if self.squeezed:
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
                f"{where} cannot hold {_described(self.wanted)}. It is written as {self.layout.name}, which loses "
                f"{' and '.join(lost)}. A .mkv with --lossless would hold it."
            )
        elif self.changed:
            name = "yuv420p" if matches(self.wanted, self.layout) else self.layout.name
            harmless = "" if self._range_unsaid else "; nothing is lost"
            found.append(f"{where} cannot hold {_described(self.wanted)}. The pixel format becomes {name}{harmless}.")
        if self.codec.name == "gif":
            found = [".gif holds 255 colours in a frame, and no partial transparency. A .mkv would hold more."]
        if "pix_fmt" in self.request.options:
            found.clear()  # it was asked for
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
        return found


def choose(format: Format, container: Container, request: Request) -> Plan:
    """The plan that keeps most, from the codec that was asked for or those that suit the container."""
    if request.lossless and request.crf is not None:
        raise PipelineError("lossless and crf contradict each other. Give one of them.")
    codecs = _candidates(format, container, request)
    wanted = replace(format, depth=request.depth or format.depth)
    plans = []
    for codec in codecs:
        choices = codec.layouts(format, container.muxer)
        if turn := _turn(format, container):
            choices = [each for each in choices if turn.suits(format, each.subsampling)]
        if asked := request.options.get("pix_fmt"):
            choices = [each for each in choices if each.name == asked]
        if choices:
            plans.append(Plan(request, container, codec, nearest(wanted, choices), format))
    if not plans:
        asked = f" as {asked}" if asked else ""
        raise VidfiltError(f"{codecs[0].name} cannot store {format}{asked}. A .mkv with --lossless holds any picture.")

    def cost(plan: Plan) -> tuple[int, ...]:
        bulky = plan.codec.name in ("ffv1", "png", "prores") and not request.lossless and plan.codec is not codecs[0]
        return harm(wanted, plan.layout), len(plan.lost_tags()) + plan.squeezed, bulky, plan.changed

    plan = min(plans, key=cost)
    if request.lossless and (lost := losses(wanted, plan.layout)):
        raise VidfiltError(
            f"{plan.codec.name} in {container.suffix} cannot hold {_described(wanted)} losslessly: it would lose "
            f"{' and '.join(lost)}. Write a .mkv with the default codec."
        )
    return plan


def _turn(format: Format, container: Container) -> Turn | None:
    """What makes a picture upright. Video keeps its pixels, and its tag if it can."""
    turn = Turn.of(format)
    return turn if container.pictures and turn.exact and turn.moves else None


def _candidates(format: Format, container: Container, request: Request) -> list[Codec]:
    names = list(container.exact if request.lossless else container.usual)
    if request.codec:
        names = [codec_named(request.codec).name]
        if (not container.new_sound or names[0] == "y4m") and names[0] not in container.usual:
            raise PipelineError(f"{container.suffix} cannot hold {names[0]}. Leave the codec out, or write a .mkv.")
    elif not request.lossless and not request.options:  # options are for one encoder, which must not be a surprise
        if "hevc" in names and (request.depth or format.depth) > 8:  # few devices play deep H.264
            names.insert(0, "hevc")
        if "prores" in names and getattr(format.origin, "codec", None) == "prores":
            names.insert(0, "prores")
    codecs = [codec_named(name) for name in dict.fromkeys(names)]
    label = request.codec or container.suffix
    if request.lossless and not any(codec.exact is not None for codec in codecs):
        raise PipelineError(f"{label} has no lossless mode. Write a .mkv with ffv1, h264, hevc or vp9.")
    if request.crf is not None:
        if not (codecs := [codec for codec in codecs if codec.max_crf]):
            raise PipelineError(f"{label} has no crf. That is a setting of h264, hevc, av1 and vp9.")
        if request.crf > (most := codecs[0].max_crf or 0):
            raise PipelineError(f"crf is {request.crf:g}, but {codecs[0].name} takes 0 to {most}.")
    return codecs[:1] if request.options.keys() - {"pix_fmt"} else codecs


def _described(format: Format) -> str:
    return f"{format}{' with alpha' * format.alpha}"
