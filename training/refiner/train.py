"""Trains the refiner for least squared error, and writes the model.

    python -m training.refiner.train EXAMPLES STEPS MODEL.onnx

It keeps its state in EXAMPLES, and carries on from there. Every 25th scene is held back, and scored.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from training.optimiser import Muon
from training.refiner.network import Refiner, blended, export
from training.simulator.chance import Pixels, Random
from vidfilt_refine.maps import COUNT, FINE, OUTPUTS

BATCH, SIDE = 16, 32
CHROMA = 0.35  # its weight against the luma's
# Each mirroring, and what it does to the four places of folded luma. Time can be mirrored too.
TURNS = (
    (lambda p: p[:, :, ::-1], [1, 0, 3, 2]),
    (lambda p: p[:, ::-1], [2, 3, 0, 1]),
    (lambda p: p.swapaxes(1, 2), [0, 2, 1, 3]),
)
FOLDED = np.array([*range(0, OUTPUTS * FINE, OUTPUTS), COUNT, COUNT + OUTPUTS])[:, None]
ADJACENT = np.arange(OUTPUTS * (FINE - 2), OUTPUTS * FINE)


def crop(random: Random, example: Pixels) -> Pixels:
    """Crops start where a codec's blocks do, and reach the picture's edges."""
    y, x = 4 * random.integers(0, (example.shape[1] - SIDE) // 4 + 1, 2)
    piece, order = example[:, y : y + SIDE, x : x + SIDE], np.arange(len(example))
    for turn, places in TURNS:
        if random.random() < 0.5:
            piece, order[FOLDED + range(4)] = turn(piece), order[FOLDED + places]
    if random.random() < 0.5:
        order[ADJACENT] = order[np.roll(ADJACENT, OUTPUTS)]
    return piece[order]


def gains(net: Refiner, batch: Pixels) -> Tensor:
    """[example, (luma, chroma)] in dB. An error far under one code value counts for little."""
    maps, unit, error = torch.from_numpy(batch).float().split([COUNT, OUTPUTS, OUTPUTS], 1)
    left = error - unit * blended(net(maps.contiguous(memory_format=torch.channels_last)), maps)
    before, after = (
        torch.stack([part.square().mean((1, 2, 3)) for part in each.split([4, 2], 1)], 1) for each in (error, left)
    )
    floor = 0.7 + 0.15 * before  # so that a few easy examples, on which the denoiser failed, do not rule
    return 10 * torch.log10((before + floor) / (after + floor))


def read(folder: Path, held_back: bool) -> list[Pixels]:
    paths = sorted(path for path in folder.glob("*.npy") if (int(path.stem) % 25 == 0) == held_back)
    return [example for path in paths for example in np.asarray(np.load(path, mmap_mode="r"))]


def train(net: Refiner, folder: Path, steps: int, model: Path, saved: Path) -> None:
    optimiser, done = Muon(net, [net.head, net.tail]), 0
    if saved.exists():
        done, weights, momenta = torch.load(saved)
        net.load_state_dict(weights)
        optimiser.load_state_dict(momenta)
    examples, tests = read(folder, False), read(folder, True)
    for step in range(done + 1, steps + 1):
        random = np.random.default_rng([3, step])
        batch = np.stack([crop(random, examples[n]) for n in random.integers(len(examples), size=BATCH)])
        luma, chroma = gains(net, batch).mean(0)
        optimiser.step(-luma - CHROMA * chroma, step / steps)
        if step % 2000 == 0 or step == steps:
            with torch.no_grad():
                scores = torch.cat([gains(net, np.array([each])) for each in tests])
            means = ", ".join(f"{each:.3f}" for each in (*scores.mean(0), scores[:, 0].median()))
            print(f"step {step}, {time.process_time():.0f} s: luma, chroma, median luma gain {means}", flush=True)
            torch.save((step, net.state_dict(), optimiser.state_dict()), saved)
            export(net, model)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for name, kind in ("examples", Path), ("steps", int), ("model", Path):
        parser.add_argument(name, type=kind)
    given = parser.parse_args()
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(0)
    net = Refiner().to(memory_format=torch.channels_last)
    train(net, given.examples, given.steps, given.model, given.examples / "state.pt")


if __name__ == "__main__":
    main()
