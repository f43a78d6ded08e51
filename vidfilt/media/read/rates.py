"""A video's nominal frame rate. Files state several, some of them absurd, so their packets have the last word."""

from collections.abc import Callable
from fractions import Fraction
from itertools import pairwise
from statistics import median_low

from vidfilt.media.read.source import Source, packet_time
from vidfilt.media.times import fraction

_FAST = 1000  # from here on, a stated rate is more often a clock's than a camera's
_ONLY_A_CLOCK = 45_000
_SAMPLE = 24  # packets
_FILM = Fraction(4, 5)


def nominal_rate(source: Source, untimed: bool, warn: Callable[[str], None]) -> Fraction:
    video = source.video
    coded, guessed, average = map(fraction, (video.codec_context.framerate, video.guessed_rate, video.average_rate))
    if average and source.container.format.name in ("yuv4mpegpipe", "rawvideo"):
        return average
    if untimed and coded and coded >= _FAST:
        rate = coded if coded < _ONLY_A_CLOCK else Fraction(25)
        warn(f"{source.label} states {float(coded):g} fps, and is read at {float(rate):g}. decode.rate sets another.")
        return rate
    stated = [rate for rate in (average, coded, guessed) if rate]
    if not untimed and max(stated, default=0) >= _FAST and (fast := _fast_rate(source, stated)):
        return fast
    if (field := field_period(source)) and (untimed or source.has_running_clock) and _is_pulled_down(source, field):
        return _FILM / (2 * field)
    rates = [rate for rate in (coded if untimed else None, guessed, average) if rate and rate < _FAST] or [Fraction(25)]
    if not (untimed or average or source.once) and len(times := _times(source, _SAMPLE)) > 1:
        step = median_low(b - a for a, b in pairwise(times))
        return rates[0] / max(1, round(rates[0] * step))  # the guess may count fields
    # The guess is the finest step between frames, which says little of a variable rate.
    return rates[0] if untimed or rates[0] < rates[-1] * 3 / 2 else rates[-1].limit_denominator(1001)


def field_period(source: Source) -> Fraction | None:
    """How long one field lasts, in the codecs whose pictures can ask for fields to be repeated."""
    context = source.video.codec_context
    rate = fraction(context.framerate)
    return 1 / (2 * rate) if rate and rate < _FAST and context.name in ("mpeg2video", "h264") else None


def _times(source: Source, count: int) -> list[Fraction]:
    return sorted(time for time in map(packet_time, source.first_packets(count)) if time is not None)


def _fast_rate(source: Source, stated: list[Fraction]) -> Fraction | None:
    times = _times(source, _SAMPLE)
    if len(times) < 2 or (times[-1] - times[0]) * _FAST > 1.1 * len(times):
        return None
    if not source.once:  # enough to measure with a clock that counts milliseconds
        times = _times(source, 40 * _SAMPLE)
    if not (span := times[-1] - times[0]):
        return stated[0]
    tick = fraction(source.video.time_base) or 0
    fitting = (rate for rate in stated if abs((len(times) - 1) / rate - span) <= tick + span / 20)
    return next(fitting, Fraction(round((len(times) - 1) / span)))


def _is_pulled_down(source: Source, field: Fraction) -> bool:
    """Whether its frames last three fields and two in turn, as film does on a disc."""
    tick = fraction(source.video.time_base) or 0
    fields = [round((packet.duration or 0) * tick / field) for packet in source.first_packets(_SAMPLE)]
    return min(fields.count(2), fields.count(3)) > len(fields) / 3
