"""vidfilt as a filter in VapourSynth scripts."""

import threading
import weakref
from collections import deque
from collections.abc import Iterator, Mapping
from concurrent.futures import Future, wait
from contextlib import contextmanager
from dataclasses import dataclass, replace
from fractions import Fraction
from types import SimpleNamespace
from typing import Any

import numpy as np

from vidfilt.core.clip import Clip
from vidfilt.core.colour import levels
from vidfilt.core.errors import VidfiltError
from vidfilt.core.frame import Format, Frame
from vidfilt.core.planes import Plane, Samples
from vidfilt.jobs.api import PathLike, Pipeline
from vidfilt.jobs.ondemand.server import FrameServer, warm
from vidfilt.media.colour_tags import read_tags, write_tags
from vidfilt.media.samples import rounding, to_plane
from vidfilt.pipeline.memory import frame_bytes

try:
    import vapoursynth as vs
except ImportError as error:
    raise ImportError("this needs VapourSynth, and Python 3.12 or later: install vidfilt[vapoursynth].") from error

__all__ = ["apply"]

_FAMILIES: dict[Any, Any] = {vs.GRAY: "gray", vs.YUV: "yuv", vs.RGB: "rgb"}
_FIELD_ORDERS: tuple[Any, ...] = "progressive", "bottom", "top"  # by _FieldBased
_TAGS = {"_Matrix": "colorspace", "_Primaries": "color_primaries", "_Transfer": "color_trc"}  # the same code points
_UNSPECIFIED = 2
_AHEAD = 4  # frames that are asked for before they are needed, so that the filters before this one run meanwhile
_KEPT = 36  # frames of source and result, beyond those that VapourSynth's threads may ask for out of turn
_HELD = 64  # about how many frames a preset holds in all

_waiting: list[None] = []  # one for each of VapourSynth's threads that is waiting for vidfilt
_waiting_lock = threading.Lock()


def apply(
    clip: Any,
    pipeline: Pipeline | PathLike = "balanced",
    settings: Mapping[str, Any] | None = None,
    *,
    threads: int | None = None,
    **parameters: Any,
) -> Any:
    """Filter a `VideoNode` with a preset or any pipeline that can be split, and return another.

    `parameters` are the pipeline's, such as `strength=1.2`. `settings` can also hold keys such as "bm3d.radius".
    """
    if not isinstance(clip, vs.VideoNode):
        raise TypeError(f"apply takes a VapourSynth clip first, and not {type(clip).__name__}.")
    pipeline = pipeline if isinstance(pipeline, Pipeline) else Pipeline.load(pipeline)
    pipeline = pipeline.set({**(settings or {}), **parameters})
    reader = _Reader(clip)
    cache = (_KEPT + 2 * reader.core.num_threads) * frame_bytes(reader.format)
    server = FrameServer(pipeline, reader.clip_from, threads=threads, cache_bytes=cache, keep_stages=False)
    warm(server, _HELD)
    old, new = reader.format, server.format
    changed = {key: value for key, value in _properties(new).items() if _properties(old).get(key) != value}

    def filtered(n: int, f: Any) -> Any:
        with _waiting_for_vidfilt(reader):
            frame = server[n]
            kept = frame.note(_Properties)
            if kept is None:  # a stage made its frames anew
                kept = server.source[int(n * old.rate / new.rate)].notes[_Properties]
        result = f.copy()
        for number, (name, plane) in enumerate(zip(new.plane_names, frame.planes, strict=True)):
            _write(plane, np.asarray(result[number]), name, new)
        result.props.clear()
        result.props.update({key: value for key, value in (kept.values | changed).items() if value is not None})
        if new.rate != old.rate and "_DurationNum" in kept.values:
            result.props.update(_DurationNum=new.rate.denominator, _DurationDen=new.rate.numerator)
        return result

    end = weakref.finalize(filtered, _end, server, reader)
    vs.register_on_destroy(end)
    blank = _blank(clip, new, len(server))
    return blank.std.ModifyFrame(blank, filtered)


def _end(server: FrameServer, reader: "_Reader") -> None:
    server.close()
    wait(list(reader.requests), timeout=5)


@dataclass(frozen=True)
class _Properties:
    """A frame's note of what VapourSynth had on it. Asking for the frame again could make the source seek."""

    values: dict[str, Any]


class _Reader:
    """Reads a VapourSynth clip on vidfilt's threads."""

    def __init__(self, clip: Any) -> None:
        if not (clip.format and clip.width and clip.height):
            raise VidfiltError("the clip's size or format changes from frame to frame. Give it one with core.resize.")
        if clip.format.sample_type == vs.INTEGER and clip.format.bits_per_sample > 16:
            raise VidfiltError(f"{clip.format.name} has over 16 bits. Convert it to 16 bits or to floats.")
        self.clip, self.core, self.environment = clip, vs.core.core, vs.get_current_environment()
        self.format, self.idle = _format_of(clip), self.core.std.BlankClip(width=1, height=1, length=1, keep=True)
        self.requests: weakref.WeakSet[Future[Any]] = weakref.WeakSet()

    def request(self, clip: Any, index: int) -> Future[Any]:
        with self.environment.use():
            request: Future[Any] = clip.get_frame_async(index)
        self.requests.add(request)
        return request

    def clip_from(self, first: int) -> Clip:
        def frames() -> Iterator[Frame]:
            asked: deque[Future[Any]] = deque()
            for index in range(first, self.clip.num_frames):
                later = range(index + len(asked), min(index + _AHEAD, self.clip.num_frames))
                asked += (self.request(self.clip, each) for each in later)
                yield self._frame(asked.popleft().result(), index)

        return Clip(self.format, frames())

    def _frame(self, picture: Any, index: int) -> Frame:
        format = self.format
        planes: Any = tuple(_read(np.asarray(picture[n]), name, format) for n, name in enumerate(format.plane_names))
        notes: dict[type, Any] = {_Properties: _Properties(dict(picture.props))}
        return Frame(planes, index / format.rate, index, 1 / format.rate, notes=notes)


@contextmanager
def _waiting_for_vidfilt(reader: _Reader) -> Iterator[None]:
    """If all of VapourSynth's threads waited for vidfilt, none would be left to make the frames that it reads."""
    with _waiting_lock:
        _waiting.append(None)
        if reader.core.num_threads <= len(_waiting):
            reader.core.num_threads = len(_waiting) + 1
    try:
        # Any request wakes a thread, for those that were made while none was free.
        reader.request(reader.idle, 0)
        yield
    finally:
        _waiting.pop()


def _format_of(clip: Any) -> Format:
    """Tags are those of the first frame."""
    pixels, props = clip.format, clip.get_frame(0).props
    family, floats = _FAMILIES[pixels.color_family], pixels.sample_type == vs.FLOAT
    picture = SimpleNamespace(
        **{name: int(props.get(key, _UNSPECIFIED)) for key, name in _TAGS.items()},
        color_range=2 if floats else 1 + int(props["_Range"]) if "_Range" in props else 0,
        format=SimpleNamespace(is_rgb=family == "rgb", name=""),
    )
    aspect = props.get("_SARNum", 0), props.get("_SARDen", 0)
    format = Format(
        clip.width,
        clip.height,
        family,
        (1 << pixels.subsampling_w, 1 << pixels.subsampling_h),
        16 if floats else pixels.bits_per_sample,
        rate=clip.fps or Fraction(25),
        aspect=Fraction(*aspect) if all(aspect) else None,
        field_order=_FIELD_ORDERS[int(props.get("_FieldBased", 0))],
        frame_count=clip.num_frames,
        **read_tags(picture),
    )
    return replace(format, matrix="gbr") if family == "rgb" else format


def _properties(format: Format) -> dict[str, int | None]:
    """What a format says in VapourSynth's terms. None is a property that is left out."""
    tags = SimpleNamespace()
    write_tags(tags, format)
    return {key: getattr(tags, name) for key, name in _TAGS.items()} | {
        "_Range": None if format.full_range is None else int(format.full_range),
        "_FieldBased": _FIELD_ORDERS.index(format.field_order),
        "_SARNum": format.aspect.numerator if format.aspect else None,
        "_SARDen": format.aspect.denominator if format.aspect else None,
    }


def _blank(clip: Any, format: Format, length: int) -> Any:
    floats, (across, down) = clip.format.sample_type == vs.FLOAT, format.subsampling
    if format.width % across or format.height % down:
        raise VidfiltError(f"the result is {format}, and VapourSynth holds no part of a chroma sample.")
    pixels = vs.core.query_video_format(
        next(key for key, family in _FAMILIES.items() if family == format.family),
        clip.format.sample_type,
        clip.format.bits_per_sample if floats else format.depth,
        across.bit_length() - 1,
        down.bit_length() - 1,
    )
    rate = {"fpsnum": format.rate.numerator, "fpsden": format.rate.denominator} if clip.fps else {}
    return clip.std.BlankClip(format.width, format.height, pixels.id, length, keep=True, **rate)


def _read(samples: Any, name: str, format: Format) -> Samples:
    if samples.dtype == np.uint8:
        return np.asarray(samples)
    if samples.dtype.kind != "f":
        return to_plane(samples, format.depth)
    return np.asarray(samples.astype(np.float32) * np.float32(format.peak) + 128 * (name in "uv"), np.float32)


def _write(plane: Plane, samples: Any, name: str, format: Format) -> None:
    if samples.dtype.kind == "f":
        black, luma, chroma = levels(format)
        samples[:] = (plane - 128) / chroma if name in "uv" else (plane - black) / luma
        return
    rows = samples if samples.flags.c_contiguous else np.empty(samples.shape, samples.dtype)  # for the quick loop
    rounding(plane, rows, 2.0 ** (format.depth - 8), 0.0, format.depth)()
    if rows is not samples:
        samples[:] = rows
