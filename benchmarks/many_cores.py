"""How many cores whole jobs would keep busy on a large machine, by simulation: python benchmarks/many_cores.py CLIPS

CLIPS is a folder of short, clean 4:2:0 clips. Every thread is slowed down alike, so that two cores have time for all of
them. It needs Linux and a C compiler. It errs low: the threads share two cores' caches, which harms Python most.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from common import VIDFILT, clean_clips, heading, row, write_mosaic
from timing import timed

HD, SD = (1920, 1080), (720, 576)
# The preset, the clip's size and frames, and the output. Only the last is long enough to get workers.
JOBS = {
    "fast": ("fast", *HD, 300, "-"),
    "fast-h264": ("fast", *HD, 300, "out.mp4"),
    "balanced": ("balanced", *HD, 200, "-"),
    "balanced-h264": ("balanced", *HD, 200, "out.mp4"),
    "best": ("best", *HD, 32, "-"),
    "tape": ("balanced", *SD, 400, "out.mp4"),
    "long-tape": ("balanced", *SD, 2500, "out.mp4"),
}


def simulated(words, cores, slowdown, folder):
    """The seconds that it would take, and its seconds of work."""
    (counter := folder / "work").write_bytes(bytes(8))
    settings = {"LD_PRELOAD": folder / "slow.so", "CORES": cores, "SLOWDOWN": slowdown, "WORK_FILE": counter}
    seconds = timed(words, {name: str(value) for name, value in settings.items()}, stdout=subprocess.DEVNULL)[0]
    return np.array([seconds / slowdown, int.from_bytes(counter.read_bytes(), sys.byteorder) / 1e9])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", type=Path)
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=", ".join(JOBS))
    parser.add_argument("--cores", type=int, default=16)
    options = parser.parse_args()
    if unknown := set(options.jobs) - set(JOBS):
        parser.error(f"there is no job '{unknown.pop()}'.")
    clips, cores = clean_clips(options.clips), options.cores
    with tempfile.TemporaryDirectory() as name:
        folder, library = Path(name), Path(__file__).with_name("slow_cores.c")
        subprocess.run(["cc", "-O2", "-shared", "-fPIC", library, "-o", folder / "slow.so"], check=True)
        tiny = write_mosaic(clips, folder / "tiny.y4m", 64, 64, 20)
        heading("job", "cores busy, less start-up", "frames a second")
        for job in options.jobs or JOBS:
            preset, width, height, frames, output = JOBS[job]
            source = write_mosaic(clips, folder / "in.y4m", width, height, frames)
            flags = "-" if output == "-" else folder / output, "-q", "-y", "--preset", preset
            start = *VIDFILT, "denoise", tiny, *flags
            timed(start, stdout=subprocess.DEVNULL)  # so that nothing is left to compile
            # Both real cores must have time to spare. The encoder's threads keep more cores busy.
            slowdown = max(2, cores // 2 if output == "-" else cores * 3 // 4)
            whole = simulated([*VIDFILT, "denoise", source, *flags], cores, slowdown, folder)
            seconds, work = whole - simulated(start, cores, 2, folder)
            row(job, f"{work / seconds:.1f}", f"{frames / seconds:.3g}")
            source.unlink()


if __name__ == "__main__":
    main()
