"""What the header of a picture file says about its light and colour, and FFmpeg passes over."""

import re
import struct
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

DPX_LEVELS = slice(784, 800)  # the codes of black and white, and the densities that they stand for
DPX_CURVE = slice(801, 803)  # the transfer and the colorimetry

_HEAD_BYTES = 1 << 16
_DPX_LOG = {1: "printing density", 3: "logarithmic", 13: "ADX"}
_USUAL_GAMMA = range(45_000, 46_000)  # 1/2.2, which is what untagged pictures are taken for
_SRGB_CHROMATICITIES = (31270, 32900, 64000, 33000, 30000, 60000, 15000, 6000)
_BT709_CHROMATICITIES = (0.64, 0.33, 0.3, 0.6, 0.15, 0.06, 0.3127, 0.329)


@dataclass(frozen=True)
class DpxTags:
    """They mean something only in another DPX."""

    levels: tuple[int | float, ...]
    curve: bytes

    @property
    def log(self) -> str | None:
        return _DPX_LOG.get(self.curve[0])


@dataclass
class Header:
    transfer: str | None = None
    dpx: DpxTags | None = None
    unwritable: list[str] = field(default_factory=list)


def read_header(path: Path | None) -> Header:
    with suppress(OSError, struct.error, ValueError):
        if path:
            with path.open("rb") as file:
                head = file.read(_HEAD_BYTES)
            if head.startswith((b"SDPX", b"XPDS")) and len(head) > DPX_CURVE.stop:
                levels = struct.unpack(">IfIf" if head.startswith(b"S") else "<IfIf", head[DPX_LEVELS])
                return Header(dpx=DpxTags(levels, head[DPX_CURVE]))
            if head.startswith(b"\x89PNG"):
                return _png(head)
            if head.startswith(b"\x76\x2f\x31\x01"):
                return _exr(head)
    return Header()


def _png(head: bytes) -> Header:
    chunks, place = {}, 8
    while place + 8 <= len(head) and (name := head[place + 4 : place + 8]) != b"IDAT":
        size = int.from_bytes(head[place : place + 4], "big")
        chunks[name], place = head[place + 8 : place + 8 + size], place + 12 + size
    header = Header()
    if chunks.keys() & {b"cICP", b"sRGB", b"iCCP"}:  # these overrule the rest, and FFmpeg reads them
        return header
    if (gamma := int.from_bytes(chunks.get(b"gAMA", b""), "big")) == 100_000:
        header.transfer = "linear"
    elif gamma and gamma not in _USUAL_GAMMA:
        header.unwritable.append(f"the gamma of {100_000 / gamma:.2f}")
    if b"cHRM" in chunks and not _near(struct.unpack(">8I", chunks[b"cHRM"]), _SRGB_CHROMATICITIES, 100):
        header.unwritable.append("the chromaticities")
    return header


def _exr(head: bytes) -> Header:
    attributes, place = {}, 8
    while match := re.compile(rb"([^\0]+)\0[^\0]+\0(....)", re.DOTALL).match(head, place):
        place = match.end() + int.from_bytes(match[2], "little")
        attributes[match[1]] = head[match.end() : place]
    header = Header()
    if (given := attributes.get(b"chromaticities")) and not _near(struct.unpack("<8f", given), _BT709_CHROMATICITIES):
        header.unwritable.append("the chromaticities")
    channels = re.findall(rb"([^\0]+)\0.{16}", attributes.get(b"channels", b""), re.DOTALL)
    if others := [name.decode("utf-8", "replace") for name in channels if name.upper() not in b"R G B A Y".split()]:
        header.unwritable.append(f"the EXR channels {', '.join(others[:4])}{' and more' * (len(others) > 4)}")
    return header


def _near(first: tuple[float, ...], second: tuple[float, ...], tolerance: float = 0.001) -> bool:
    return all(abs(a - b) <= tolerance for a, b in zip(first, second, strict=True))
