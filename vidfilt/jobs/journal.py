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
from dataclasses import asdict, dataclass
from fractions import Fraction
from pathlib import Path

from vidfilt.core.errors import VidfiltError
from vidfilt.jobs.segment_file import durably
from vidfilt.media.outputs import writing
from vidfilt.media.segments import Segment

VERSION = 1
NAME = "journal.json"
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
            stored = json.loads((folder / NAME).read_bytes())
            if stored["version"] != VERSION:
                raise VidfiltError(
                    f"the journal in {folder} has version {stored['version']}, and this vidfilt reads version "
                    f"{VERSION}. Upgrade vidfilt, or delete that folder to start again."
                )
            segments = [Segment(**each | {"read_since": Fraction(each["read_since"])}) for each in stored["segments"]]
            journal = cls(folder, stored["identity"], segments)
            return journal if journal.key == stored["key"] else None
        except (FileNotFoundError, ValueError, LookupError, TypeError, ArithmeticError):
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


def folder_for(destination: str) -> Path:
    path = Path(destination).absolute()
    name = path.name
    if len(name.encode(errors="replace")) > 200:  # a longer one would not fit the file system
        name = name[:40] + hashlib.sha256(name.encode(errors="replace")).hexdigest()[:16]
    return path.with_name(f".{name}.segments")


@contextmanager
def claimed(folder: Path, destination: str) -> Iterator[None]:
    """Make the folder, and keep other jobs out of it. It is removed at the end unless it holds a journal."""
    with writing(destination):
        folder.mkdir(exist_ok=True)
        lock = (folder / _LOCK).open("ab")
    with lock:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)  # the system frees it if the job is killed
            except OSError as error:
                if error.errno in (errno.EAGAIN, errno.EACCES):  # any other means storage without locks
                    raise VidfiltError(f"another job is writing {destination}. Wait for it, or stop it.") from None
        _remove_temporaries(folder)
        try:
            yield
        finally:
            if not (folder / NAME).exists():
                shutil.rmtree(folder, ignore_errors=True)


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
