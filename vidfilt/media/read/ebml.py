"""The elements that a Matroska file is made of."""

from collections.abc import Iterator
from typing import NamedTuple

HEADER, SEGMENT = bytes.fromhex("1a45dfa3"), bytes.fromhex("18538067")


class Element(NamedTuple):
    id: bytes
    head: int
    start: int
    end: int
    open: bool  # its size was not known when it was written


def element_at(data: bytes | bytearray, place: int) -> Element | None:
    """None if its head is not all there. The leading zeros of an id or a size say how many more bytes it has."""
    if place >= len(data) or (middle := place + 9 - data[place].bit_length()) >= len(data):
        return None
    if middle - place > 4 or not data[middle]:
        raise ValueError("not an element")
    length = 9 - data[middle].bit_length()
    if (start := middle + length) > len(data):
        return None
    size = int.from_bytes(data[middle:start], "big") - (1 << 7 * length)
    return Element(bytes(data[place:middle]), place, start, start + size, size == (1 << 7 * length) - 1)


def elements(data: bytes | bytearray, place: int, end: int) -> Iterator[Element]:
    while place < end and (found := element_at(data, place)):
        yield found
        place = found.end


def packed(id: bytes, contents: bytes) -> bytes:
    return id + (len(contents) | 1 << 28).to_bytes(4, "big") + contents
