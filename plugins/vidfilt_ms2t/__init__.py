"""The mean-separation-type short-time DFT, and its shrinkage rules."""

from vidfilt import Registry, hookimpl
from vidfilt_ms2t.bayes import BayesShrink
from vidfilt_ms2t.shrinkage import NeighbourhoodShrink, PphcsShrink, hard_shrink
from vidfilt_ms2t.transform import MeanCompensation, Ms2tAnalysis, Ms2tSynthesis
from vidfilt_ms2t.whole_clip import WholeClipShrink
from vidfilt_ms2t.windows import WINDOWS


@hookimpl
def vidfilt_register(registry: Registry) -> None:
    registry.add(Ms2tAnalysis, Ms2tSynthesis, MeanCompensation)
    registry.add(hard_shrink, NeighbourhoodShrink, PphcsShrink, BayesShrink, WholeClipShrink)
    for window in WINDOWS:
        registry.add_window(window.__name__, window)
