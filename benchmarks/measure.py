"""Runs a command, and writes to a file when it began and ended, its processor time, and its peak memory in bytes.

    python measure.py FILE COMMAND...

Linux counts the peak of the process that starts a command as the command's own, so a small one has to start it.
"""

import resource
import subprocess
import sys
import time
from pathlib import Path

if __name__ == "__main__":
    began = time.monotonic()
    status = subprocess.call(sys.argv[2:])
    ended, used = time.monotonic(), resource.getrusage(resource.RUSAGE_CHILDREN)
    Path(sys.argv[1]).write_text(f"{began} {ended} {used.ru_utime + used.ru_stime} {used.ru_maxrss * 1024}")
    sys.exit(status)
