"""The still pictures that scenes are made of."""

from pathlib import Path

import cv2
import numpy as np

from training.simulator.chance import Pixels, Random


class Pictures:
    """Every JPEG and PNG file under a folder. Those with more detail are drawn more often."""

    def __init__(self, folder: str | Path) -> None:
        paths = sorted(path for path in Path(folder).rglob("*") if path.suffix.lower() in (".jpg", ".jpeg", ".png"))
        if not paths:
            raise FileNotFoundError(f"{folder} holds no JPEG or PNG picture.")
        self._pictures = [cv2.imread(str(path), cv2.IMREAD_COLOR_RGB) for path in paths]
        detail = np.array([np.abs(np.diff(p[::8, :, 1].astype(np.int16))).mean() + 0.5 for p in self._pictures])
        self._chances = detail / detail.sum()

    def crop(self, random: Random, size: int) -> Pixels:
        """[y, x, RGB], at most `size` wide and high, turned and graded at random."""
        picture = self._pictures[random.choice(len(self._pictures), p=self._chances)]
        top, left = (random.integers(max(1, length - size)) for length in picture.shape[:2])
        part = np.rot90(picture[top : top + size, left : left + size], random.choice([0, 0, 0, 1, 2, 3]))
        grade = 255 * np.linspace(0, 1, 256) ** random.uniform(0.7, 1.5) * random.uniform(0.6, 1.1)
        return cv2.LUT(np.ascontiguousarray(part[:, :: random.choice([1, -1])]), grade.astype(np.float32))
