"""Presents a TIFF that FFmpeg cannot read whole, such as a microscope's stack, as raw video that it can."""

import io
import logging
import math
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vidfilt.core.errors import VidfiltError
from vidfilt.media.names import Numbered
from vidfilt.media.read.refusals import check_size

_MAGIC = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_WHITE_IS_ZERO, _GREY, _RGB, _PALETTE = range(4)
_ORIENTATION, _LZW, _OLD_REDUCED = 274, 5, 2
# By the type of a sample, then by the number of channels.
_PIXEL_FORMATS = {
    "u1": ("gray", "ya8", "rgb24", "rgba"),
    "u2": ("gray16le", "ya16le", "rgb48le", "rgba64le"),
    "f4": ("grayf32le", "yaf32le", "rgbf32le", "rgbaf32le"),
}
_AXES = {"T": "times", "Z": "slices", "C": "channels"}

logging.getLogger("tifffile").addHandler(logging.NullHandler())  # damage is reported here, in one line


@dataclass(frozen=True)
class Calibration:
    """What a TIFF says of the size of its pixels and the steps between its pages."""

    resolution: tuple[float, float]
    unit: int
    imagej: dict[str, Any]
    description: bool  # it has another kind of description, such as OME's


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except VidfiltError:
        raise
    except Exception as error:  # tifffile and its codecs raise many kinds
        raise VidfiltError(f"{path} is a TIFF that is damaged, or of a kind that cannot be read: {error}.") from error


def _is_tiff(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:  # opening it as a video says what is wrong
        return file.read(4) in _MAGIC
    return False


def _pages(tiff: Any) -> list[int]:
    """Thumbnails and masks do not count. The chain of pages ends where it breaks or loops."""
    numbers, seen = [], set()
    with suppress(ValueError, IndexError, struct.error):
        for number, page in enumerate(tiff.pages):
            if page.offset in seen:
                break
            seen.add(page.offset)
            if not (page.is_reduced or page.is_mask or page.tags.valueof(255) == _OLD_REDUCED):
                numbers.append(number)
    return numbers


def is_stack(path: Path) -> bool:
    """Whether it is a TIFF of several pages, or of one that FFmpeg cannot decode."""
    if not _is_tiff(path):
        return False
    import tifffile

    with suppress(Exception), tifffile.TiffFile(path) as tiff:
        first = tiff.pages.first
        unusual = tiff.is_bigtiff or first.is_tiled or first.sampleformat != 1 or first.bitspersample > 16
        return not first.is_dng and bool(unusual or tiff.is_imagej or len(_pages(tiff)) > 1)
    return False


def check_one_page_each(numbered: Numbered) -> None:
    """Refuse numbered TIFFs of which FFmpeg would read only a part."""
    if not numbered.after.lower().endswith((".tif", ".tiff")):
        return
    for path in map(numbered.path, numbered.numbers()):
        if (pages := count_pages(path)) > 1:
            raise VidfiltError(f"{path} is a TIFF of {pages} pages, which is a video of its own. Name it alone.")


def count_pages(path: Path) -> int:
    """0 unless it is a TIFF that can be read."""
    if _is_tiff(path):
        import tifffile

        with suppress(Exception), tifffile.TiffFile(path) as tiff:
            return len(_pages(tiff))
    return 0


class Stack:
    """A file object for PyAV, whose bytes are the pages' samples. It holds one page at a time."""

    def __init__(self, path: Path) -> None:
        import tifffile

        self._path, self._place = path, 0
        self._held: tuple[int, bytes] = -1, b""
        self.notes: list[str] = []  # for the user
        with _explained(path):
            self._tiff: Any = tifffile.TiffFile(path)
            try:
                self._describe()
            except BaseException:
                self.close()
                raise

    def _describe(self) -> None:
        tiff, path = self._tiff, self._path
        self._numbers = _pages(tiff) or [0]
        self._first = first = tiff.pages[self._numbers[0]]
        check_size(first.imagewidth, first.imagelength, str(path))
        if not first.nbytes:
            raise ValueError("its first page is empty")
        imagej = tiff.imagej_metadata or {}
        self._check_axes(imagej)
        self.count, stated = len(self._numbers), int(imagej.get("images", 0))
        # Beyond 4 GB, ImageJ lists only the first page, and the samples of the rest follow it.
        self._unlisted = self.count == 1 and stated > 1 and first.is_contiguous
        if self._unlisted:
            self.count = min(stated, (tiff.filehandle.size - first.dataoffsets[0]) // first.nbytes)
        if self.count < stated or (not self._unlisted and self._chain_is_broken()):
            self.notes.append(f"{path} was cut short after {self.count} pages. The rest are missing.")
        if first.photometric not in (_WHITE_IS_ZERO, _GREY, _RGB, _PALETTE) or first.samplesperpixel > 4:
            raise VidfiltError(f"{path} is neither grey nor RGB. Save each channel as a stack of its own.")
        if first.tags.valueof(_ORIENTATION, 1) != 1:
            self.notes.append(f"the orientation tag of {path} is left out, so the result may show turned.")
        samples = self._samples(0)
        self._type = {"u1": "u1", "b1": "u1", "u2": "u2"}.get(samples.dtype.str[1:], "f4")
        self.white = 1.0  # the sample that is read as white, in floats
        if self._type == "f4":  # these have no range of their own. A power of two scales them without loss.
            peak = float(np.abs(samples[np.isfinite(samples)].astype(np.float64)).max(initial=0))
            self.white = 2.0 ** math.ceil(math.log2(peak)) if peak > 2 or 0 < peak < 1 / 256 else 1.0
            if samples.dtype.str[1:] != "f4":
                self.notes.append(f"the {samples.dtype.name} samples of {path} are read as 32-bit floats.")
        self._size = samples.size * int(self._type[1])
        interval = imagej.get("finterval")
        rate: Any = 1 / interval if isinstance(interval, int | float) and interval > 0 else imagej.get("fps", 0)
        usable = isinstance(rate, int | float) and 0.001 <= rate <= 1e6 and imagej.get("tunit", "sec") in ("sec", "s")
        self.options = {
            "video_size": f"{first.imagewidth}x{first.imagelength}",
            "pixel_format": _PIXEL_FORMATS[self._type][samples.shape[2] - 1],
            "framerate": str(Fraction(rate).limit_denominator(1001) if usable else 25),
        }
        foreign = bool(first.description) and not (imagej or tiff.is_shaped)
        self.calibration = Calibration(first.resolution, int(first.resolutionunit), imagej, foreign)

    def _check_axes(self, imagej: dict[str, Any]) -> None:
        """In a hyperstack, neighbouring pages are not neighbouring moments."""
        sizes = {axis: imagej.get(key, 1) for axis, key in zip("TZC", ("frames", "slices", "channels"), strict=True)}
        if self._tiff.is_ome or self._tiff.is_shaped:
            series = self._tiff.series[0]
            sizes = dict(zip(series.axes, series.shape, strict=True))
        found = [f"{sizes[axis]} {name}" for axis, name in _AXES.items() if sizes.get(axis, 1) > 1]
        if len(found) > 1:
            raise VidfiltError(
                f"{self._path} is a hyperstack of {' and '.join(found)}, whose pages do not follow in time. "
                "Split it into one stack for each channel and slice."
            )

    def _chain_is_broken(self) -> bool:
        file, layout = self._tiff.filehandle, self._tiff.tiff
        last = self._tiff.pages[self._numbers[-1]]
        if max(map(sum, zip(last.dataoffsets, last.databytecounts, strict=True)), default=0) > file.size:
            self.count -= 1
            return True
        file.seek(last.offset)
        [tags] = struct.unpack(layout.tagnoformat, file.read(layout.tagnosize))
        file.seek(last.offset + layout.tagnosize + tags * layout.tagsize)
        link = file.read(layout.offsetsize)
        return len(link) < layout.offsetsize or bool(struct.unpack(layout.offsetformat, link)[0] >= file.size - 8)

    def _samples(self, number: int) -> NDArray[Any]:
        """A page as rows, columns and channels."""
        page = self._first if self._unlisted else self._tiff.pages[self._numbers[number]]
        if (page.shape, page.dtype) != (self._first.shape, self._first.dtype):
            raise VidfiltError(f"page {number + 1} of {self._path} differs from the first in size or type.")
        if self._unlisted:
            self._tiff.filehandle.seek(page.dataoffsets[0] + number * page.nbytes)
            samples = self._tiff.filehandle.read_array(self._tiff.byteorder + page.dtype.char, page.size)
            samples = samples.reshape(page.shape)
        else:
            samples = self._decoded(page, self._numbers[number])
        if page.photometric == _PALETTE and not self._tiff.is_imagej:  # ImageJ's only tints the display
            samples = (page.colormap.T[samples] >> 8).astype(np.uint8)
        elif page.photometric == _WHITE_IS_ZERO and samples.dtype.kind in "bu" and not self._tiff.is_imagej:
            samples = ~samples
        elif page.axes.startswith("S"):
            samples = np.moveaxis(samples, 0, -1)
        return np.atleast_3d(samples * np.uint8(255) if samples.dtype == bool else samples)

    def _decoded(self, page: Any, number: int) -> Any:
        try:
            return page.asarray(maxworkers=1)
        except ValueError:
            # tifffile leaves LZW to a large package. Pillow has it, but only 8 bits of colour.
            if page.compression != _LZW or (page.samplesperpixel > 1 and page.bitspersample > 8):
                raise
        from PIL import Image

        if not hasattr(self, "_pillow"):
            self._pillow = Image.open(self._path)
        self._pillow.seek(number)
        samples = np.asarray(self._pillow).astype(page.dtype)
        if page.photometric == _WHITE_IS_ZERO and page.bitspersample <= 8:
            return ~samples  # Pillow has turned these already
        return np.moveaxis(samples, -1, 0) if page.axes.startswith("S") else samples

    def read(self, count: int) -> bytes:
        number, start = divmod(self._place, self._size)
        if number >= self.count:
            return b""
        if self._held[0] != number:
            with _explained(self._path), np.errstate(all="ignore"):
                samples = self._samples(number)
                scaled = samples / self.white if self._type == "f4" else samples
                self._held = number, scaled.astype("<" + self._type).tobytes()
        data = self._held[1][start : start + count]
        self._place += len(data)
        return data

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._place = offset + {io.SEEK_SET: 0, io.SEEK_CUR: self._place, io.SEEK_END: self.count * self._size}[whence]
        return self._place

    def tell(self) -> int:
        return self._place

    def close(self) -> None:
        self._tiff.close()
        if hasattr(self, "_pillow"):
            self._pillow.close()
