"""What segments and workers cost: python benchmarks/segments.py CLIP

CLIP is clean 4:2:0 video, or a folder of it. Its first frames are tiled, looped and given noise, to make a clip of
four full segments. The picture is as large as this machine filters in about --seconds on one thread.
"""

import argparse
import math
import resource
import tempfile
from itertools import islice
from pathlib import Path

from common import VIDFILT, clean_clips, heading, row, timed, write_mosaic
from vidfilt import Pipeline
from vidfilt.jobs import cutting
from vidfilt.media import read_clip
from vidfilt.pipeline.spans import margin

SEGMENTS = 4
TRIAL = 256, 144, 160  # width, height and frames


def processor_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def measure(source, preset, *flags):
    """Seconds on the clock, and of processor time in all the job's processes."""
    before = processor_seconds()
    command = *VIDFILT, "denoise", source, source.with_name("out.mkv"), "--preset", preset, "--threads", 1, "-qy"
    seconds, _ = timed([*command, *flags])
    return seconds, processor_seconds() - before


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
        results = {}
        for label in ("one pass", "--resume", "--workers 1", "--workers 2"):
            seconds, work = results[label] = measure(source, options.preset, *label.split() * label.startswith("--"))
            row(label, f"{seconds:.1f}", f"{work:.1f}", f"{work / results['one pass'][1] - 1:+.1%}")

    heading("figure", "measured", "target")
    row("two workers against one", f"{results['--workers 1'][0] / results['--workers 2'][0]:.2f}x", "1.7x or more")
    row("extra work of segments", f"{results['--resume'][1] / results['one pass'][1] - 1:+.1%}", "under 10%")


if __name__ == "__main__":
    main()
