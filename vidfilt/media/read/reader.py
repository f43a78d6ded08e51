"""A file, a pipe or a URL as a clip."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import chain, islice

import av

from vidfilt.core.clip import Clip
from vidfilt.core.errors import VidfiltError
from vidfilt.core.frame import Format, Frame
from vidfilt.media.layouts import Layout
from vidfilt.media.pixels import format_of, readable, unpack
from vidfilt.media.read.decoder import Decoded, Decoder
from vidfilt.media.read.index import scan
from vidfilt.media.read.origin import Origin, chroma_location, field_order, side_data
from vidfilt.media.read.source import Source, check_size
from vidfilt.media.read.tiff import check_one_page
from vidfilt.media.segments import JoinJob, SegmentJob, Uncuttable
from vidfilt.media.times import clock, fraction
from vidfilt.stages.job import Job

_BROADCAST_CLOCK = 10  # seconds. An MPEG stream that starts later than this carries a running clock, not a delay.


def read(
    name: str,
    job: Job | None,
    start: Fraction | float | None,
    end: Fraction | float | None,
    stream: int | None,
    rate: Fraction | None,
) -> Clip:
    warn = job.warn if job else logging.getLogger("vidfilt").warning
    if job:
        job.protect(name)
    if not isinstance(job, SegmentJob):  # the whole job has looked already
        check_one_page(name)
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
    if not since and zero > _BROADCAST_CLOCK and source.container.format.flags & av.format.Flags.ts_discont.value:
        shift = zero // decoder.time_base * decoder.time_base
        warn(f"the clock of {source.label} starts at {clock(zero)}. All streams are moved to start at 0.")
    context = source.video.codec_context
    origin = Origin(
        source,
        decoder.taps,
        decoder.time_base,
        shift,
        first.time if since else None,
        until,
        context.codec.canonical_name,
        first.picture.format.name,
        chroma_location(source),
        **side_data(first.picture),
    )
    timing = Format(
        0,
        0,
        rate=decoder.rate,
        aspect=fraction(source.video.sample_aspect_ratio) or fraction(context.sample_aspect_ratio),
        field_order=field_order(first.picture, context),
        frame_count=_count(decoder, first.time, since, until),
        origin=origin,
        time_zero=(_first_time(decoder, zero) if since else first.time) - shift,
    )
    format = format_of(first.picture, timing)
    if max(part.bits for part in first.picture.format.components) > 16 or "f16" in origin.pixel_format:
        warn(f"{source.label} is {origin.pixel_format}. It is read as 16-bit, and values above white are clipped.")
    if format.family == "rgb":
        format = replace(format, matrix="gbr")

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
            decoder = reopen(warn)
            rest = decoder.pictures(job.segment.read_since)
        rest = islice(rest, None if job.segment.last else job.segment.read_stop - index)
    return Clip(format, _frames(enumerate(rest, index), readable(first.picture), decoder, format, origin, warn, job))


def _frames(
    pictures: Iterator[tuple[int, Decoded]],
    layout: Layout,
    decoder: Decoder,
    format: Format,
    origin: Origin,
    warn: Callable[[str], None],
    job: Job | None,
) -> Iterator[Frame]:
    label = origin.source.label
    seen = {f"{format.width}x{format.height} {origin.pixel_format}"}
    combed = format.field_order != "progressive"
    for index, each in pictures:
        if job is None or not job._wiring:  # while a stage looks ahead, outputs have yet to ask for their sound
            decoder.taps.seal()
        if origin.until is not None and each.time >= origin.until:
            decoder.read_on(origin.until + 2)
            return
        picture, time = each.picture, each.time - origin.shift
        if (kind := f"{picture.width}x{picture.height} {picture.format.name}") not in seen:
            seen.add(kind)
            warn(f"{label} changes to {kind} at {clock(time)}. Those frames are rescaled to {format}, as it began.")
        if picture.interlaced_frame and not combed:
            combed = True
            warn(f"{label} turns interlaced at {clock(time)}, but is treated as progressive, as it began.")
        yield unpack(picture, layout, time, index, each.duration, (format.width, format.height))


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
