"""Works out what a model takes and gives, and calls it on one tile."""

import math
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
        if not any(len(each.shape) in (4, 5) for each in model.inputs):
            raise self._misfit("vidfilt needs a picture of 4 axes, or of 5 with time")
        self.picture, *others = sorted(model.inputs, key=_rank_as_picture)
        if len(others) > noise:
            raise self._misfit("vidfilt can fill one picture and, if `noise` is set, one level of noise")
        if kinds := [each.kind for each in model.inputs if each.kind not in KINDS]:
            raise self._misfit(f"vidfilt gives floats, and not {kinds[0]}")
        self.level, self.noise_channel = others[0] if others else None, noise and not others

        self.axes = _axes(self.picture.shape, frames)
        sizes = dict(zip(self.axes, self.picture.shape, strict=True))
        if sizes["n"] not in (1, None):
            raise self._misfit("vidfilt gives one tile at a time")
        self.channels, spare = channels or 3, 0
        if sizes["c"]:
            self.channels, spare = divmod(sizes["c"] - self.noise_channel, 1 if "t" in sizes else frames)
        if spare or self.channels not in ((channels,) if channels else (1, 3)) or sizes.get("t") not in (frames, None):
            raise self._misfit(
                f"that is not {frames} frame{'s' * (frames > 1)} of {channels or '1 or 3'} channels"
                f"{' and the noise' * self.noise_channel}. Set `frames`, `noise` and `colour` to what it was made for"
            )
        self.size = sizes["y"], sizes["x"]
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
        return int(scale)

    def _answer(self, pixels: Plane, sigmas: Plane | None) -> Plane:
        if "t" not in self.axes:
            pixels = pixels.reshape(1, -1, *pixels.shape[2:])
        inputs: dict[str, NDArray[Any]] = {}
        if sigmas is not None and self.noise_channel:
            pixels = np.concatenate([pixels, np.broadcast_to(sigmas, (len(pixels), 1, *sigmas.shape))], axis=1)
        elif sigmas is not None and self.level:
            inputs[self.level.name] = self._levels(sigmas, self.level.shape).astype(KINDS[self.level.kind])
        laid_out = np.einsum(f"ntcyx->{self.axes}", pixels[None])
        inputs[self.picture.name] = np.ascontiguousarray(laid_out, KINDS[self.picture.kind])

        result = np.asarray(self.model(**inputs)[0])
        axes = self.axes if result.ndim == len(self.axes) else self.axes.replace("t", "")
        if result.ndim == len(axes) and result.dtype.kind == "f" and len(result) == 1:
            pictures = np.einsum(f"{axes}->{'n' + 't' * ('t' in axes) + 'cyx'}", result)
            pictures = pictures.reshape(-1, *pictures.shape[-2:])
            if len(pictures) in (self.channels, self.channels * self.frames):
                first = (len(pictures) - self.channels) // 2  # of the middle frame
                return np.asarray(pictures[first : first + self.channels], np.float32)
        raise self._misfit(f"it gave {result.dtype} of {result.shape}, which is no picture of {self.channels} channels")

    def _levels(self, sigmas: Plane, sizes: Sequence[int | None]) -> Plane:
        """A map if the input has room for one, and else one number."""
        shape, last = [size or 1 for size in sizes], len(sizes) > 3 and self.axes.endswith("c")
        place = slice(-3, -1) if last else slice(-2, None)
        if len(sizes) < 3 or 1 in sizes[place]:
            return np.full(shape, np.sqrt(np.square(sigmas).mean()), np.float32)
        shape[place] = sigmas.shape
        return np.broadcast_to(sigmas[..., None] if last else sigmas, shape)

    def _misfit(self, reason: str) -> VidfiltError:
        shapes = (f"{each.name} [{', '.join(str(size or 'any') for size in each.shape)}]" for each in self.model.inputs)
        return VidfiltError(f"the model {self.model.path} takes {' and '.join(shapes) or 'nothing'}: {reason}.")


def _axes(shape: Sequence[int | None], frames: int) -> str:
    """A letter for each axis: n for the batch, t, c, y and x. Channels are fewer than pixels, and mostly fixed."""
    if shape[-1] and shape[-1] <= 4 * frames + 1 and shape[-1] < (shape[-3] or math.inf):
        return "ntyxc" if len(shape) == 5 else "nyxc"
    if len(shape) == 4:
        return "ncyx"
    return "nctyx" if shape[1] not in (frames, None) and shape[2] in (frames, None) else "ntcyx"


def _rank_as_picture(tensor: Any) -> tuple[bool, bool, int]:
    """Of two inputs, the picture has enough axes, no name that speaks of noise's level, and more numbers."""
    level = any(word in tensor.name.lower() for word in ("sigma", "level", "map"))
    return len(tensor.shape) not in (4, 5), level, -math.prod(size or TRIAL for size in tensor.shape[1:])
