"""What segments and workers cost: python benchmarks/segments.py CLIP

CLIP is clean 4:2:0 video, or a folder of it. Its first frames are tiled, looped and given noise, to make a clip of
four full segments. The picture is as large as this machine filters in about --seconds on one thread.
"""

import argparse
import math
import os
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import islice
from pathlib import Path

from common import VIDFILT, WITH_BYTECODE, clean_clips, heading, row, write_mosaic
from vidfilt import Pipeline
from vidfilt.jobs import cutting
from vidfilt.media import read_clip
from vidfilt.pipeline.spans import margin

SEGMENTS = 4
ENVIRONMENT = os.environ | WITH_BYTECODE
TRIAL = 256, 144, 160  # width, height and frames


def measure(source, preset, flags):
    """Seconds on the clock, and of processor time in all the job's processes."""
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
        heading("run", "seconds", "processor seconds", "work over one pass")
        run, clock = partial(measure, source, options.preset), {}
        for flags in "--resume", "--workers 1":
            with ThreadPoolExecutor(
                2
            ) as pool:  # side by side, as the speed drifts, though not always alike on both cores
                (clock[flags], work), (_, plain) = pool.map(run, (flags, ""))
            row(flags, f"{clock[flags]:.1f}", f"{work:.1f} against {plain:.1f}", f"{work / plain - 1:+.1%}")
        seconds, work = run("--workers 2")
        row(
            "--workers 2", f"{seconds:.1f}", f"{work:.1f}", f"{clock['--workers 1'] / seconds:.2f} times as fast as one"
        )


if __name__ == "__main__":
    main()
