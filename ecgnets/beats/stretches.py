"""Reading any stretch of a lead at another rate, with the samples that the whole would give."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ecgnets.beats.faults import bridge_gaps
from ecgnets.beats.resampling import FILTER_REACH, rate_ratio, resample
from ecgnets.records.recording import Lead


def in_step_with(lead: Lead, fs: float) -> Lead:
    """At the rate that resampling to `fs` takes it to have, so that both count time alike.

    That is up to one part in 4,000 off its true rate, which over a day comes to many beats.
    """
    return replace(lead, fs=float(fs / rate_ratio(lead.fs, fs)))


def resampled_length(lead: Lead, fs: float) -> int:
    return math.ceil(lead.samples * rate_ratio(lead.fs, fs))


def read_resampled(
    lead: Lead,
    fs: float,
    start: int,
    stop: int,
    mend: Callable[[np.ndarray, int], np.ndarray] | None = None,
) -> np.ndarray:
    """Samples `start` to `stop`, counted at `fs`. Missing ones are bridged if the rate changes.

    `mend(values, first)` can change the lead's own samples, from its `first` on, beforehand.
    """
    ratio = rate_ratio(lead.fs, fs)
    reach = math.ceil(FILTER_REACH * max(1.0, 1 / float(ratio))) + 1
    # Only at a multiple of the denominator do the two rates have a sample in common.
    period = max(0, math.floor(start / ratio) - reach) // ratio.denominator
    first, last = period * ratio.denominator, min(lead.samples, math.ceil(stop / ratio) + reach)
    values = lead.read(first, last)
    if mend:
        values = mend(values, first)
    if ratio != 1:
        values = resample(bridge_gaps(values), lead.fs, fs)
    values = values[start - period * ratio.numerator :][: stop - start]
    return np.pad(values, (0, stop - start - len(values)), mode="edge")
