"""The benchmarks' own measuring."""

import runpy
import sys
from pathlib import Path

import pytest

timed = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "common.py"))["timed"]


def test_peak_memory_is_the_commands_own():
    ballast = b"x" * 300_000_000
    _, peak = timed([sys.executable, "-c", "b'x' * 100_000_000"])
    assert 100_000_000 < peak < len(ballast)


def test_a_command_that_fails_gives_no_figure():
    with pytest.raises(SystemExit, match="failed"):
        timed([sys.executable, "-c", "raise SystemExit(3)"])
