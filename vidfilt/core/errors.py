"""The errors that users see. Each message says where, what, and what to do."""

from collections.abc import Iterable
from difflib import get_close_matches


class VidfiltError(Exception):
    """A job failed. The message is complete without a traceback."""


class PipelineError(VidfiltError):
    """The pipeline, or the way it was asked for, is wrong."""


class StageError(VidfiltError):
    """A stage raised an exception of its own, which is this one's cause."""


class Cancelled(BaseException):
    """Unwinds a job's threads once the job has ended elsewhere. No stage should catch it."""


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest valid name, or else all of them."""
    names = sorted(known)
    if near := get_close_matches(name, names, n=1):
        return f"Did you mean '{near[0]}'?"
    return f"Choose from: {', '.join(names)}." if names else "There are none."
