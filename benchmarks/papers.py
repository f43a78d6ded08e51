"""Run the experiments of the MS2T-DFT papers, with V-BM3D on the very same noisy frames, and print their tables.

    python benchmarks/papers.py CLIPS [pphcs] [whole-clip] [corner] [bayes] [bayes-hop] [yuv]

CLIPS holds the folders colour/ and quality/ that the files in experiments/ name. V-BM3D needs
`pip install vapoursynth vapoursynth-bm3d`; without it, its column is left out.
"""

import argparse
import sys
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import vidfilt
from vidfilt.pipeline.reader import Place
from vidfilt.tools.compare import runner
from vidfilt.tools.compare.chains import Chain, document
from vidfilt.tools.compare.experiment import Experiment

FOLDER = Path(__file__).with_name("experiments")
COLUMNS = {
    "pphcs": ["psnr"],
    "yuv": ["psnr_y", "psnr_u"],
    "whole-clip": ["psnr"],
    "corner": ["sigma_found", "sigma_left"],
    "bayes": ["psnr", "r_mae_ifd"],
    "bayes-hop": ["psnr"],
}
# The plugin's sigma is on a scale of its own. These multiples of the true level did best on other crops.
PEER_FACTORS = {"pphcs": 1.1, "bayes": 1.5}
RADIUS = 4


class Vbm3d(vidfilt.Stage):
    """Both passes of VapourSynth's V-BM3D, on a grey or RGB clip held in memory."""

    sigma: float

    def apply(self, clip: vidfilt.Clip, job: vidfilt.Job) -> vidfilt.Clip:
        return vidfilt.Clip(clip.format, self._frames(clip, job.threads))

    def _frames(self, clip, threads):
        import vapoursynth as vs

        core, frames, rgb = vs.core, list(clip), clip.format.family == "rgb"
        core.num_threads = threads

        def fill(n, f):
            filled = f.copy()
            for number, plane in enumerate(frames[n].planes):
                np.asarray(filled[number])[:] = plane / 255
            return filled

        size = {"width": clip.format.width, "height": clip.format.height, "length": len(frames)}
        blank = core.std.BlankClip(format=vs.RGBS if rgb else vs.GRAYS, **size)
        noisy = core.std.ModifyFrame(blank, blank, fill)
        settings = {"profile": "np", "sigma": [self.sigma] * 3, "radius": RADIUS}
        if rgb:
            noisy, settings["matrix"] = core.bm3d.RGB2OPP(noisy, 1), 100
        basic = core.bm3d.VAggregate(core.bm3d.VBasic(noisy, **settings), RADIUS, 1)
        final = core.bm3d.VAggregate(core.bm3d.VFinal(noisy, basic, **settings), RADIUS, 1)
        for frame, result in zip(frames, (core.bm3d.OPP2RGB(final, 1) if rgb else final).frames(), strict=True):
            yield frame.with_planes(255 * np.asarray(result[number]) for number in range(len(frame.planes)))


def with_peer(experiment, factor):
    place, sigma = Place("V-BM3D"), factor * experiment.clips[0].recipe["sigma"]
    peer = Chain("V-BM3D", document(["decode", {"vbm3d": {"sigma": sigma}}], place), place)
    return replace(experiment, chains=[*experiment.chains, peer])


def markdown(results, column):
    def cell(row):
        if not (score := row.scores.get(column)):
            return "failed" if row.error else "-"
        return f"{score.total:.2f}" + ("" if score.middle is None else f" ({score.middle:.2f})")

    names = [row.name for row in results.tables[-1].rows]
    rows = [["clip", *names], ["---"] * (1 + len(names))]
    rows += [[table.name, *map(cell, table.rows)] for table in results.tables]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("clips", type=Path)
    parser.add_argument("experiments", nargs="*", help="By default, all.")
    parser.add_argument("--threads", type=int)
    arguments = parser.parse_args()
    if unknown := set(arguments.experiments) - set(COLUMNS):
        parser.error(f"there is no experiment '{unknown.pop()}'. Choose from: {', '.join(COLUMNS)}.")
    registry = vidfilt.load_registry()
    registry.add(Vbm3d)
    if not (peer := find_spec("vapoursynth")):
        print("VapourSynth is not installed, so V-BM3D is left out.", file=sys.stderr)
    failed = False
    for name in arguments.experiments or COLUMNS:
        experiment = Experiment.of(str(FOLDER / f"{name}.yaml"), [], {}, registry, arguments.clips)
        if peer and name in PEER_FACTORS:
            experiment = with_peer(experiment, PEER_FACTORS[name])
        results = runner.run(experiment, registry, threads=arguments.threads)
        failed |= results.failed
        print(f"## {experiment.description}\n")
        for column in COLUMNS[name]:
            middle = f", and in brackets without {results.margin} frames at each end" if results.margin else ""
            print(f"{column}{middle}:\n\n{markdown(results, column)}\n", flush=True)
    sys.exit(failed)


if __name__ == "__main__":
    main()
