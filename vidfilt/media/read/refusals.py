"""Says why an input cannot be read, where FFmpeg gives only a number."""

import re

from vidfilt.core.errors import VidfiltError

MAX_SIDE = 16384
MAX_PIXELS = 16384 * 8704

_Y4M_LINE = 128  # bytes that FFmpeg takes of a header
_Y4M_FIELDS = {
    "W": ("width", r"0*[1-9]\d*"),
    "H": ("height", r"0*[1-9]\d*"),
    "F": ("frame rate", r"\d{1,10}:\d{1,10}"),
    "A": ("aspect ratio", r"\d{1,10}:\d{1,10}"),
    "I": ("interlacing", r"[ptb?]"),
    "C": ("pixel format", r"420(jpeg|mpeg2|paldv)|411|444alpha|4(20|22|44)(p(9|1[0246]))?|mono(9|1[026])?"),
}


def check_size(width: int, height: int, label: str) -> None:
    if max(width, height) > MAX_SIDE or width * height > MAX_PIXELS:
        raise VidfiltError(
            f"{label} is {width}x{height}. The limit is {MAX_SIDE} a side and {MAX_PIXELS // 10**6} megapixels."
        )


def diagnose(head: bytes, label: str) -> None:
    """Raise what the first bytes show to be wrong with an input that FFmpeg has refused."""
    if head.startswith(b"YUV4MPEG2"):
        _check_y4m(head, label)
    if head[4:8] == b"ftyp":
        raise VidfiltError(f"{label} is damaged or was cut short: it lacks the index that an MP4 or MOV file needs.")
    if head.startswith((b"#EXTM3U", b"ffconcat", b"v=0", b"<?xml")) and b"://" in head:
        raise VidfiltError(f"{label} cannot be read. A local file may not refer to the network: give the URL itself.")


def _check_y4m(head: bytes, label: str) -> None:
    line, ended, _ = head[:_Y4M_LINE].partition(b"\n")
    if not ended:
        raise VidfiltError(f"the y4m header of {label} is cut short, or is longer than {_Y4M_LINE} bytes.")
    fields = {word[0]: word[1:] for word in line.decode("latin-1").split(" ")[1:] if word}
    if fields.get("I") == "m":
        raise VidfiltError(
            f"{label} mixes interlaced and progressive frames (Im in its y4m header), which cannot be read. "
            "Have it written as Ip, It or Ib."
        )
    for letter, (name, pattern) in _Y4M_FIELDS.items():
        if letter in fields and not re.fullmatch(pattern, fields[letter], re.ASCII):
            raise VidfiltError(f"the y4m header of {label} has {letter + fields[letter]!a}, which is no {name}.")
        if letter in "WH" and letter not in fields:
            raise VidfiltError(f"the y4m header of {label} gives no {name} ({letter}).")
    check_size(int(fields["W"]), int(fields["H"]), label)
