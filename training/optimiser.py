"""Muon for the inner layers and Adam for the rest. On a CPU's budget it learns far sooner than Adam alone."""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor, nn


class Muon:
    def __init__(self, net: nn.Module, outer: Iterable[nn.Module], rate: float = 0.004) -> None:
        plain = {id(weight) for layer in outer for weight in layer.parameters()}
        self.momenta = {w: torch.zeros_like(w) for w in net.parameters() if w.ndim > 1 and id(w) not in plain}
        self.adam = torch.optim.Adam([w for w in net.parameters() if w not in self.momenta], betas=(0.9, 0.99))
        self.net, self.rate = net, rate

    def step(self, loss: Tensor, progress: float) -> None:
        """`progress` runs from 0 to 1 over the whole training."""
        self.net.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(self.net.parameters(), 1)
        pace = min(1, 0.02 + progress * 100, (1 - progress) * 1.5)
        self.adam.param_groups[0]["lr"] = 0.002 * pace
        self.adam.step()
        for weight, momentum in self.momenta.items():
            update = _orthogonal(weight.grad.lerp(momentum.lerp_(weight.grad, 0.05), 0.95).flatten(1))
            weight.data.mul_(1 - 0.02 * self.rate * pace).sub_(update.reshape(weight.shape), alpha=self.rate * pace)

    def state_dict(self) -> dict[str, Any]:
        return {"adam": self.adam.state_dict(), "momenta": list(self.momenta.values())}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.adam.load_state_dict(state["adam"])
        self.momenta = dict(zip(self.momenta, state["momenta"], strict=True))


def _orthogonal(matrix: Tensor) -> Tensor:
    """Nearly, by Newton-Schulz steps."""
    if matrix.shape[0] > matrix.shape[1]:
        return _orthogonal(matrix.T).T
    matrix = matrix / (matrix.norm() + 1e-9)
    for _ in range(5):
        square = matrix @ matrix.T
        matrix = 3.4445 * matrix + (2.0315 * square @ square - 4.775 * square) @ matrix
    return matrix
