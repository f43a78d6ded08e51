"""The exit status tells the truth, whatever happens to the standard streams, and signals leave nothing behind."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from vidfilt import cli as commands

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and a shell")
HEADER, FRAME = b"YUV4MPEG2 W8 H8 F25:1 Ip A0:0 Cmono\n", b"FRAME\n" + bytes(64)
COPY = [sys.executable, "-m", "vidfilt", "run", "copy.yaml"]


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("copy.yaml").write_text("stages: [decode, encode]")
    Path("a.y4m").write_bytes(HEADER + FRAME * 3 + FRAME[:9])  # cut short, so that there is a warning to print


def deserted():
    """The writing end of a pipe whose reader has left."""
    read, write = os.pipe()
    os.close(read)
    return os.fdopen(write, "wb")


def test_a_job_goes_on_when_nobody_reads_its_messages():
    with deserted() as pipe:
        assert subprocess.run([*COPY, "a.y4m", "b.y4m"], stderr=pipe, stdout=pipe).returncode == 0
    assert Path("b.y4m").read_bytes() == HEADER + FRAME * 3


def test_a_failure_is_one_even_if_nobody_reads_why():
    with deserted() as pipe:
        assert subprocess.run([*COPY, "none.y4m", "b.y4m"], stderr=pipe).returncode == 1


@posix
def test_with_standard_error_closed_no_message_lands_in_the_video():
    done = subprocess.run(["sh", "-c", '"$@" 2>&-', "sh", *COPY, "a.y4m", "-"], stdout=subprocess.PIPE)
    assert (done.returncode, done.stdout) == (0, HEADER + FRAME * 3)


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
def test_text_that_a_full_disk_refuses_is_a_failure():
    with Path("/dev/full").open("wb") as full:
        done = subprocess.run([*COPY[:3], "check", "copy.yaml"], stdout=full, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (1, b"error: standard output: No space left on device.\n")


def test_redirected_text_is_utf_8_whatever_the_locale():
    Path("動画.yaml").write_text("stages: [decode, {encode: {id: 動画}}]", "utf-8")
    legacy = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run([*COPY[:3], "check", "動画.yaml"], capture_output=True, env=legacy)
    assert done.returncode == 0
    assert "動画" in done.stdout.decode()


def test_arguments_are_never_expanded_as_wildcards(monkeypatch):
    given = {}
    monkeypatch.setattr(commands, "app", lambda **options: given.update(options))
    for name in ("process.catch_signals", "_prepare"):
        monkeypatch.setattr(f"vidfilt.cli.{name}", lambda *_: None)
    commands.main()
    assert given["windows_expand_args"] is False


@pytest.mark.skipif(sys.platform != "win32", reason="only there does the program, not the shell, expand names")
def test_brackets_name_no_other_file():
    Path("b1.y4m").write_text("another")
    assert subprocess.run([*COPY, "a.y4m", "b[1].y4m", "-y", "-q"]).returncode == 0
    assert (Path("b1.y4m").read_text(), Path("b[1].y4m").read_bytes()) == ("another", HEADER + FRAME * 3)


def waiting_job(number, disposition):
    """One that has begun its output, and waits for more input."""
    process = subprocess.Popen(
        [*COPY, "-", "b.y4m", "-q"],
        stdin=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(number, disposition),
    )
    process.stdin.write(HEADER + FRAME * 60)
    process.stdin.flush()
    while not any(each.stat().st_size for each in Path().glob(".*.part*")):
        assert process.poll() is None
        time.sleep(0.02)
    return process


@posix
@pytest.mark.parametrize("name", ["SIGHUP", "SIGTERM"])
def test_a_polite_signal_leaves_no_part_file(name):
    number = getattr(signal, name)
    with waiting_job(number, signal.SIG_DFL) as process:
        for _ in range(3):  # the later ones must not stop the cleaning up
            process.send_signal(number)
            time.sleep(0.001)
        assert process.wait(30) in (128 + number, -number)  # the last can come as Python exits
        assert process.stderr.read() == f"Stopped by {name}.\n".encode()
    assert sorted(each.name for each in Path().iterdir()) == ["a.y4m", "copy.yaml"]


@pytest.mark.parametrize("library", ["typer", "pydantic", "numpy", "av"])
def test_an_interrupt_while_libraries_load_prints_no_traceback(library):
    program = f"""
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.addaudithook(lambda event, args: event == "import" and args[0] == {library!r} and signal.raise_signal(2))
from vidfilt.cli import main
main()
"""
    done = subprocess.run([sys.executable, "-c", program, *COPY[3:], "a.y4m", "b.y4m"], capture_output=True, text=True)
    assert done.returncode == 130 and done.stderr in ("", "Interrupted.\n")


@posix
def test_a_job_under_nohup_outlives_its_terminal():
    with waiting_job(signal.SIGHUP, signal.SIG_IGN) as process:
        process.send_signal(signal.SIGHUP)
        process.stdin.close()
        assert process.wait(30) == 0
    assert Path("b.y4m").read_bytes() == HEADER + FRAME * 60
