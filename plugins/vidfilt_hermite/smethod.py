"""The S-method test of whether sequences hold steady.

Stankovic, Orovic and Krylov, "Video frames reconstruction based on time-frequency analysis and
Hermite projection method", 2010. Equation numbers are that paper's.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from vidfilt_hermite.blocks import Floats, Mask

TERMS = 3  # L
HOP = 4  # frames between windows
BAND = 10  # the fewest bins between carriers: 2L, and a main lobe, so that there are no cross-terms
LEAST_HEIGHT = 0.8  # of a steady sequence's peak

Signal = NDArray[np.complex64]


def hann(length: int) -> Floats:
    """Its top is at `length // 2`."""
    return (0.5 + 0.5 * np.cos(2 * np.pi * (np.arange(length) - length // 2) / length)).astype(np.float32)


def s_method(signal: Signal, terms: int = TERMS) -> Floats:
    """Eq. 3, at the middle of each window along the last axis."""
    from scipy.fft import fft

    length = signal.shape[-1]
    stft = fft(np.fft.ifftshift(signal * hann(length), -1))
    wrapped = np.concatenate([stft[..., length - terms :], stft, stft[..., :terms]], -1)
    result = np.zeros(signal.shape, np.float32)
    for part in np.ascontiguousarray(wrapped.real), np.ascontiguousarray(wrapped.imag):
        result += part[..., terms : terms + length] ** 2
        for shift in range(1, terms + 1):
            result += 2 * part[..., terms + shift :][..., :length] * part[..., terms - shift :][..., :length]
    return result


def modulate(windows: Floats, carriers: NDArray[np.intp]) -> Signal:
    """Eq. 17: [..., sequence, time] in radians a frame, as one signal with each sequence on a carrier bin.

    Eq. 14 multiplies by time, which makes a late flicker count for more. The phase is integrated instead.
    """
    length = windows.shape[-1]
    taper = hann(length)
    phase = np.cumsum(windows - (windows @ (taper / taper.sum()))[..., None], -1)
    phase += (2 * np.pi / length * (np.outer(carriers, np.arange(length)) % length)).astype(np.float32)
    signal = np.empty((*windows.shape[:-2], length), np.complex64)
    signal.real, signal.imag = np.cos(phase).sum(-2), np.sin(phase).sum(-2)
    return signal


def unsteady(frequencies: Floats, window: int) -> Mask:
    """[block, sequence, time] -> [block, time]: where any sequence's peak leaves its carrier, or loses height.

    As many sequences as the window has room for share each transform.
    """
    blocks, sequences, frames = frequencies.shape
    padded = np.pad(frequencies, ((0, 0), (0, 0), (window // 2, window // 2 + HOP)), "reflect")
    windows = sliding_window_view(padded, window, -1)[:, :, HOP // 2 : frames + HOP // 2 : HOP].swapaxes(1, 2)
    full_height = s_method(np.ones(window, np.complex64))[0]
    result = np.zeros((blocks, windows.shape[1]), bool)
    for group in np.array_split(np.arange(sequences), -(-sequences // (window // BAND))):
        band = window // len(group)
        distribution = s_method(modulate(windows[:, :, group], band * np.arange(len(group)) + band // 2))
        bands = distribution[..., : band * len(group)].reshape(blocks, -1, len(group), band)
        flat = (bands.argmax(-1) == band // 2) & (bands[..., band // 2] >= LEAST_HEIGHT * full_height)
        result |= ~flat.all(-1)
    # A jump of over half a turn could alias onto the carrier.
    aliased = np.pad((np.abs(np.diff(frequencies)) > np.pi).any(1), ((0, 0), (1, 1)))
    return np.asarray(result.repeat(HOP, 1)[:, :frames] | aliased[:, 1:] | aliased[:, :-1])
