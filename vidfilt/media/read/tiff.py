"""Reads TIFF's directories, for what FFmpeg passes over: further pages, and whether EXIF data says anything."""

import io
import struct
from collections.abc import Iterator
from contextlib import suppress
from typing import BinaryIO

from vidfilt.core.errors import VidfiltError
from vidfilt.media.names import Numbered, is_stream, local_path

# By the first four bytes: the byte order, and the codes for a count of entries and for an offset.
_KINDS = {b"II*\0": "<HI", b"MM\0*": ">HI", b"II+\0": "<QQ", b"MM\0+": ">QQ"}
_INTEGERS = {3: "H", 4: "I", 16: "Q"}
_MAX_ENTRIES = 65535
_NEW_SUBFILE_TYPE, _SUBFILE_TYPE = 254, 255
_REDUCED, _MASK, _OLD_REDUCED = 1, 4, 2
# Description, make, model, date, artist, copyright, and the directories of camera settings and of GPS.
_TELLING_TAGS = {270, 271, 272, 306, 315, 33432, 34665, 34853}


def check_one_page(name: str) -> None:
    """Refuse a TIFF, or numbered ones, of which FFmpeg would read only a part."""
    if is_stream(name):
        return
    given = local_path(name)
    numbered = Numbered.of(given)
    if numbered and given.suffix.lower() not in (".tif", ".tiff"):
        return
    for path in map(numbered.path, numbered.numbers()) if numbered else [given]:
        pages = 0
        with suppress(OSError), path.open("rb") as file:  # opening it as a video says what is wrong
            pages = sum(map(_is_page, _directories(file)))
        if pages > 1:
            raise VidfiltError(
                f"{path} is a TIFF of {pages} pages, and only the first could be read. Save the pages as numbered "
                "pictures and name them as in page%04d.tif, or load them in Python and call vidfilt.denoise(array)."
            )


def is_telling(exif: bytes) -> bool:
    """Whether EXIF data holds more than the size, layout and orientation of the picture."""
    return any(_TELLING_TAGS & tags.keys() for tags in _directories(io.BytesIO(exif)))


def _is_page(tags: dict[int, int]) -> bool:
    return not tags.get(_NEW_SUBFILE_TYPE, 0) & (_REDUCED | _MASK) and tags.get(_SUBFILE_TYPE) != _OLD_REDUCED


def _directories(file: BinaryIO) -> Iterator[dict[int, int]]:
    """Each one's tags, with their values if they are single integers. The chain ends where it breaks or loops."""
    if not (kind := _KINDS.get(file.read(4))):
        return
    order, counter, offset = kind[0], kind[1], kind[2]
    width = struct.calcsize(order + offset)

    def take(codes: str) -> bytes:
        return file.read(struct.calcsize(order + codes))

    def number(code: str) -> int:
        return int(struct.unpack(order + code, take(code))[0])

    size, seen = file.seek(0, io.SEEK_END), set()
    file.seek(width)
    with suppress(struct.error):
        while 0 < (place := number(offset)) < size and place not in seen:
            seen.add(place)
            file.seek(place)
            if not 0 < (count := number(counter)) <= _MAX_ENTRIES:
                return
            entry, tags = f"HH{offset}{width}s", {}
            for _ in range(count):
                tag, type, length, value = struct.unpack(order + entry, take(entry))
                single = length == 1 and type in _INTEGERS
                tags[tag] = struct.unpack_from(order + _INTEGERS[type], value.ljust(8))[0] if single else 0
            yield tags
