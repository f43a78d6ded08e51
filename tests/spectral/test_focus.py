"""A synthesis that is told which part of it will be looked at."""

import numpy as np
import pytest

from footage import clip_of, noisy, run
from vidfilt import BlockMeans, Spectrum, Transform
from vidfilt.spectral.focus import Focus
from vidfilt.spectral.spectrum import focused
from vidfilt.testing import moving_scene


@pytest.mark.parametrize("with_means", [True, False])
def test_what_is_in_focus_keeps_its_bits_and_the_rest_is_left_out(with_means):
    frames = [f.with_planes(noisy(p, 10, f.index) for p in f.planes) for f in moving_scene(160, 112, 28, pan=3)]
    frames = run(["estimate_motion"], frames)
    transform = Transform(lambda size: np.sin(np.pi * (np.arange(size) + 0.5) / size), hop=9, time_hop=4)
    whole = list(Spectrum(clip_of(frames), transform).synthesise(with_means))
    focus = Focus(range(2, 4), (33, 21, 40, 31))
    part = list(focused(Spectrum(clip_of(frames), transform), focus).synthesise(with_means))

    def pixels(frame):
        planes = [*frame.planes, *(() if with_means else frame.note(BlockMeans).planes)]
        return [p[21:52, 33:73] if p.shape[1] == 160 else p[10:26, 16:37] for p in planes]

    for index in focus.frames:
        assert all(map(np.array_equal, pixels(part[index]), pixels(whole[index])))
        assert np.abs(part[index].planes[0][80:, 110:]).max() < 1e-3
    assert len(part) == 28
    assert np.array_equal(part[20].planes[0], frames[20].planes[0])
