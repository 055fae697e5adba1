"""Changing a signal's rate, and bridging its gaps."""

from fractions import Fraction

import numpy as np


def rate_ratio(fs: float, target_fs: float) -> Fraction:
    """Output samples per input sample. Positions must be scaled by this, or they would drift."""
    return Fraction(target_fs / fs).limit_denominator(2000)


def resample(signal: np.ndarray, fs: float, target_fs: float) -> np.ndarray:
    """Resample `(..., samples)` with an anti-aliasing filter."""
    ratio = rate_ratio(fs, target_fs)
    if ratio == 1:
        return signal
    from scipy.signal import resample_poly  # slow to import, and often not needed

    # The filter's gain at 0 Hz differs a little between phases, so an offset would ripple.
    offset = np.median(signal, axis=-1, keepdims=True)
    return offset + resample_poly(
        signal - offset, ratio.numerator, ratio.denominator, axis=-1, padtype="edge"
    )


def bridge_gaps(signal: np.ndarray) -> np.ndarray:
    """Draw straight lines across the missing samples of `(leads, samples)`."""
    present = np.isfinite(signal)
    if present.all():
        return signal
    bridged = np.where(present, signal, 0)
    for row, known in zip(bridged, present, strict=True):
        if known.any():
            row[~known] = np.interp(np.flatnonzero(~known), np.flatnonzero(known), row[known])
    return bridged
