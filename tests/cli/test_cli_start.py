"""What makes a command start sooner, and must change nothing else."""

import io
import os
import subprocess
import sys
import threading

from vidfilt.cli import console

PROGRAM = """
import builtins, dataclasses
from vidfilt.cli import bytecode

compiled = []
bytecode.compile = lambda *each, **options: compiled.append(each) or builtins.compile(*each, **options)
bytecode.keep_for_dataclasses()
Point = dataclasses.make_dataclass("Point", ["x", ("y", int, {default})], frozen=True, order=True)
print(Point(1), Point(1) < Point(2), bool(compiled))
"""


def test_dataclasses_are_compiled_once_and_again_after_damage(tmp_path):
    def run(default):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path / "user")}
        program = PROGRAM.format(default=default)
        return subprocess.check_output([sys.executable, "-c", program], env=environment, text=True).strip()

    assert run(2) == "Point(x=1, y=2) True True"
    assert run(3) == "Point(x=1, y=3) True False"
    [saved] = tmp_path.rglob("dataclasses.*")
    saved.write_bytes(saved.read_bytes()[:-40])
    assert run(4) == "Point(x=1, y=4) True True"


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.counted = threading.Event()

    def isatty(self):
        return True

    def write(self, text):
        if "7 frames" in text:
            self.counted.set()
        return super().write(text)


def test_a_short_job_shows_no_bar(monkeypatch):
    monkeypatch.setattr(console, "_BAR_SECONDS", 600)
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    with console.progress("Filtering", False) as advance:
        advance(7, 10)
    assert not terminal.getvalue()


def test_a_late_bar_shows_what_was_done_before_it(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(console, "_BAR_SECONDS", 0.05)
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    with console.progress("Filtering", False) as advance:
        advance(7, 10)
        assert terminal.counted.wait(30)
        shown = terminal.getvalue()
    assert shown.rfind("\x1b[?25h") > shown.rfind("\x1b[?25l")  # the cursor shows
    assert sys.stderr is terminal
