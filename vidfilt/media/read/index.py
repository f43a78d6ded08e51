"""Lists a clip's frames, from its packets where they tell enough."""

from collections.abc import Callable
from fractions import Fraction
from itertools import islice, pairwise, takewhile

from vidfilt.media.read.decoder import Decoder
from vidfilt.media.read.origin import Origin
from vidfilt.media.segments import Entry, FrameIndex, Uncuttable

_TRIAL_FRAMES = 16
_REORDERING = 2  # seconds by which a packet may come before its frame is shown


def scan(
    open: Callable[[], Decoder], origin: Origin, first: Fraction, decode: bool, pulse: Callable[[], None]
) -> FrameIndex:
    """Index the frames from the time `first` on. `pulse` is called for each, and can raise to stop the scan."""

    def wanted(entry: Entry) -> bool:
        return origin.until is None or entry.time < origin.until

    decoder = open()
    decoded = takewhile(
        wanted, (Entry(each.time, each.picture.key_frame, 0) for each in decoder.pictures(origin.since))
    )
    frames = list(islice(decoded, _TRIAL_FRAMES))
    listed = [] if decode else [each for each in _packets(open(), origin, pulse) if each.time >= first and wanted(each)]
    # Some files have a packet for each field, or times that the decoder corrects.
    if [each.time for each in listed[:_TRIAL_FRAMES]] == [each.time for each in frames]:
        return FrameIndex(listed, origin.shift, decoder.seekable)
    for entry in decoded:
        if decoder.repaired:
            break
        frames.append(entry)
        pulse()
    if decoder.repaired:
        raise Uncuttable(f"the timestamps of {origin.source.label} need repair, which depends on all earlier frames")
    return FrameIndex(frames, origin.shift, decoder.seekable)


def _packets(decoder: Decoder, origin: Origin, pulse: Callable[[], None]) -> list[Entry]:
    """In the order of showing. Empty if only decoding can tell what frames there are."""
    source, entries, last = decoder.source, [], None
    if decoder.untimed:
        return []
    for packet in source.other_packets(source.container, {source.video.index}, origin.since):
        if packet.pts is None or packet.is_corrupt or (None not in (last, packet.dts) and packet.dts < last):
            return []
        last, time = packet.dts, packet.pts * decoder.time_base
        if origin.until is not None and time > origin.until + _REORDERING:
            break
        if not packet.is_discard:
            entries.append(Entry(time, packet.is_keyframe, packet.size))
        pulse()
    entries.sort()
    return [] if any(a.time == b.time for a, b in pairwise(entries)) else entries
