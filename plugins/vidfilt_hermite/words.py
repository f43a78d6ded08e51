"""The lines of the summary."""

from collections.abc import Mapping
from typing import Any

from vidfilt import Stage


def blocks(shares: Mapping[str, float], stage: Stage) -> str:
    return ", ".join(f"{share:.0%} {name.replace('_', ' ')}" for name, share in shares.items())


def hermite(data: Mapping[str, Any], stage: Stage) -> str:
    return f"{data['share']:.1%} of the coefficients kept; {_psnr(data['psnr'])}"


def archive(data: Mapping[str, Any], stage: Stage) -> str:
    return f"{data['bytes']:,} bytes, {data['bits_per_pixel']:.3f} bits a pixel; {_psnr(data['psnr'])}"


def _psnr(planes: Mapping[str, float | None]) -> str:
    return "PSNR " + ", ".join(
        f"{name.upper()} " + ("exact" if db is None else f"{db:.2f} dB") for name, db in planes.items()
    )
