"""Train the gauge: python -m training.gauge.train FOLDER STEPS MODEL

It goes on from FOLDER/state.pt if that exists. The first file of examples is only scored, and never trained on.
"""

import argparse
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from training.gauge.network import Gauge
from training.optimiser import Muon
from vidfilt_noise.gauge.reading import SOFTNESS

Examples = dict[str, Tensor]
BATCHES = {"luma": 14, "chroma": 16}
SCORED_BANDS = 24  # drawn anew at each step, as all of them would cost more than the network
HARM = 1.25  # the weight of reading too much, against too little


def load(paths: list[Path], kind: str) -> Examples:
    files = [np.load(path) for path in paths]
    names = "features", "bands", "factors", "known"
    return {name: torch.from_numpy(np.concatenate([file[f"{kind} {name}"] for file in files])) for name in names}


def losses(net: Gauge, batch: Examples, bands: Tensor) -> tuple[Tensor, Tensor]:
    """The error in log sigma, and how badly the doubt foretells it."""
    level, doubt, shape = net(batch["features"].float())
    found = torch.exp(((level[..., None] + shape[:, None, None, bands]) / 2).clamp(max=8))
    true = (batch["factors"][..., None] * batch["bands"][:, None, None, bands]).sqrt()
    errors = torch.log((found + SOFTNESS) / (true + SOFTNESS))
    known = batch["known"][:, None, None, bands].float()
    known = known / known.sum(-1, keepdim=True).clamp(min=1)
    error = (torch.maximum(HARM * errors, -errors) * known).sum(-1)
    bias = (errors.detach() * known).sum(-1).abs() + 0.01
    # Where noise is easy to measure, it must be measured exactly: the logarithm keeps those cases in view.
    return (error + 0.2 * torch.log(error.mean((1, 2), keepdim=True) + 0.05)).mean(), (
        bias / doubt.exp() + doubt
    ).mean()


def export(net: Gauge, example: Tensor, path: Path) -> None:
    grid = {1: "rows", 2: "columns"}
    names = {"input_names": ["features"], "output_names": ["level", "doubt", "shape"]}
    axes = {"features": grid, "level": grid, "doubt": grid}
    torch.onnx.export(net, (example,), path, dynamic_axes=axes, opset_version=17, dynamo=False, **names)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, kind in ("folder", Path), ("steps", int), ("model", Path):
        parser.add_argument(name, type=kind)
    given = parser.parse_args()
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(0)
    paths = sorted(given.folder.glob("*.npz"), key=lambda path: int(path.stem))
    held_out, examples = ({kind: load(part, kind) for kind in BATCHES} for part in (paths[:1], paths[1:]))
    sample = held_out["luma"]["features"][:1].float()
    net = Gauge(sample.shape[-1])
    optimiser = Muon(net, [net.tail, net.shape_tail, *(ballot.vote for ballot in net.ballots)], 0.008)
    state, first = given.folder / "state.pt", 0
    if state.exists():
        saved = torch.load(state)
        net.load_state_dict(saved["net"])
        optimiser.load_state_dict(saved["optimiser"])
        first = saved["step"]
    every_band = torch.arange(held_out["luma"]["bands"].shape[1])

    for step in range(first + 1, given.steps + 1):
        torch.manual_seed(step)
        loss = 0
        for kind, count in BATCHES.items():
            chosen = torch.randint(len(examples[kind]["bands"]), (count,))
            batch = {name: values[chosen] for name, values in examples[kind].items()}
            error, doubt = losses(net, batch, torch.randperm(len(every_band))[:SCORED_BANDS])
            loss += (error + 0.03 * doubt) * (1 if kind == "luma" else 0.6)
        optimiser.step(loss, step / given.steps)
        if step % 1000 == 0 or step == given.steps:
            with torch.no_grad():
                seen = {name: values[:220] for name, values in examples["luma"].items()}
                scores = [losses(net, each, every_band)[0].item() for each in (seen, *held_out.values())]
            print(f"step {step}: trained on, held-out luma and chroma", *(f"{s:.3f}" for s in scores), flush=True)
            torch.save({"net": net.state_dict(), "optimiser": optimiser.state_dict(), "step": step}, state)
    export(net, sample, given.model)


if __name__ == "__main__":
    main()
