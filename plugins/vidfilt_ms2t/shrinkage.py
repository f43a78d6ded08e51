"""Rules that compare a coefficient with the noise."""

from typing import Annotated

from pydantic import Field

from vidfilt import Blocks, Gain, NoiseProfile, PipelineError, Spectrum, Stage, shrink_rule

Threshold = Annotated[float, Field(ge=0, le=1000, description="In units of the noise's mean power.")]
REDUNDANT_COLOURS = ((1, 1, 1), (1, -1, 0), (0, 1, -1), (-1, 0, 1))


@shrink_rule
def hard_shrink(power: float, noise: float, threshold: Threshold = 5.5) -> float:
    """Keep the coefficients whose power is above a threshold, and drop the rest."""
    return 1.0 if power > threshold * noise else 0.0


@shrink_rule
def neighbourhood_shrink(
    power: float,
    noise: float,
    around: float,
    threshold: Threshold = 3.7,
    own_share: Annotated[float, Field(ge=0, le=1, description="A coefficient's weight against its neighbours'.")] = 0.3,
) -> float:
    """Fade out coefficients that are weak together with their neighbours. Detail comes in clusters; noise does not."""
    ratio = threshold * noise / (own_share * power + (1.0 - own_share) * around)
    squared = ratio * ratio
    return 1.0 / (1.0 + squared * squared)


def hard_magnitude(power: float, noise: float, threshold: float) -> float:
    return 1.0 if power > threshold * threshold * noise else 0.0


class PphcsShrink(Stage):
    """Phase-preserving hard colour shrinkage of RGB (Komatsu, Tyon and Saito, eq. 14 to 16).

    It thresholds the sum of the three channels, and each difference of two.
    """

    needs = (NoiseProfile,)

    sum_threshold: float = Field(2.3, ge=0, le=100, description="For R + G + B, in units of its noise's magnitude.")
    difference_threshold: float = Field(2.7, ge=0, le=100, description="The same for R - G, G - B and B - R.")

    def apply(self, spectrum: Spectrum) -> Spectrum:
        if spectrum.format.family != "rgb":
            raise PipelineError(
                f"pphcs_shrink works on RGB, and this clip is {spectrum.format}. "
                "Put 'convert_colour: {to: rgb}' before estimate_noise."
            )

        def gain(blocks: Blocks) -> Gain:
            return Gain(
                hard_magnitude, {"threshold": self.difference_threshold if blocks.plane else self.sum_threshold}
            )

        # The DFT is linear, so mixing the pixels is the same as mixing the coefficients.
        return spectrum.mixed(REDUNDANT_COLOURS).shrink(gain)
