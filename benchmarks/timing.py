"""Times whole processes. It needs Unix.

A machine's speed drifts within seconds. So runs that are to be compared take short turns, each stopped while another
has the machine, and the drift falls on all alike.
"""

import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

WITH_BYTECODE = {"PYTHONDONTWRITEBYTECODE": ""}  # as after an ordinary install, for every contender
MEASURE = sys.executable, Path(__file__).with_name("measure.py")


class Run(NamedTuple):
    commands: list  # that run side by side. What they print is thrown away
    turn: float = 0.25  # seconds. It is best if all runs need about as many turns
    environment: dict | tuple = ()


class Cost(NamedTuple):
    """The mean over a run's commands."""

    seconds: float
    work: float  # processor seconds
    memory: float  # the peak, in bytes


def timed(command, environment=(), **options):
    """The seconds and the peak memory of one command alone."""
    with tempfile.NamedTemporaryFile("r") as result:
        if _started(command, result, environment, **options).wait():
            sys.exit(f"{command} failed.")
        began, ended, _, memory = map(float, result.read().split())
        return ended - began, memory


def in_turns(runs):
    """The `Cost` of each `Run`."""
    with ExitStack() as stack:
        players = [_Player(run, stack) for run in runs]
        while unfinished := [each for each in players if not each.finished]:
            for player in unfinished:
                player.take_turn()
        return [each.cost() for each in players]


def _started(command, result, environment, **options):
    words = list(map(str, (*MEASURE, result.name, *command)))
    return subprocess.Popen(words, env=os.environ | WITH_BYTECODE | dict(environment), **options)


class _Player:
    def __init__(self, run, stack):
        self.run, self.processes, self.turns = run, [], []
        self.results = [stack.enter_context(tempfile.NamedTemporaryFile("r")) for _ in run.commands]  # noqa: SIM115
        stack.callback(self._signal, signal.SIGKILL)

    @property
    def finished(self):
        return bool(self.processes) and all(each.poll() is not None for each in self.processes)

    def take_turn(self):
        began, options = time.monotonic(), {"stdout": subprocess.DEVNULL, "process_group": 0}
        self._signal(signal.SIGCONT)
        self.processes = self.processes or [
            _started(*each, self.run.environment, **options)
            for each in zip(self.run.commands, self.results, strict=True)
        ]
        time.sleep(self.run.turn)
        self._signal(signal.SIGSTOP)
        self.turns.append((began, time.monotonic()))

    def cost(self):
        costs = []
        for command, process, result in zip(self.run.commands, self.processes, self.results, strict=True):
            if process.returncode:
                sys.exit(f"{command} failed.")
            began, ended, work, memory = map(float, result.read().split())
            costs.append((np.diff(np.clip(self.turns, began, ended)).sum(), work, memory))
        return Cost(*np.mean(costs, axis=0))

    def _signal(self, number):
        for process in self.processes:
            if process.poll() is None:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, number)
