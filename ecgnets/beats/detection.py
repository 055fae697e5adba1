"""Finding QRS complexes."""

import numpy as np
from sleepecg import detect_heartbeats

from ecgnets.beats.resampling import bridge_gaps
from ecgnets.errors import EcgnetsError
from ecgnets.records.record import Record

MIN_FS = 100.0
MIN_DURATION_S = 2.0  # the detector sets its thresholds from the first two seconds


def detect_peaks(record: Record, row: int) -> np.ndarray:
    """Sample numbers of the beats in one lead, by sleepecg's Pan-Tompkins detector."""
    if record.fs < MIN_FS or record.duration_s < MIN_DURATION_S:
        raise EcgnetsError(
            f"{record.name}: finding beats needs at least {MIN_DURATION_S:g} s at {MIN_FS:g} Hz, "
            f"but this is {record.duration_s:.3g} s at {record.fs:g} Hz. Use another recording."
        )
    lead = bridge_gaps(record.signal[[row]])[0].astype(np.float64)
    moving = np.flatnonzero(lead != lead[0])
    if not len(moving) or len(lead) - moving[0] < MIN_DURATION_S * record.fs - 1:
        return np.empty(0, np.int64)  # sleepecg skips a flat start, and needs its two seconds
    return detect_heartbeats(lead, record.fs).astype(np.int64)
