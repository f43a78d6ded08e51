"""Silence in the codec of a track that is copied, for the gaps that joins leave in it."""

from fractions import Fraction
from typing import Any

import av

_ENCODERS = {"ac3": "ac3", "eac3": "eac3", "mp2": "mp2", "mp3": "libmp3lame", "aac": "aac"}
_ADTS_BYTES = 7


def silent_frame(format: Any, layout: Any, rate: int, samples: int) -> Any:
    frame = av.AudioFrame(format, layout, samples)
    frame.sample_rate = rate
    for plane in frame.planes:
        plane.update((b"\x80" if format.bits == 8 else b"\0") * plane.buffer_size)
    return frame


def silent_packet(decoder: Any, like: bytes, length: Fraction) -> bytes | None:
    """One that can stand beside the packet `like`, and lasts as long. None where no encoder can make one."""
    codec = decoder.codec.canonical_name
    if codec.startswith(("pcm_s", "pcm_f")):
        return bytes(len(like))
    if codec not in _ENCODERS or (codec == "aac" and decoder.profile not in ("LC", None)):
        return None
    encoder: Any = av.CodecContext.create(_ENCODERS[codec], "w")
    try:
        encoder.sample_rate, encoder.layout = decoder.sample_rate, decoder.layout
        encoder.format, encoder.bit_rate = encoder.codec.audio_formats[0], decoder.bit_rate or 128_000
        encoder.options = {"reservoir": "0"} if codec == "mp3" else {}  # so that a packet stands alone
        encoder.open()
        packets = encoder.encode(
            silent_frame(encoder.format, encoder.layout, encoder.sample_rate, 8 * encoder.frame_size)
        )
    except (av.FFmpegError, ValueError):
        return None
    if abs(Fraction(encoder.frame_size, encoder.sample_rate) - length) > Fraction(1, 1000):
        return None
    data = bytes(packets[-1])
    return _with_adts_header(data, like) if codec == "aac" and like[:2] >= b"\xff\xf0" else data


def _with_adts_header(data: bytes, like: bytes) -> bytes:
    """The header of another packet, with this one's length and no checksum."""
    header = int.from_bytes(like[:_ADTS_BYTES], "big") & ~(0x1FFF << 13 | 3) | 1 << 40
    return (header | (len(data) + _ADTS_BYTES) << 13).to_bytes(_ADTS_BYTES, "big") + data
