"""The refiner's layers."""

from pathlib import Path

import torch
from torch import Tensor, nn
from torch.nn import functional

from vidfilt_refine.maps import COUNT, FINE, OUTPUTS

# For each output of each fine map, the row of the last layer that gives its share: one for luma, and one for chroma.
SHARES = torch.tensor([OUTPUTS + 2 * number + (output >= 4) for number in range(FINE) for output in range(OUTPUTS)])


class Residual(nn.Sequential):
    def __init__(self, width: int, *sizes: int) -> None:
        super().__init__(*(nn.Conv2d(width, width, size, padding=size // 2) for size in sizes))
        for layer in self:
            layer.weight.data /= 2

    def forward(self, x: Tensor) -> Tensor:
        for layer in self:
            x = x + layer(functional.relu(x))
        return x


class Refiner(nn.Module):
    """A U-Net at a half, a quarter and an eighth of the size.

    Its answer is a correction, plus a share of each fine map. It sets those shares place by place, so the detail in
    the maps need not pass through its narrow layers. `blended` adds them up.
    """

    def __init__(self, widths: tuple[int, int, int] = (16, 32, 48)) -> None:
        super().__init__()
        a, b, c = widths
        self.head, self.tail = nn.Conv2d(COUNT, a, 1), nn.Conv2d(a, OUTPUTS + 2 * FINE, 1)
        self.down = nn.ModuleList([nn.Conv2d(a, b, 2, 2), nn.Conv2d(b, c, 2, 2)])
        self.up = nn.ModuleList([nn.Conv2d(c, b, 1), nn.Conv2d(b, a, 1)])
        self.before = nn.ModuleList([Residual(a, 3), Residual(b, 3)])
        self.bottom = Residual(c, 3, 3, 3)
        self.after = nn.ModuleList([Residual(b, 3), Residual(a, 3)])
        nn.init.zeros_(self.tail.weight)
        nn.init.zeros_(self.tail.bias)

    def forward(self, maps: Tensor) -> Tensor:
        x, skips = self.head(maps), []
        for block, down in zip(self.before, self.down, strict=True):
            skips.append(block(x))
            x = down(skips[-1])
        x = self.bottom(x)
        for block, up in zip(self.after, self.up, strict=True):
            x = block(skips.pop() + functional.interpolate(up(x), scale_factor=2.0))
        return functional.conv2d(x, 0.2 * self.tail.weight, 0.2 * self.tail.bias)


def blended(answer: Tensor, maps: Tensor) -> Tensor:
    """The change to each output. It is no part of the model, because `loops.blend` does it in a quarter of the time."""
    parts = answer[:, SHARES] * maps[:, : len(SHARES)]
    return answer[:, :OUTPUTS] + parts.unflatten(1, (FINE, OUTPUTS)).sum(1)


def export(net: Refiner, path: Path) -> None:
    sizes = {2: "rows", 3: "columns"}
    names = {"input_names": ["maps"], "output_names": ["answer"], "dynamic_axes": {"maps": sizes, "answer": sizes}}
    torch.onnx.export(net, (torch.zeros(1, COUNT, 16, 16),), path, opset_version=17, dynamo=False, **names)
