"""What segments and workers cost: python benchmarks/segments.py CLIP

CLIP is clean 4:2:0 video, or a folder of it. Its first frames are tiled, looped and given noise, to make a clip of
four of --resume's segments. The picture is as large as this machine filters in about --seconds on one thread.
"""

import argparse
import math
import sys
import tempfile
from itertools import islice
from pathlib import Path

from common import VIDFILT, clean_clips, heading, row, write_mosaic
from timing import Run, in_turns
from vidfilt import Pipeline
from vidfilt.jobs import cutting
from vidfilt.media import read_clip
from vidfilt.pipeline.spans import margin

ON_DASK = sys.executable, Path(__file__).with_name("on_dask.py")
DASK_SETTINGS = Path(__file__).absolute().parent.parent / "docs" / "dask.yaml"
SEGMENTS = 4
TRIAL = 256, 144, 160  # width, height and frames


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

        print(f"{options.preset}, {frames} frames of {width}x{height}, one thread for each job")

        def command(number, *flags):
            output = folder / f"{number}.mkv"
            return *VIDFILT, "denoise", source, output, "--preset", options.preset, "--threads", 1, "-q", *flags

        # A core is slower while its neighbour works, so each run keeps two busy.
        runs = {
            "one pass": Run([command(0), command(1)], 0.5),
            "--resume": Run([command(2, "--resume"), command(3, "--resume")], 0.52),
            "--workers 2": Run([command(4, "--workers", 2)], 0.28),
            "--scheduler": Run([(*ON_DASK, *command(5))], 0.28, {"DASK_CONFIG": str(DASK_SETTINGS)}),
        }
        costs = in_turns(runs.values())
        heading("run", "seconds", "processor seconds", "over one pass")
        for manner, (seconds, work, _) in zip(runs, costs, strict=True):
            row(manner, f"{seconds:.1f}", f"{work:.1f}", f"{work / costs[0].work - 1:+.1%}")


if __name__ == "__main__":
    main()
