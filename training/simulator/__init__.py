"""Makes noisy footage, and its truth, from still pictures.

A scene (`scenes`, `graphics`) gets weather (`weather`) and is edited (`editing`). A camera (`cameras`) adds noise at a
gain that can vary (`gain`), and a codec (`codecs`) stores it. Each step is drawn from a table of chances, so a new
kind is one function and one row.
"""

from training.simulator.footage import Footage, simulate
from training.simulator.pictures import Pictures

__all__ = ["Footage", "Pictures", "simulate"]
