"""Changing a signal's rate."""

from fractions import Fraction
from functools import cache

import numpy as np

FILTER_REACH = 10
"""How far the resampling filter looks each way, in samples at the slower rate."""


def rate_ratio(fs: float, target_fs: float) -> Fraction:
    """Output samples per input sample. Positions must be scaled by this, or they would drift."""
    return Fraction(target_fs / fs).limit_denominator(2000)


def resample(signal: np.ndarray, fs: float, target_fs: float) -> np.ndarray:
    """Resample `(..., samples)` with an anti-aliasing filter."""
    ratio = rate_ratio(fs, target_fs)
    if ratio == 1:
        return signal
    from scipy.signal import resample_poly  # slow to import, and often not needed

    up, down = ratio.numerator, ratio.denominator
    taps = _low_pass(up, down).astype(signal.dtype)
    return resample_poly(signal, up, down, axis=-1, window=taps, padtype="edge")


@cache
def _low_pass(up: int, down: int) -> np.ndarray:
    """scipy's own filter, but with the same gain at 0 Hz in every phase: an offset would ripple."""
    from scipy.signal import firwin

    slower = max(up, down)
    taps = firwin(2 * FILTER_REACH * slower + 1, 1 / slower, window=("kaiser", 5.0))
    phases = np.arange(len(taps)) % up
    return taps / (up * np.bincount(phases, taps)[phases])
