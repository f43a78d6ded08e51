"""Readies the process for a long job: standard streams that cannot cost the work, and signals that clean up."""

import io
import math
import os
import signal
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from vidfilt.core.errors import is_closed_pipe

# Every signal that ends a process by default, can be caught, and does not stand for a fault in it.
_POLITE = "SIGINT SIGTERM SIGHUP SIGQUIT SIGBREAK SIGXCPU SIGALRM SIGVTALRM SIGUSR1 SIGUSR2 SIGPWR"
_CLEAN_UP_SECONDS = 4  # Windows gives a closed console five
_CONSOLE_CLOSED = 2  # and above, for logging off and shutting down
_kept_alive: list[object] = []


class Signalled(KeyboardInterrupt):
    """Unwinds a job as Ctrl-C does."""

    def __init__(self, number: int) -> None:
        self.signal = signal.Signals(number)


def status_after(interrupt: KeyboardInterrupt) -> int:
    """As a shell would give it."""
    return 128 + (interrupt.signal if isinstance(interrupt, Signalled) else signal.SIGINT)


def catch_signals() -> None:
    last = -math.inf

    def unwind(number: int, _: object) -> None:
        nonlocal last
        if time.monotonic() - last > _CLEAN_UP_SECONDS:  # a closing terminal sends several
            last = time.monotonic()
            raise Signalled(number)

    for number in filter(None, (getattr(signal, name, None) for name in _POLITE.split())):
        if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):  # nohup must keep working
            signal.signal(number, unwind)
    _catch_closed_console()


def _catch_closed_console() -> None:
    """Windows ends the process as soon as its handlers return, so one has to wait for the main thread."""
    if sys.platform == "win32":
        import ctypes

        def wait(event: int) -> bool:
            if event >= _CONSOLE_CLOSED:
                signal.raise_signal(signal.SIGTERM)
                time.sleep(_CLEAN_UP_SECONDS)
            return False

        _kept_alive.append(handler := ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)(wait))
        ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, True)


def guard_streams() -> None:
    """Losing messages, or the reader of printed text, no longer stops a job. Redirected text is UTF-8."""
    # A closed descriptor would be given to the next file that is opened, and messages would land in the video.
    for descriptor, mode in enumerate((os.O_RDONLY, os.O_RDONLY, os.O_WRONLY)):  # printing must still fail
        try:
            os.fstat(descriptor)
        except OSError:
            _point_at_nothing(descriptor, mode)
    sys.stdout = _guarded(sys.stdout, 1, is_closed_pipe)
    sys.stderr = _guarded(sys.stderr, 2, lambda _: True)


def _point_at_nothing(descriptor: int, mode: int) -> None:
    if (nothing := os.open(os.devnull, mode)) != descriptor:
        os.dup2(nothing, descriptor)
        os.close(nothing)
    os.set_inheritable(descriptor, True)


def _guarded(stream: Any, descriptor: int, harmless: Callable[[OSError], bool]) -> Any:
    stream = stream or os.fdopen(descriptor, "w", encoding="utf-8", closefd=False)
    if not isinstance(stream, io.TextIOWrapper):
        return stream
    _kept_alive.append(stream)  # it would close the buffer that the two share
    encoding = stream.encoding if stream.isatty() else "utf-8"
    by_line = stream.line_buffering or stream.write_through
    outlet = _Outlet(stream.buffer, encoding, "backslashreplace", "\n" if descriptor == 1 else None, by_line)
    outlet.harmless = harmless
    return outlet


class _Outlet(io.TextIOWrapper):
    harmless: Callable[[OSError], bool]

    def write(self, text: str) -> int:
        try:
            super().write(text)
        except OSError as error:
            self._give_up(error)
        return len(text)

    def flush(self) -> None:
        try:
            super().flush()
        except OSError as error:
            self._give_up(error)

    def _give_up(self, error: OSError) -> None:
        with suppress(OSError):  # or what is left in the buffer would fail again at the exit, and change the status
            _point_at_nothing(self.fileno(), os.O_WRONLY)
        if not self.harmless(error):
            raise OSError(error.errno, error.strerror, "standard output") from error
