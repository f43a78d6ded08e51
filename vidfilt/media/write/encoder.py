"""Encodes frames to packets. It knows nothing of other streams, nor of where the packets go."""

import hashlib
import os
import warnings
from collections.abc import Iterator
from fractions import Fraction
from io import BytesIO
from typing import Any

import av

from vidfilt.core.errors import PipelineError, VidfiltError, suggest
from vidfilt.core.frame import Frame
from vidfilt.media import colour_tags
from vidfilt.media.codecs import hdr10_parameters
from vidfilt.media.graphs import filter_graph, filtered, palette_graph
from vidfilt.media.logs import ffmpeg_log
from vidfilt.media.pixels import channels
from vidfilt.media.read.side_data import DOLBY_VISION, Embedded
from vidfilt.media.times import time_base
from vidfilt.media.write.embedding import embed
from vidfilt.media.write.plan import Plan

_THREAD_LIMITS = 8, 32  # for the smallest picture, and for any. Each thread holds frames of its own
_THREAD_ROWS = 32  # x264's threads follow each other down the picture, and more would shorten its motion search
_HEVC_NOTE = 39  # the kind of unit in which x265 lists its settings and the processor
_HEVC_DELAY = 2  # x265 leaves decoding times unset in a clip of no more frames than this
_HEVC_NARROW = 64  # in a narrower picture, x265's look-ahead writes beyond its memory
_FIELD_ORDERS = {"progressive": 1, "top": 2, "bottom": 3}


class VideoEncoder:
    def __init__(self, plan: Plan, thread_count: int, container: Any = None) -> None:
        """Open an encoder, as a new stream of a PyAV container if one is given. Bad settings fail here."""
        self._plan, self._stored = plan, plan.stored
        self._shape = plan.shape
        self.carried: set[str] = set()  # the kinds of data that have gone into the video with its frames
        format, codec, layout = plan.format, plan.codec, plan.layout
        steady = "timestamps" not in plan.container.holds or codec.name.startswith("mpeg")
        self.tick = 1 / format.rate if steady else time_base(format)
        name = "libx264rgb" if (codec.encoder, layout.family) == ("libx264", "rgb") else codec.encoder
        self.stream: Any = None
        if container is None:
            self._context: Any = av.CodecContext.create(name, "w")
        else:
            try:
                self.stream = self._add_stream(container, name)
            except ValueError as error:
                raise PipelineError(f"{plan.container.suffix} cannot hold {codec.name}. {_advice(name)}.") from error
            self._context = self.stream.codec_context
        self._describe()
        least, most = _THREAD_LIMITS
        self._open(min(thread_count, most, max(least, self._shape.height // _THREAD_ROWS)))
        self._picture: Any = av.VideoFrame(self._shape.width, self._shape.height, layout.name)
        colour_tags.write_tags(self._picture, self._stored)
        self._picture.time_base = self.tick
        self._graph = self._filters()
        self._durations: dict[int, int] = {}
        self._embedded: dict[int, dict[str, bytes]] = {}
        self._note: Embedded | None = None
        self._last: int | None = None
        self._count = 0

    @property
    def header(self) -> str:
        """A digest of what a decoder starts from. Packets of encoders that agree on it can be joined."""
        units = bytes(self._context.extradata or b"").split(b"\0\0\1")
        if self._plan.codec.name == "hevc":
            units = [unit for unit in units if unit and unit[0] >> 1 != _HEVC_NOTE]
        return hashlib.sha256(b"".join(units)).hexdigest()[:16]

    def _add_stream(self, container: Any, name: str) -> Any:
        plan = self._plan
        if not (plan.origin and DOLBY_VISION in plan.carries):
            return container.add_stream(name, plan.format.rate, time_base=self.tick)
        # Only a stream that is modelled on the source's gets its Dolby Vision record.
        stream = container.add_stream_from_template(plan.origin.source.video, opaque=False)
        context = stream.codec_context
        stream.time_base, context.extradata, context.bit_rate = self.tick, None, 0
        context.flags = av.codec.context.Flags.global_header
        return stream

    def _describe(self) -> None:
        plan, format, context = self._plan, self._shape, self._context
        context.width, context.height = format.width, format.height
        context.pix_fmt = "pal8" if plan.codec.name == "gif" else plan.layout.name
        context.framerate, context.time_base = format.rate, self.tick  # or times snap to the rate
        colour_tags.write_tags(context, self._stored)
        context.field_order = _FIELD_ORDERS[format.field_order]
        if format.aspect:
            context.sample_aspect_ratio = format.aspect
        if self.stream is None:
            return
        if plan.origin and plan.origin.display_matrix:
            self.stream.set_display_matrix(plan.origin.display_matrix)
        if plan.codec.name == "hevc" and plan.container.muxer in ("mp4", "mov"):
            # Apple's players refuse the other tag. Profile 5 shows in false colours unless it is known for what it is.
            only_dolby = DOLBY_VISION in plan.carries and plan.origin and plan.origin.dolby_profile == 5
            context.codec_tag = "dvh1" if only_dolby else "hvc1"

    def _options(self, thread_count: int) -> dict[str, str]:
        plan, codec, request, origin = self._plan, self._plan.codec, self._plan.request, self._plan.origin
        options = dict(codec.exact or {} if request.lossless else codec.usual)
        if request.crf is not None:
            options["crf"] = f"{request.crf:g}"
        elif request.options.keys() & {"b", "qp"}:
            options = {key: value for key, value in options.items() if key not in ("crf", "qmax")}
        if origin and origin.chroma_location and plan.layout.subsampling == plan.format.subsampling != (1, 1):
            options["chroma_sample_location"] = origin.chroma_location
        elif plan.format.family == "rgb" and plan.layout.subsampling != (1, 1) and not plan.container.pictures:
            options["chroma_sample_location"] = "center"
        if codec.name == "exr":
            options["format"] = "half" if origin and "f16" in origin.pixel_format else "float"
        if plan.format.field_order != "progressive" and codec.name in ("h264", "prores", "mpeg2video"):
            options["flags"] = "+ildct+ilme"
        if codec.name == "prores":
            options["profile"] = "hq" if plan.layout.subsampling == (2, 1) else "4444"
        if codec.name == "ffv1" and min(plan.format.width, plan.format.height) < 16:
            options["level"] = "1"  # too small to slice
        if codec.name == "ffv1" and self._slices_miss_chroma:
            options["level"] = "1"
            if "slices" in request.options or str(request.options.get("level", 1)) not in ("0", "1"):
                raise PipelineError(
                    f"in slices, ffv1 would lose the edge of the chroma in {plan.format}. Leave level and slices out."
                )
        if plan.container.muxer == "avi" and codec.name == "h264":
            options["bf"] = "0"  # AVI cannot say that frames are reordered
        given = {key: value for key, value in request.options.items() if key != "pix_fmt"}
        if codec.parameters:
            parameters = {
                "hevc": ["log-level=none", f"pools={thread_count}", f"frame-threads={1 + thread_count // 5}"],
                "av1": [f"lp={min(thread_count, 6)}"],
            }.get(codec.name, [])
            if codec.name == "hevc" and not given:  # look-ahead is much of its memory
                parameters += ["rc-lookahead=4", "bframes=3"]
            if codec.name == "hevc" and self._shape.width < _HEVC_NARROW:
                parameters.append("cutree=0")
            if codec.name == "h264" and plan.format.field_order == "bottom":  # a picture's own flag takes effect late
                parameters.append("bff=1")
            if plan.hdr10:
                parameters += hdr10_parameters(codec, plan.hdr10)
            parameters += filter(None, (options.get(codec.parameters), given.pop(codec.parameters, None)))
            if parameters:
                options[codec.parameters] = ":".join(parameters)
        return options | given

    @property
    def _slices_miss_chroma(self) -> bool:
        """FFV1 rounds a slice's start in chroma down. FFmpeg allows for that at half the luma's size, and no less."""
        sizes = self._shape.width, self._shape.height
        return any(step > 2 and size % step for size, step in zip(sizes, self._plan.layout.subsampling, strict=True))

    def _open(self, thread_count: int) -> None:
        context, name, given = self._context, self._plan.codec.name, self._plan.request.options
        os.environ.setdefault("SVT_LOG", "1")  # errors only; it has no other switch
        context.thread_type, context.thread_count = "AUTO", 1 if self.stream is None else thread_count
        context.options = self._options(thread_count)
        failure = None
        with ffmpeg_log() as lines, warnings.catch_warnings(action="ignore"):  # unused options are an error, below
            try:
                context.open()
            except av.FFmpegError as error:
                failure = error
        said = [line.rstrip(".") for line in lines]
        refused = [
            text for text in said if text.startswith(("Error parsing option", "Unknown option", "Invalid value"))
        ]
        if failure or (given and refused):
            reason = next(iter(refused + said), failure.strerror if failure else "")
            if given:
                settings = ", ".join(f"{key}={value}" for key, value in given.items())
                raise PipelineError(f"{name} refuses the options {settings}: {reason}.") from failure
            raise VidfiltError(f"{name} cannot encode {self._plan.format}: {reason}. Try another codec.") from failure
        for key in given.keys() & context.options.keys():  # what is left was not used
            known = [option.name for option in context.supported_options.private] or ["b", "g"]
            raise PipelineError(f"{name} has no option '{key}'. {suggest(key, known)}")

    def _filters(self) -> Any:
        """PyAV cannot set what some encoders read from each picture, but filters can."""
        format, filters = self._shape, []
        if format.field_order != "progressive":
            filters.append(("setfield", "tff" if format.field_order == "top" else "bff"))
        if format.aspect:  # an encoder that finds no ratio on a picture may forget its own
            filters.append(("setsar", f"{format.aspect}:max=65535"))
        if self._plan.codec.name == "gif":
            return palette_graph(self._picture, self.tick)
        return filter_graph(self._picture, self.tick, filters) if filters else None

    def encode(self, frame: Frame, time: Fraction) -> Iterator[Any]:
        plan, picture = self._plan, self._picture
        picture.make_writable()  # a copy only if the encoder still holds the last picture
        plan.fill(channels(picture, plan.layout), frame)
        ticks = round(time / self.tick)
        picture.pts = self._last = ticks if self._last is None else max(ticks, self._last + 1)
        picture.duration = max(1, round((frame.duration or 1 / plan.format.rate) / self.tick))
        self._durations[picture.pts] = picture.duration
        # A stage that shows a frame twice must not have its captions typed twice.
        if (note := frame.note(Embedded)) and note is not self._note:
            self._note = note
            self._embedded[picture.pts] = {
                kind: data for kind, data in note.data.items() if data and kind in plan.carries
            }
            self.carried.update(self._embedded[picture.pts])
        self._count += 1
        return self._packets(filtered(self._graph, picture) if self._graph else [picture])

    def flush(self) -> Iterator[Any]:
        held = filtered(self._graph, None) if self._graph else []
        return self._packets([*held, None])

    def _packets(self, pictures: list[Any]) -> Iterator[Any]:
        for picture in pictures:
            for packet in self._context.encode_lazy(picture):
                if data := self._embedded.pop(packet.pts, None):
                    packet = _with_contents(packet, embed(bytes(packet), self._plan.codec.name, data))
                packet.duration = self._durations.pop(packet.pts, packet.duration)
                if self._plan.codec.name == "hevc" and self._count <= _HEVC_DELAY:
                    packet.dts = packet.pts  # so few are never reordered
                if self.stream is not None:
                    packet.stream = self.stream
                yield packet


def _with_contents(packet: Any, data: bytes) -> Any:
    new: Any = av.Packet(len(data))
    new.update(data)
    for name in ("time_base", "pts", "dts", "duration", "is_keyframe"):
        setattr(new, name, getattr(packet, name))
    return new


def _advice(encoder: str) -> str:
    """Matroska takes nearly all. PyAV refuses it those that it could hold only under AVI's tags, such as HuffYUV."""
    for suffix, muxer in (".mkv", "matroska"), (".avi", "avi"), (".mov", "mov"):
        with av.open(BytesIO(), "w", muxer) as container:
            if encoder in container.supported_codecs:
                return f"Write a {suffix}"
    return "Choose another codec"
