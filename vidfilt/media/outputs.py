"""Output that appears whole or not at all, and never in place of the input."""

import os
import re
import shutil
import stat
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from weakref import WeakSet

from vidfilt.core.errors import PipelineError, VidfiltError, is_closed_pipe
from vidfilt.media.names import Numbered, is_url, local_path
from vidfilt.media.segments import JoinJob, SegmentJob, Uncuttable
from vidfilt.stages.job import Job

Identity = tuple[int, int]  # device and inode, which every spelling of a path and every link share

STANDARD_OUTPUT = "standard output"

_IN_USE_SECONDS = 2
_under_way: set[Path] = set()
_named: ContextVar[list[Path] | None] = ContextVar("named", default=None)
_with_files: WeakSet[object] = WeakSet()  # jobs, by their resources, which all views of one share


@contextmanager
def safe_output(
    path: str | os.PathLike[str],
    job: Job | None = None,
    *,
    source: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> Iterator[Path]:
    """Give a temporary name, with the same extension, that becomes `path` if the block ends without an error.

    It refuses at once to write over the input, over another file unless told to overwrite, or where it
    may not. Without a job, give `source` and `overwrite`. In a stage, enter it on `job.resources`.
    """
    if isinstance(job, SegmentJob | JoinJob):
        raise Uncuttable(f"{job._seat.label} writes a file of its own")
    with job_output(path, job, source, overwrite) as temporary:
        yield temporary


@contextmanager
def job_output(
    path: str | os.PathLike[str], job: Job | None, source: str | os.PathLike[str] | None = None, overwrite: bool = False
) -> Iterator[Path]:
    """As `safe_output`, for a file that the join of segments can write too."""
    overwrite, durable = overwrite or bool(job and job.overwrite), bool(job and job._durable)
    with staged(Path(path), inputs_of(job, source), overwrite, durable) as temporary:
        if isinstance(job, JoinJob):
            job.temporaries.append(temporary)
        if job and temporary.is_file():
            _with_files.add(job.resources)
        yield temporary


def has_files_under_way(job: Job) -> bool:
    """Whether ending it now would lose a file."""
    return job.resources in _with_files


def write_at_end(path: str | os.PathLike[str], job: Job, write: Callable[[Path], object]) -> None:
    """Have a file written once `job.report.data` is whole, also in a job that runs in segments.

    Call it in `apply`. The name is checked at once, as by `safe_output`, and `write` is given a temporary one.
    """
    if not job._partial:
        temporary = job.resources.enter_context(job_output(path, job))

        def ending() -> None:
            with writing(path):
                write(temporary)

        job._endings.append(ending)


def inputs_of(job: Job | None, source: str | os.PathLike[str] | None = None) -> set[Identity]:
    """The files that a job reads."""
    names = [source and os.fspath(source)]
    if job:
        origin = None if isinstance(job.source, str) else job.source.format.origin
        names.append(job.source if isinstance(job.source, str) else getattr(origin, "name", None))
        names += job._inputs
    # The shell may have opened a file on standard input.
    return _identities(file for name in names if name for file in ([0] if name == "-" else files_of(name)))


def files_of(name: str) -> list[Path]:
    """The files behind an input's name: itself, numbered pictures, or a playlist and all that it lists."""
    if is_url(name):
        return []
    if numbered := Numbered.of(local_path(name)):
        return list(map(numbered.path, numbered.numbers()))
    files = [local_path(name)]
    seen = _identities(files)
    for file in files:  # it grows, since a playlist can list playlists
        for listed in _listed(file):
            if new := _identities([listed]) - seen:
                seen |= new
                files.append(listed)
    return files


def _listed(path: Path) -> list[Path]:
    """What an HLS or ffconcat playlist names."""
    text = ""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                if (head := file.read(8)).startswith((b"#EXTM3U", b"ffconcat")):
                    text = os.fsdecode(head + file.read()).replace("\0", "")
    if text.startswith("#"):
        names = re.findall(r"^[^#\s].*", text, re.MULTILINE) + re.findall(r'URI="([^"]+)"', text)
    else:
        quoted = re.findall(r"^\s*file\s+(.+)", text, re.MULTILINE)
        names = [re.sub(r"'([^']*)'|\\(.)", r"\1\2", name) for name in quoted]
    return [path.parent / name.strip() for name in names]


def _identities(files: Iterable[Path | int]) -> set[Identity]:
    found = set()
    for file in files:
        with suppress(OSError):
            status = os.fstat(file) if isinstance(file, int) else file.stat()
            found.add((status.st_dev, status.st_ino))
    return found


@contextmanager
def replacing_only(destination: str, named: Iterable[str]) -> Iterator[None]:
    """A pipeline file can come from anyone, so -y reaches only what the user has named, and the folders at hand."""
    output = local_path(destination)
    places = [Path(), output, output.parent]
    for path in map(local_path, filter(None, named)):
        places.append(path.parent if Numbered.of(path) else path)
    token = _named.set([Path(os.path.realpath(each)) for each in places])
    try:
        yield
    finally:
        _named.reset(token)


def _is_named(path: Path) -> bool:
    if (places := _named.get()) is None:
        return True
    real = Path(os.path.realpath(path))
    inside = (real.relative_to(place) for place in places if real.is_relative_to(place))
    return any(not any(part.startswith(".") for part in each.parts) for each in inside)


def check_output(path: Path, inputs: set[Identity], overwrite: bool) -> None:
    if not path.exists():
        return
    if path.is_dir():
        raise VidfiltError(f"{path} is a folder. Give the name of a file to write.")
    if _identities([path]) & inputs and not path.is_char_device():
        raise VidfiltError(f"{path} is the input, which is never written to. Give the output another name.")
    if (path.is_file() or path.is_block_device()) and not _is_named(path):
        raise PipelineError(
            f"the pipeline would replace {path}, which is hidden or lies outside the working folder and the output's. "
            f"If that is meant, name it yourself, as in --set STAGE.path={path}, and add -y."
        )
    if path.is_file() and not overwrite:
        raise VidfiltError(f"{path} exists. Add -y to replace it.")
    if not os.access(path, os.W_OK):
        raise VidfiltError(f"cannot write {path}: it is read-only.")


@contextmanager
def staged(path: Path, inputs: set[Identity], overwrite: bool, durable: bool = False) -> Iterator[Path]:
    with writing(path):
        check_output(path, inputs, overwrite)
    if path.exists() and not path.is_file():  # a named pipe or a device, which a rename would destroy
        yield path
        return
    target = Path(os.path.realpath(path))  # a link stays a link
    if target in _under_way:
        raise VidfiltError(f"{path} is named as an output twice. Give each output its own name.")
    temporary = target.with_name(f".{target.stem[:40]}.{os.urandom(4).hex()}.part{path.suffix[:16]}")
    if not target.parent.is_dir():
        raise VidfiltError(f"cannot write {path}: there is no folder {path.parent}.")
    _under_way.add(target)
    try:
        with writing(path):
            temporary.touch(exist_ok=False)
        yield temporary
        with writing(path):
            if durable or target.exists():
                with temporary.open("rb+") as file:  # a power cut must leave the old file or the new one
                    os.fsync(file.fileno())
            if target.exists():
                if not overwrite:
                    raise VidfiltError(
                        f"{path} appeared while the job ran, so the result is in {set_aside(temporary)}."
                    )
                with suppress(OSError):
                    shutil.copymode(target, temporary)
            try:
                put_in_place(temporary, target)
            except OSError as error:
                why = "another program has it open" if _in_use(error) else error.strerror
                raise VidfiltError(f"cannot replace {path}: {why}. The result is in {set_aside(temporary)}.") from error
    finally:
        _under_way.discard(target)
        with suppress(OSError):
            temporary.unlink()


def put_in_place(temporary: Path, target: Path) -> None:
    """Windows refuses while either file is open, which for a virus scanner or a thumbnail is only a moment."""
    deadline = time.monotonic() + _IN_USE_SECONDS
    while True:
        try:
            temporary.replace(target)
            return
        except OSError as error:
            if not _in_use(error) or time.monotonic() > deadline:
                raise
            time.sleep(0.1)


def _in_use(error: OSError) -> bool:
    return sys.platform == "win32" and isinstance(error, PermissionError)


def set_aside(temporary: Path) -> Path:
    """Keep finished work that cannot have its name, under one that is not hidden."""
    return temporary.rename(temporary.with_name("".join(temporary.name[1:].rsplit(".part", 1))))


@contextmanager
def writing(name: object) -> Iterator[None]:
    """Report a failure of the disk under the name that the user gave."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        if name == STANDARD_OUTPUT and is_closed_pipe(error):
            raise BrokenPipeError(error.errno, error.strerror) from error
        raise VidfiltError(f"cannot write {name}: {error.strerror or error}.") from error


@contextmanager
def standard_output(job: Job) -> Iterator[None]:
    """Claim standard output, which the shell may have opened on the input."""
    pipe = Path("-")
    if stat.S_ISREG(os.fstat(1).st_mode) and _identities([1]) & inputs_of(job):
        raise VidfiltError("standard output is the input, which is never written to.")
    if pipe in _under_way:
        raise VidfiltError("- is named as an output twice, but a pipe carries one video.")
    _under_way.add(pipe)
    try:
        yield
    finally:
        _under_way.discard(pipe)
