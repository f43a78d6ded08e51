"""Files that a stage writes beside the video. They appear only if the whole job succeeds."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from vidfilt import Format, Job, media
from vidfilt_hermite.blocks import SIDE

VERSION = 1

Listing = Callable[[dict[str, object]], None]


def create(path: Path, job: Job) -> BinaryIO:
    temporary = job.resources.enter_context(media.safe_output(path, job))
    return job.resources.enter_context(temporary.open("wb"))


def listing(path: Path | None, key: str, format: Format, job: Job) -> Listing:
    """A function that adds an item to the list `key` of a JSON file, and holds none. With no path it does nothing."""
    if path is None:
        return lambda item: None
    return job.resources.enter_context(_streamed(create(path, job), key, format))


@contextmanager
def _streamed(file: BinaryIO, key: str, format: Format) -> Iterator[Listing]:
    head = {"version": VERSION, "width": format.width, "height": format.height, "block": SIDE, key: []}
    file.write(json.dumps(head).removesuffix("]}").encode())
    separator = b"\n"

    def add(item: dict[str, object]) -> None:
        nonlocal separator
        file.write(separator + json.dumps(item).encode())
        separator = b",\n"

    yield add
    file.write(b"\n]}\n")
