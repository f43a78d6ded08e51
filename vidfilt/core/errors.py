"""The errors that users see. Each message says where, what, and what to do."""

import errno
import json
import sys
from collections.abc import Iterable

from vidfilt.native.errors import Cancelled as Cancelled
from vidfilt.native.errors import VidfiltError as VidfiltError


class PipelineError(VidfiltError):
    """The pipeline, or the way it was asked for, is wrong."""


class StageError(VidfiltError):
    """A stage raised an exception of its own, which is this one's cause."""


def is_closed_pipe(error: OSError) -> bool:
    """Whether a write to a pipe failed because its reader has gone. Windows calls that an invalid argument."""
    return isinstance(error, BrokenPipeError) or (sys.platform == "win32" and error.errno == errno.EINVAL)


def version_problem(found: object, newest: int) -> str | None:
    """What is wrong with the version in a JSON file, as the rest of a sentence about that file."""
    if found is None:
        return f'has no key "version". Add "version": {newest}'
    if isinstance(found, bool) or not isinstance(found, int | float) or found < 1 or found % 1:
        shown = json.dumps(found)[:40] if isinstance(found, str | int | float) else "a list or an object"
        return f'has {shown} for its key "version", which should be a whole number from 1 up, without quotes'
    if found > newest:
        return f"has format version {found}, and this vidfilt reads up to {newest}. Upgrade vidfilt"
    return None


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest valid name, or else all of them."""
    from difflib import get_close_matches

    names = sorted(known)
    if near := get_close_matches(name, names, n=1):
        return f"Did you mean '{near[0]}'?"
    return f"Choose from: {', '.join(names)}." if names else "There are none."
