"""The benchmarks' own measuring."""

import runpy
import sys
from pathlib import Path

import pytest

timing = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "timing.py"))
timed, in_turns, Run = timing["timed"], timing["in_turns"], timing["Run"]


def test_peak_memory_is_the_commands_own():
    ballast = b"x" * 300_000_000
    _, peak = timed([sys.executable, "-c", "b'x' * 100_000_000"])
    assert 100_000_000 < peak < len(ballast)


def test_a_command_that_fails_gives_no_figure():
    with pytest.raises(SystemExit, match="failed"):
        timed([sys.executable, "-c", "raise SystemExit(3)"])
    with pytest.raises(SystemExit, match="failed"):
        in_turns([Run([[sys.executable, "-c", "raise SystemExit(3)"]], 0.02)])


def test_runs_take_turns(tmp_path):
    def run(letter):
        program = "import sys, time\nfor each in sys.argv[2]: open(sys.argv[1], 'a').write(each); time.sleep(0.002)"
        return Run([[sys.executable, "-c", program, tmp_path / "log", letter * 100]], 0.03)

    costs = in_turns([run("a"), run("b")])
    log = (tmp_path / "log").read_text()
    assert sorted(log) == ["a"] * 100 + ["b"] * 100
    assert 1 < log.count("ab") < 40
    assert len(costs) == 2
