"""The folder beside the output that holds a job's plan and its finished segments."""

import errno
import hashlib
import json
import os
import re
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Any, BinaryIO

from vidfilt.core.errors import VidfiltError, version_problem
from vidfilt.jobs.segment_file import durably
from vidfilt.media.outputs import writing
from vidfilt.media.segments import Segment

VERSION = 1
NAME = "journal.json"
_MAX_BYTES = 1 << 23  # forty thousand segments
_LOCK = "lock"
_TEMPORARIES = "temporaries"


@dataclass(frozen=True)
class Journal:
    """It is written once. A segment's own file says that it is done, so workers need no client to record that."""

    folder: Path
    identity: dict[str, str]  # all that the result depends on, by the name that a message gives it
    segments: list[Segment]

    @classmethod
    def load(cls, folder: Path) -> "Journal | None":
        """None if there is none that can be read."""
        try:
            with (folder / NAME).open("rb") as file:
                stored = json.loads(file.read(_MAX_BYTES))
            if type(stored["version"]) is int and stored["version"] > VERSION:
                raise VidfiltError(
                    f"the journal in {folder} has version {stored['version']}, and this vidfilt reads version "
                    f"{VERSION}. Upgrade vidfilt, or delete that folder to start again."
                )
            journal = cls(folder, stored["identity"], list(map(_segment, stored["segments"])))
            named = all(isinstance(each, str) for each in journal.identity.values())
            sound = named and journal.segments and not version_problem(stored["version"], VERSION)
            return journal if sound and journal.key == stored["key"] else None
        except (OSError, ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError):
            return None

    def save(self) -> None:
        text = json.dumps({"version": VERSION, "key": self.key, **self._contents()}, indent=1, default=str)
        with durably(self.folder / NAME) as file, writing(self.folder / NAME):
            file.write(text.encode() + b"\n")

    def _contents(self) -> dict[str, object]:
        return {"identity": self.identity, "segments": list(map(asdict, self.segments))}

    @property
    def key(self) -> str:
        """The journal's checksum. Each segment carries it, so that none of another job is taken up."""
        return hashlib.sha256(json.dumps(self._contents(), sort_keys=True, default=str).encode()).hexdigest()[:32]

    def path(self, number: int) -> Path:
        return self.folder / f"{number:05}.segment"


def _segment(stored: dict[str, Any]) -> Segment:
    if not re.fullmatch(r"-?\d+(/\d+)?", stored["read_since"]):  # Fraction would work 1e999999999 out in full
        raise ValueError("not a time")
    segment = replace(Segment(**stored), read_since=Fraction(stored["read_since"]))
    if any(type(each) is not int for each in (segment.first, segment.stop, segment.read_first, segment.read_stop)):
        raise TypeError("not a frame's number")
    return segment


def folder_for(destination: str) -> Path:
    path = Path(destination).absolute()
    name = path.name
    if len(name.encode(errors="replace")) > 200:  # a longer one would not fit the file system
        name = name[:40] + hashlib.sha256(name.encode(errors="replace")).hexdigest()[:16]
    return path.with_name(f".{name}.segments")


def left_unfinished(destination: str) -> Path | None:
    """The folder of an output's segments, if any are there."""
    with suppress(OSError, ValueError):  # the writer says what is wrong with the name
        if any((folder := folder_for(destination)).glob("*.segment")):
            return folder
    return None


@contextmanager
def claimed(folder: Path, destination: str) -> Iterator[None]:
    """Make the folder, and keep other jobs out of it. It is removed at the end unless it holds a journal."""
    with writing(destination):
        folder.mkdir(exist_ok=True)
        lock = (folder / _LOCK).open("ab")
    with lock:
        if not _lock(lock):
            raise VidfiltError(f"another job is writing {destination}. Wait for it, or stop it.")
        _remove_temporaries(folder)
        try:
            yield
        finally:
            with suppress(OSError):
                clear(folder, "*.part")  # of workers that were stopped with the job
            if not (folder / NAME).exists():
                if sys.platform == "win32":  # which cannot remove a file that is open
                    lock.close()
                shutil.rmtree(folder, ignore_errors=True)


def _lock(file: BinaryIO) -> bool:
    """False if another job has it. The system frees it when the file is closed, or the job is killed."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.EAGAIN, errno.EACCES)  # any other means storage without locks
    return True


def note_temporaries(folder: Path, paths: Iterable[Path]) -> None:
    """If this run is killed, the next one removes its unfinished outputs."""
    with writing(folder):
        (folder / _TEMPORARIES).write_bytes(b"\0".join(os.fsencode(path.absolute()) for path in paths))


def _remove_temporaries(folder: Path) -> None:
    with suppress(OSError):
        for path in map(Path, os.fsdecode((folder / _TEMPORARIES).read_bytes()).split("\0")):
            if re.fullmatch(r"\.pictures\.\w{8}\.part", path.name):
                shutil.rmtree(path, ignore_errors=True)
            elif re.fullmatch(r"\..*\.[0-9a-f]{8}\.part\.\w+", path.name):
                path.unlink(missing_ok=True)


def clear(folder: Path, pattern: str = "*") -> None:
    for path in folder.glob(pattern):
        if path.name not in (_LOCK, _TEMPORARIES):
            path.unlink(missing_ok=True)
