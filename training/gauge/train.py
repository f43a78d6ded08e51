"""Train the gauge: python -m training.gauge.train FOLDER STEPS MODEL

It goes on from FOLDER/state.pt if that exists. The first two files of examples are only scored, and never trained on.
"""

import argparse
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from training.gauge.network import Gauge
from training.optimiser import Muon
from vidfilt_noise.gauge.reading import HINTS, SOFTNESS

Examples = dict[str, Tensor]
BATCH = 16
JITTER = 0.006
SCORED_BANDS = 24  # drawn anew at each step, as all of them would cost more than the network


def load(paths: list[Path], kind: str) -> Examples:
    files = [np.load(path) for path in paths]
    names = "features", "bands", "factors", "known"
    return {name: torch.from_numpy(np.concatenate([file[f"{kind} {name}"] for file in files])) for name in names}


def turned(batch: Examples) -> Examples:
    """Mirrored at random: the features of a site do not tell left from right."""
    axes = [axis for axis in (1, 2) if torch.rand(1) < 0.5]
    features = batch["features"].float().flip(axes)
    # A little jitter keeps the network from knowing a clip by its exact figures.
    features += JITTER * torch.randn(len(features), 1, 1, features.shape[-1])
    return batch | {"features": features, "factors": batch["factors"].flip(axes)}


def plane_loss(reading: tuple[Tensor, Tensor, Tensor], batch: Examples, bands: Tensor) -> Tensor:
    level, doubt, shape = reading
    logs = ((level[..., None] + shape[:, None, None, bands]) / 2).clamp(max=8)
    true = (batch["factors"][..., None] * batch["bands"][:, None, None, bands]).sqrt()
    errors = torch.log((logs.exp() + SOFTNESS) / (true + SOFTNESS))
    known = batch["known"][:, None, None, bands].float()
    known = known / known.sum(-1, keepdim=True).clamp(min=1)
    # Alone, the softened error has no slope near 0, and a reading that fell there would stay.
    lifts = functional.relu(torch.log(true.clamp(0.05, SOFTNESS)) - logs)
    error = ((errors.abs() + 0.15 * lifts) * known).sum((1, 2, 3)) / level[0].numel()
    bias = (errors.detach() * known).sum(-1).abs() + 0.01
    # Where noise is easy to measure, it must be measured exactly: the logarithm keeps those cases in view.
    return (error + 0.2 * torch.log(error + 0.05)).mean() + 0.03 * (bias / doubt.exp() + doubt).mean()


def losses(net: Gauge, luma: Examples, chroma: Examples, chosen: Tensor, bands: Tensor) -> tuple[Tensor, Tensor]:
    """Of the chosen clips' luma, and of one of the two chroma planes of each."""
    hints, result = torch.zeros(len(chosen), HINTS), []
    for examples, rows in (luma, chosen), (chroma, 2 * chosen + torch.randint(2, chosen.shape)):
        batch = turned({name: values[rows] for name, values in examples.items()})
        *reading, hints = net(batch["features"], hints)
        result.append(plane_loss(reading, batch, bands))
    return tuple(result)


def export(net: Gauge, example: Tensor, path: Path) -> None:
    grid = {1: "rows", 2: "columns"}
    names = {"input_names": ["features", "hints"], "output_names": ["level", "doubt", "shape", "said"]}
    axes = {"features": grid, "level": grid, "doubt": grid}
    torch.onnx.export(
        net, (example, torch.zeros(1, HINTS)), path, dynamic_axes=axes, opset_version=17, dynamo=False, **names
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, kind in ("folder", Path), ("steps", int), ("model", Path):
        parser.add_argument(name, type=kind)
    given = parser.parse_args()
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(0)
    paths = sorted(given.folder.glob("*.npz"), key=lambda path: int(path.stem))
    held_out, examples = ([load(part, kind) for kind in ("luma", "chroma")] for part in (paths[:2], paths[2:]))
    sample = held_out[0]["features"][:1].float()
    net = Gauge(sample.shape[-1])
    optimiser = Muon(
        net, [net.tail, net.shape_tail, net.hear, net.hint, *(ballot.vote for ballot in net.ballots)], 0.008
    )
    state, first = given.folder / "state.pt", 0
    if state.exists():
        saved = torch.load(state)
        net.load_state_dict(saved["net"])
        optimiser.load_state_dict(saved["optimiser"])
        first = saved["step"]
    every_band = torch.arange(held_out[0]["bands"].shape[1])

    for step in range(first + 1, given.steps + 1):
        torch.manual_seed(step)
        chosen = torch.randint(len(examples[0]["bands"]), (BATCH,))
        luma, chroma = losses(net, *examples, chosen, torch.randperm(len(every_band))[:SCORED_BANDS])
        optimiser.step(luma + 0.5 * chroma, step / given.steps)
        if step % 2000 == 0 or step == given.steps:
            with torch.no_grad():
                rows = torch.arange(len(held_out[0]["bands"]))
                scores = [
                    score.item() for each in (examples, held_out) for score in losses(net, *each, rows, every_band)
                ]
            print(f"step {step}: luma and chroma, trained on and held out", *(f"{s:.3f}" for s in scores), flush=True)
            torch.save({"net": net.state_dict(), "optimiser": optimiser.state_dict(), "step": step}, state)
    export(net, sample, given.model)


if __name__ == "__main__":
    main()
