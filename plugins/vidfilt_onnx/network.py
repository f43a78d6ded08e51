"""Works out what a model takes and gives, and calls it on one tile."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vidfilt import Model, Plane, VidfiltError

KINDS = {"tensor(float)": np.float32, "tensor(float16)": np.float16, "tensor(double)": np.float64}
TRIAL = 64  # pixels along each side of the tile that shows the scale


class Network:
    """A model whose first picture-like input takes `frames` frames, and whose first output is the result.

    A level of noise goes to its other input or, if it has only one, to a last channel.
    """

    def __init__(self, model: Model, frames: int, noise: bool, channels: int | None, multiple: int) -> None:
        self.model, self.frames = model, frames
        self.picture, *others = sorted(model.inputs, key=_rank_as_picture) or [None]
        if self.picture is None or len(self.picture.shape) not in (4, 5):
            raise self._misfit("vidfilt needs a picture of 4 axes, or of 5 with time")
        if len(others) > noise:
            raise self._misfit("vidfilt can fill one picture and, if `noise` is set, one level of noise")
        if kinds := [each.kind for each in model.inputs if each.kind not in KINDS]:
            raise self._misfit(f"vidfilt gives floats, and not {kinds[0]}")
        self.level, shape = others[0] if others else None, self.picture.shape
        self.noise_channel = noise and not others
        self.timed = len(shape) == 5
        # Channels are fewer than pixels, and nearly always fixed.
        self.channels_last = (shape[-1] or np.inf) < (shape[-3] or np.inf) and (shape[-1] or 0) <= 4 * frames + 1
        self.size = shape[-3:-1] if self.channels_last else shape[-2:]
        self.channels_first = (
            self.timed and not self.channels_last and shape[2] in (frames, None) and shape[1] != frames
        )
        self.channels_first &= shape[1] is not None
        depth = shape[-1] if self.channels_last else shape[1] if self.channels_first else shape[-3]
        stacked = 1 if self.timed else frames
        self.channels, spare = divmod(depth - self.noise_channel, stacked) if depth else (channels or 3, 0)
        time = shape[2 if self.channels_first else 1] if self.timed else None
        if shape[0] not in (1, None):
            raise self._misfit("vidfilt gives one tile at a time")
        if spare or self.channels not in ((channels,) if channels else (1, 3)) or time not in (frames, None):
            raise self._misfit(
                f"that is not {frames} frame{'s' * (frames > 1)} of {channels or '1 or 3'} channels"
                f"{' and the noise' * self.noise_channel}. Set `frames`, `noise` and `colour` to what it was made for"
            )
        self.scale = self._tried_scale([size or TRIAL + -TRIAL % multiple for size in self.size])

    def __call__(self, pixels: Plane, sigmas: Plane | None) -> Plane:
        """From [frame, channel, y, x] to [channel, y, x]."""
        result = self._answer(pixels, sigmas)
        if result.shape[1:] != (wanted := tuple(self.scale * size for size in pixels.shape[2:])):
            raise self._misfit(f"for a tile of {pixels.shape[2:]} it gave {result.shape[1:]}, and not {wanted}")
        if not np.isfinite(result).all():
            raise VidfiltError(
                f"the model {self.model.path} gave NaN or infinity. Check that `peak` and `noise` are what it expects."
            )
        return result

    def _tried_scale(self, size: Sequence[int]) -> int:
        grey = np.full((self.frames, self.channels, *size), 0.5, np.float32)
        given = self._answer(grey, grey[0, 0] / 10).shape[1:]
        scale = given[0] // size[0]
        if not scale or given != (scale * size[0], scale * size[1]):
            raise self._misfit(f"for a tile of {tuple(size)} it gave {given}, which is no whole multiple of that")
        return scale

    def _answer(self, pixels: Plane, sigmas: Plane | None) -> Plane:
        assert self.picture
        if not self.timed:
            pixels = pixels.reshape(1, -1, *pixels.shape[2:])
        inputs: dict[str, NDArray[Any]] = {}
        if sigmas is not None and self.noise_channel:
            pixels = np.concatenate([pixels, np.broadcast_to(sigmas, (len(pixels), 1, *sigmas.shape))], axis=1)
        elif sigmas is not None and self.level:
            inputs[self.level.name] = self._levels(sigmas).astype(KINDS[self.level.kind])
        pixels = np.moveaxis(pixels, 1, -1 if self.channels_last else 0 if self.channels_first else 1)
        inputs[self.picture.name] = np.ascontiguousarray(
            pixels[None] if self.timed else pixels, KINDS[self.picture.kind]
        )

        result = np.asarray(self.model(**inputs)[0])
        if result.ndim in (4, 5) and result.dtype.kind == "f" and len(result) == 1:
            pictures = np.moveaxis(result[0], -1, -3) if self.channels_last else result[0]
            pictures = pictures.swapaxes(0, 1) if self.channels_first and result.ndim == 5 else pictures
            pictures = pictures.reshape(-1, *pictures.shape[-2:])
            if len(pictures) in (self.channels, self.channels * self.frames):
                first = (len(pictures) - self.channels) // 2  # of the middle frame
                return np.asarray(pictures[first : first + self.channels], np.float32)
        raise self._misfit(f"it gave {result.dtype} of {result.shape}, which is no picture of {self.channels} channels")

    def _levels(self, sigmas: Plane) -> Plane:
        """A map if the input has room for one, and else one number."""
        assert self.level
        shape, rank = list(self.level.shape), len(self.level.shape)
        place = slice(rank - 3, rank - 1) if self.channels_last and rank > 3 else slice(rank - 2, rank)
        if rank < 3 or 1 in shape[place]:
            return np.full([size or 1 for size in shape], np.sqrt(np.square(sigmas).mean()), np.float32)
        shape[place] = sigmas.shape
        return np.broadcast_to(sigmas[..., None] if place.stop < rank else sigmas, [size or 1 for size in shape])

    def _misfit(self, reason: str) -> VidfiltError:
        shapes = (f"{each.name} [{', '.join(str(size or 'any') for size in each.shape)}]" for each in self.model.inputs)
        return VidfiltError(f"the model {self.model.path} takes {' and '.join(shapes) or 'nothing'}: {reason}.")


def _rank_as_picture(tensor: Any) -> tuple[bool, bool, int]:
    """Of two inputs, the picture has enough axes, no name that speaks of noise's level, and more numbers."""
    level = any(word in tensor.name.lower() for word in ("sigma", "level", "map"))
    return len(tensor.shape) < 4, level, -int(np.prod([size or TRIAL for size in tensor.shape[1:]]))
