"""What segments and workers cost: python benchmarks/segments.py CLIP

CLIP is clean 4:2:0 video, or a folder of it. Its first frames are tiled, looped and given noise, to make a clip of
four full segments. The picture is as large as this machine filters in about --seconds on one thread. It needs Linux.
"""

import argparse
import math
import os
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import cycle, islice
from pathlib import Path

from common import VIDFILT, WITH_BYTECODE, clean_clips, heading, row, write_mosaic
from vidfilt import Pipeline
from vidfilt.jobs import cutting
from vidfilt.media import read_clip
from vidfilt.pipeline.spans import margin

SEGMENTS = 4
ENVIRONMENT = os.environ | WITH_BYTECODE
TRIAL = 256, 144, 160  # width, height and frames


def measure(source, preset, flags, cores):
    """Seconds on the clock, and of processor time in all the job's processes."""
    os.sched_setaffinity(0, cores)  # of this thread, and so of the processes that it starts
    with tempfile.TemporaryDirectory() as folder:
        command = *VIDFILT, "denoise", source, Path(folder, "out.mkv"), "--preset", preset, "--threads", "1", "-q"
        started = time.perf_counter()
        _, status, usage = os.wait4(os.posix_spawn(command[0], [*command, *flags.split()], ENVIRONMENT), 0)
        if status:
            sys.exit(f"{command} failed.")
        return time.perf_counter() - started, usage.ru_utime + usage.ru_stime


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", type=Path)
    parser.add_argument("--preset", default="balanced")
    parser.add_argument("--seconds", type=float, default=40, help="for each run on one thread")
    options = parser.parse_args()
    clips = clean_clips(options.clip) if options.clip.is_dir() else {"clip": list(islice(read_clip(options.clip), 40))}
    pipeline = Pipeline.load(options.preset)
    frames = SEGMENTS * max(cutting.LENGTH, cutting.CONTEXTS * margin(pipeline._nodes))

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        trial = write_mosaic(clips, folder / "trial.mp4", *TRIAL)
        _, warm = (pipeline.run(trial, folder / "out.mkv", threads=1, overwrite=True) for _ in range(2))
        scale = math.sqrt(options.seconds / warm.seconds * TRIAL[2] / frames)
        width, height = (max(32, int(side * scale) // 16 * 16) for side in TRIAL[:2])
        source = write_mosaic(clips, folder / "long.mp4", width, height, frames)

        print(f"{options.preset}, {frames} frames of {width}x{height} in {SEGMENTS} segments, one thread for each job")
        heading("run", "processor seconds", "one pass", "work over one pass")
        # A core's speed drifts. So each run shares one core with its own single pass, and the drift falls on both.
        cores, manners = sorted(os.sched_getaffinity(0)), ("--resume", "--workers 2")
        with ThreadPoolExecutor(4) as pool:
            pairs = [
                [pool.submit(measure, source, options.preset, each, {core}) for each in (flags, "")]
                for flags, core in zip(manners, cycle(cores), strict=False)
            ]
        for flags, pair in zip(manners, pairs, strict=True):
            work, plain = (each.result()[1] for each in pair)
            row(flags, f"{work:.1f}", f"{plain:.1f}", f"{work / plain - 1:+.1%}")
        seconds, work = measure(source, options.preset, "--workers 2", cores)
        print(f"\nTwo workers took {seconds:.1f} s, and kept {work / seconds:.2f} cores busy.")


if __name__ == "__main__":
    main()
