"""A file, a pipe or a URL as a clip."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import chain, islice
from typing import Any

import numpy as np

from vidfilt.core.clip import Clip
from vidfilt.core.errors import VidfiltError
from vidfilt.core.frame import Format, Frame
from vidfilt.media.layouts import Layout
from vidfilt.media.names import Numbered, is_stream, local_path
from vidfilt.media.pixels import FLOAT_WHITE, format_of, readable, unpack
from vidfilt.media.read.changes import FieldOrder, Watch
from vidfilt.media.read.decoder import Decoded, Decoder
from vidfilt.media.read.headers import read_header
from vidfilt.media.read.index import scan
from vidfilt.media.read.origin import Origin, facts
from vidfilt.media.read.refusals import check_size
from vidfilt.media.read.side_data import Embedded, embedded, side_data
from vidfilt.media.read.source import Source
from vidfilt.media.read.stacks import check_one_page_each
from vidfilt.media.segments import JoinJob, SegmentJob, Uncuttable
from vidfilt.media.times import clock
from vidfilt.stages.job import Job

_LONGEST = 10**9  # seconds, which is beyond any video
_LARGEST = 2.0**26  # in a plane of floats: beyond any light, and its square can still be summed
_MOST_OBLONG = 1000  # of a pixel
_BROADCAST_CLOCK = 10  # seconds. An MPEG stream that starts later than this carries a running clock, not a delay.


def read(
    name: str,
    job: Job | None,
    start: Fraction | float | None,
    end: Fraction | float | None,
    stream: int | None,
    rate: Fraction | None,
    field_order: FieldOrder | None = None,
) -> Clip:
    warn = job.warn if job else logging.getLogger("vidfilt").warning
    if job:
        job.protect(name)
    if start and not start < _LONGEST:
        raise VidfiltError("the start lies beyond the end of any video. Give a time in seconds, or as in 1:30.")
    end = None if end is None or end > _LONGEST else end
    # A segment need not look again at what the whole job has.
    if not (isinstance(job, SegmentJob) or is_stream(name)) and (numbered := Numbered.of(local_path(name))):
        check_one_page_each(numbered)
    source = Source(name, stream, warn)
    decoder = Decoder(source, rate, job.threads if job else 1, warn)
    zero = Fraction(0) if decoder.untimed else source.start
    # The file's start is known only to a microsecond, which must not move a frame across either limit.
    slack = Fraction(1, 10**6) if zero else 0
    since = zero + Fraction(str(start)) - slack if start else None
    until = None if end is None else zero + Fraction(str(end)) - slack
    pictures = decoder.pictures(since)
    first = next(pictures, None)
    if first is None or (until is not None and first.time >= until):
        raise VidfiltError(_why_empty(decoder, since, until, zero))
    check_size(first.picture.width, first.picture.height, source.label)

    shift = first.time if since else Fraction(0)
    if not since and zero > _BROADCAST_CLOCK and source.has_running_clock:
        shift = zero // decoder.time_base * decoder.time_base
        warn(f"the clock of {source.label} starts at {clock(zero)}. All streams are moved to start at 0.")
    header, layout = read_header(source.first_picture), readable(first.picture)
    watch, context = Watch(first, source.label, warn, bool(field_order)), source.video.codec_context
    aspect = source.aspect(watch.aspect, from_the_top=since is None)
    if aspect and max(aspect, 1 / aspect) > _MOST_OBLONG:
        warn(f"{source.label} gives its pixels an aspect ratio of {aspect}, which cannot be right. That is left out.")
        aspect = None
    timing = Format(
        0,
        0,
        rate=decoder.rate,
        aspect=aspect,
        field_order=field_order or watch.field_order(context),
        frame_count=_count(decoder, first.time, since, until),
        time_zero=(_first_time(decoder, zero) if since else first.time) - shift,
    )
    format = format_of(first.picture, timing)
    format = replace(
        format, transfer=header.transfer or format.transfer, matrix="gbr" if format.family == "rgb" else format.matrix
    )
    white = (source.stack.white if source.stack else 1.0) if layout.float_bytes else None
    origin = Origin(
        source,
        decoder.taps,
        decoder.time_base,
        shift,
        first.time if since else None,
        until,
        format,
        white=white,
        **facts(decoder, first.picture, header),
    )
    format = replace(format, origin=origin)
    if words := _conversion(first.picture.format, layout):
        warn(f"{source.label} is {origin.pixel_format}{words}")

    def reopen(warn: Callable[[str], None]) -> Decoder:
        return Decoder(Source(name, stream, warn), rate, job.threads if job else 1, warn)

    rest: Iterator[Decoded] = chain([first], pictures)
    index = 0
    if isinstance(job, JoinJob | SegmentJob) and name != job.source:
        raise Uncuttable(f"{job._seat.label} also reads {name}")
    if isinstance(job, JoinJob):
        job.scans.append(partial(scan, partial(reopen, lambda _: None), origin, first.time))
    elif isinstance(job, SegmentJob):  # its format and origin are those of the whole clip
        if index := job.segment.read_first:
            pictures.close()
            decoder = decoder.anew() if source.has_index and decoder.seekable else reopen(warn)
            rest = decoder.pictures(job.segment.read_since)
        rest = islice(rest, None if job.segment.last else job.segment.read_stop - index)
    return Clip(format, _frames(enumerate(rest, index), layout, decoder, watch, format, origin, warn, job))


def _frames(
    pictures: Iterator[tuple[int, Decoded]],
    layout: Layout,
    decoder: Decoder,
    watch: Watch,
    format: Format,
    origin: Origin,
    warn: Callable[[str], None],
    job: Job | None,
) -> Iterator[Frame]:
    for index, each in pictures:
        if job is None or not job._wiring:  # while a stage looks ahead, outputs have yet to ask for their sound
            decoder.taps.seal()
        if origin.until is not None and each.time >= origin.until:
            decoder.read_on(origin.until + 2)
            return
        picture, time = each.picture, each.time - origin.shift
        watch.check(each, time, format)
        frame = unpack(picture, layout, time, index, each.duration, (format.width, format.height))
        if layout.float_bytes and not all(np.abs(plane).max() <= _LARGEST for plane in frame.planes):
            warn(f"{origin.source.label} has samples that are not numbers, or are vast. They become black or white.")
            frame = frame.with_planes(np.where(np.abs(p) <= _LARGEST, p, (p > 0) * FLOAT_WHITE) for p in frame.planes)
        if data := embedded(side_data(picture)):
            origin.embedded.update(data)
            frame = frame.with_note(Embedded(data))
        yield frame


def _conversion(pixels: Any, layout: Layout) -> str | None:
    """The rest of a warning, if reading changes what the samples are."""
    if pixels.is_bayer:
        return (
            ", a Bayer mosaic. It is demosaiced to RGB by bilinear interpolation, and the raw samples are not kept. "
            "For the best result, demosaic it first with a program made for that."
        )
    if not layout.float_bytes and max(part.bits for part in pixels.components) > 16:
        return ", and is read as 16-bit."
    return None


def _first_time(decoder: Decoder, zero: Fraction) -> Fraction:
    stated = decoder.source.video.start_time
    return zero if stated is None or decoder.untimed else max(zero, stated * decoder.time_base)


def _count(decoder: Decoder, first: Fraction, since: Fraction | None, until: Fraction | None) -> int | None:
    source = decoder.source
    whole: int | None = source.picture_count or source.video.frames or None
    if whole and since is None and until is None:
        return whole
    ends = [end for end in (until, decoder.stated_end) if end is not None]
    return max(1, round((min(ends) - first) * decoder.rate)) if ends else None


def _why_empty(decoder: Decoder, since: Fraction | None, until: Fraction | None, zero: Fraction) -> str:
    label, end = decoder.source.label, decoder.stated_end
    if since is None and until is None:
        piped = decoder.source.once and decoder.source.container.format.name.startswith("mov")
        return f"{label} has no frame that can be decoded." + " An MP4 on a pipe needs its index at the front." * piped
    limit = "its end" if until is None else clock(until - zero)
    length = f" It is {clock(end - zero)} long." if end else ""
    return f"{label} has no frame between {clock((since or zero) - zero)} and {limit}.{length}"
