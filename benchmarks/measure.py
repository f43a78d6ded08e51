"""Runs a command, and writes its seconds and peak memory in bytes to a file: measure.py FILE COMMAND...

Linux counts the peak of the process that starts a command as the command's own, so a small one has to start it.
"""

import resource
import subprocess
import sys
import time
from pathlib import Path

if __name__ == "__main__":
    started = time.perf_counter()
    status = subprocess.call(sys.argv[2:])
    seconds = time.perf_counter() - started
    Path(sys.argv[1]).write_text(f"{seconds} {resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024}")
    sys.exit(status)
