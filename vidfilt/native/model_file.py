"""Finds the other files that an ONNX file names, before any runtime reads them."""

import mmap
from collections.abc import Iterator
from pathlib import Path, PureWindowsPath

from vidfilt.native.errors import VidfiltError

# Every way from a model to a tensor's `external_data`, by the field numbers of onnx.proto.
_WAYS = {
    "model": {7: "graph", 20: "training", 25: "function"},
    "training": {1: "graph", 2: "graph"},
    "function": {7: "node", 11: "attribute"},
    "graph": {1: "node", 5: "tensor", 15: "sparse"},
    "node": {5: "attribute"},
    "attribute": {5: "tensor", 6: "graph", 10: "tensor", 11: "graph", 22: "sparse", 23: "sparse"},
    "sparse": {1: "tensor", 2: "tensor"},
    "tensor": {13: "entry"},
}
_KEY, _VALUE = 1, 2
_NUMBER, _BYTES, _FIXED = 0, 2, {1: 8, 5: 4}  # protobuf's wire types


def data_files(model: Path) -> list[Path]:
    """The files of its weights. One outside the model's folder could be anything of the user's, and is refused."""
    try:
        with model.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            names = sorted(set(_locations(data))) if data.find(b"location") >= 0 else []
        folder = model.parent.resolve()
        paths = [(folder / name).resolve() for name in names]
    except OSError as error:
        raise VidfiltError(f"the model {model} cannot be read: {error.strerror}.") from error
    except (ValueError, IndexError, RuntimeError) as error:
        raise VidfiltError(f"the model {model} is damaged, or is no ONNX model.") from error
    for name, path in zip(names, paths, strict=True):
        if PureWindowsPath(name).anchor or not path.is_relative_to(folder):
            raise VidfiltError(f"the model {model} names data outside its own folder, {name!r}, so it is not opened.")
        if not path.is_file():
            raise VidfiltError(f"the model {model} keeps its weights in {name!r}, which is not beside it.")
    return paths


def _locations(data: mmap.mmap) -> Iterator[str]:
    waiting = [("model", range(len(data)))]
    while waiting:
        kind, span = waiting.pop()
        if kind != "entry":
            waiting += [(_WAYS[kind][number], part) for number, part in _fields(data, span) if number in _WAYS[kind]]
            continue
        entry = {number: data[part.start : part.stop] for number, part in _fields(data, span)}
        if entry.get(_KEY) == b"location":
            yield entry.get(_VALUE, b"").decode()


def _fields(data: mmap.mmap, span: range) -> Iterator[tuple[int, range]]:
    """The number and the place of each field of a message that holds bytes or another message."""
    place = span.start

    def number() -> int:
        nonlocal place
        value = 0
        for shift in range(0, 70, 7):
            value, place = value | (data[place] & 127) << shift, place + 1
            if data[place - 1] < 128:
                return value
        raise ValueError("a number does not end")

    while place < span.stop:
        field, wire = divmod(number() & 0xFFFFFFFF, 8)
        if wire == _NUMBER:
            number()
        elif wire == _BYTES:
            length = number()
            if (place := place + length) <= span.stop:
                yield field, range(place - length, place)
        elif wire in _FIXED:
            place += _FIXED[wire]
        else:
            raise ValueError("a field is of no known type")
    if place != span.stop:
        raise ValueError("a message is cut short")
