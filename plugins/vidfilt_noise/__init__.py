"""Measuring noise, and making it."""

from vidfilt import Registry, hookimpl
from vidfilt_noise.blotches import CoarseShrink
from vidfilt_noise.colour import OpponentColour, RestoreColour
from vidfilt_noise.corner import corner_estimate
from vidfilt_noise.gauge.reading import gauge_estimate
from vidfilt_noise.grain import KeepGrain
from vidfilt_noise.spectrum import spectrum_estimate
from vidfilt_noise.stage import EstimateNoise, noise_in_words
from vidfilt_noise.synthetic import AddNoise


@hookimpl
def vidfilt_register(registry: Registry) -> None:
    registry.add_wording("noise", noise_in_words)
    registry.add(EstimateNoise, AddNoise, CoarseShrink, KeepGrain, OpponentColour, RestoreColour)
    registry.add_noise_estimator("gauge", gauge_estimate)
    registry.add_noise_estimator("spectrum", spectrum_estimate)
    registry.add_noise_estimator("corner", corner_estimate)
