"""The gauge's network. Each site says what it sees and how sure it is, and sure sites speak for their like."""

from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

from vidfilt_noise.gauge.features import BANDS, Place
from vidfilt_noise.gauge.reading import HINTS

WIDTH, HEADS, VALUES, SHADES = 64, 4, 4, 8


def _layers(*widths: int) -> nn.Sequential:
    steps = [each for a, b in pairwise(widths) for each in (nn.Linear(a, b), nn.ReLU())]
    return nn.Sequential(*steps[:-1])


def _sureness(logits: Tensor) -> Tensor:
    return torch.exp(7 * torch.tanh(logits / 7))


def _box(votes: Tensor, size: int) -> Tensor:
    pooled = functional.avg_pool2d(votes.permute(0, 3, 1, 2), size, 1, size // 2, count_include_pad=False)
    return pooled.permute(0, 2, 3, 1)


class Ballot(nn.Module):
    """Tells each site how the sites near it, far round it, of its brightness, and everywhere have voted."""

    def __init__(self) -> None:
        super().__init__()
        self.vote = nn.Linear(WIDTH, HEADS * (VALUES + 1))
        self.decide = _layers(WIDTH + 4 * HEADS * (VALUES + 1), WIDTH, WIDTH)

    def forward(self, sites: Tensor, shades: Tensor) -> Tensor:
        values, logits = self.vote(sites).split([HEADS * VALUES, HEADS], -1)
        weights = _sureness(logits)
        votes = torch.cat([values * weights.repeat(1, 1, 1, VALUES), weights], -1)
        near = _box(votes, 3)
        by_shade = shades.transpose(1, 2) @ votes.flatten(1, 2) / (shades.sum(1)[..., None] + 1e-3)
        pools = near, _box(near, 5), (shades @ by_shade).reshape(votes.shape), votes.mean((1, 2), keepdim=True)
        heard = [sites]
        for pool in pools:
            totals, weights = pool.split([HEADS * VALUES, HEADS], -1)
            result = torch.cat([totals / weights.repeat(1, 1, 1, VALUES), weights.log() / 4], -1)
            heard.append(result.expand_as(votes))
        return sites + self.decide(torch.cat(heard, -1))


class Gauge(nn.Module):
    """From [clip, row, column, feature] to logarithms: each site's level and doubt, and the bands' common shape.

    Colour noise is hard to tell from colour, so the luma's reading also gives hints, which chroma's takes in.
    """

    def __init__(self, features: int) -> None:
        super().__init__()
        self.head = nn.Linear(features, WIDTH)
        self.hear = nn.Linear(HINTS, WIDTH)
        self.hint = nn.Linear(2 * WIDTH, HINTS - 1)
        self.look = _layers(WIDTH, WIDTH, WIDTH)
        self.ballots = nn.ModuleList([Ballot(), Ballot()])
        self.tail = nn.Linear(WIDTH, 4)
        self.shape = _layers(2 * (BANDS + WIDTH), 2 * WIDTH, 2 * WIDTH)
        self.shape_tail = nn.Linear(2 * WIDTH, BANDS)

    def forward(self, features: Tensor, hints: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        brightness = features[..., int(Place.BRIGHTNESS), None].flatten(1, 2).clamp(-1, 1)
        shades = torch.exp(-torch.square((brightness - torch.linspace(-1, 1, SHADES)) * SHADES / 2))
        shades = shades / shades.sum(-1, keepdim=True)
        sites = self.head(features) + self.hear(hints)[:, None, None]
        sites = sites + self.look(sites.relu())
        for ballot in self.ballots:
            sites = ballot(sites, shades)
        level, doubt, logits = self.tail(sites).split([1, 1, 2], -1)
        # The shape is read from the spectra of the surest sites, each against its own level.
        seen = torch.cat([features[..., :BANDS] - level, sites], -1).flatten(1, 2)
        weights = _sureness(logits).flatten(1, 2).transpose(1, 2)
        spectra = (weights @ seen / weights.sum(-1, keepdim=True)).flatten(1)
        whole = self.shape(spectra).relu()
        said = torch.cat([level.detach().mean((1, 2)), self.hint(whole).tanh()], -1)
        return 4 * level[..., 0] + 2, doubt[..., 0] - 2, 2 * self.shape_tail(whole), said
