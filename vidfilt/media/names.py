"""What the name of an input or an output stands for: a file, numbered pictures, a pipe or a URL."""

import os
import re
import sys
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote_to_bytes, urlsplit

from vidfilt.core.errors import VidfiltError

_PICTURES = "bmp dpx exr j2k jp2 jpeg jpg pam pbm pgm png ppm sgi tga tif tiff webp"


def is_url(name: str) -> bool:
    return bool(re.match(r"(?!file:)[a-z][a-z0-9+.-]+://", name, re.IGNORECASE))


def refuse_url_output(name: str) -> None:
    if is_url(name):
        raise VidfiltError(f"{name} is a URL. Write a file, or pipe - to a program that sends it.")


def is_stream(name: str) -> bool:
    """Whether it can be gone through only once: a pipe, a device or a URL."""
    path = local_path(name)
    return name == "-" or is_url(name) or (path.exists() and not (path.is_file() or path.is_dir()))


def is_picture(path: Path) -> bool:
    return path.suffix[1:].lower() in _PICTURES.split()


def local_path(name: str) -> Path:
    if not name.lower().startswith("file://"):
        return Path(name)
    address = urlsplit(name)
    path = os.fsdecode(unquote_to_bytes(address.path))
    if sys.platform == "win32":  # file:///C:/a is on a drive, and file://server/share/a on the network
        host = "" if address.netloc == "localhost" else address.netloc
        path = re.sub(r"^/*([A-Za-z]):", r"\1:", f"//{host}{path}" if host else path)
    return Path(path)


def for_ffmpeg(path: Path) -> str:
    """A spelling in which no colon can be taken for a protocol."""
    return f"file:{path.absolute()}"


@dataclass(frozen=True)
class Numbered:
    """Pictures named as in frames%04d.png."""

    folder: Path
    before: str
    digits: int
    after: str

    @classmethod
    def of(cls, path: Path) -> "Numbered | None":
        """None for an ordinary name, and for a file that really has such a name."""
        match = re.fullmatch(r"(.*)%(\d?\d?)d(.*)", path.name)
        if not match or not is_picture(path) or os.path.lexists(path):
            return None
        return cls(path.parent, match[1], int(match[2] or 0), match[3])

    def path(self, number: int) -> Path:
        return self.folder / f"{self.before}{number:0{self.digits}d}{self.after}"

    def numbers(self) -> list[int]:
        """Those that exist, in order."""
        pattern = re.compile(f"{re.escape(self.before)}([0-9]+){re.escape(self.after)}")
        matches = [pattern.fullmatch(each.name) for each in self.folder.iterdir()] if self.folder.is_dir() else []
        return sorted(int(match[1]) for match in matches if match and self.path(int(match[1])).name == match[0])

    def for_ffmpeg(self) -> str:
        before, after = (text.replace("%", "%%") for text in (f"{for_ffmpeg(self.folder)}/{self.before}", self.after))
        return f"{before}%0{self.digits or 1}d{after}"
