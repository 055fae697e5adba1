"""The one function that turns a record into a model's input, in training and in inference."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from ecgnets.beats import context, dual_beats, handcrafted, rhythm
from ecgnets.beats.faults import bridge_gaps
from ecgnets.beats.resampling import rate_ratio, resample
from ecgnets.beats.rhythm import Timing
from ecgnets.beats.spec import Cutting
from ecgnets.errors import EcgnetsError
from ecgnets.records.leads import locate_leads
from ecgnets.records.record import Record

CUTTING_VERSION = 4
"""Raise this when the same record and `Cutting` give other numbers; it retires cached beats."""

_CHUNK_BEATS = 2048
_DUAL_BEATS_REACH_S = 5


class CutBeats(NamedTuple):
    """`signal` is `(beats, leads, samples)` and `features` is `(beats, features)`, in float32."""

    signal: np.ndarray
    features: np.ndarray

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate(column) for column in zip(*parts, strict=True)))

    def take(self, rows: np.ndarray | slice) -> Self:
        return type(self)(self.signal[rows], self.features[rows])


def cut_beats(
    record: Record, positions: np.ndarray, peaks: np.ndarray, cutting: Cutting
) -> CutBeats:
    """Cut one beat at each of `positions`.

    A window that passes an end of the record repeats the end's value, so every beat is kept.

    Args:
        record: The ECG, at any rate.
        positions: Sample numbers, at the record's rate, of the beats to cut.
        peaks: Sample numbers of all the record's beats, for the rhythm features.
        cutting: What the model expects.
    """
    rows = locate_leads(cutting.leads, record.leads, record.name)
    leads = resample(bridge_gaps(record.signal[rows]), record.fs, cutting.fs)
    ratio = float(rate_ratio(record.fs, cutting.fs))
    times_s, peaks_s = (samples * ratio / cutting.fs for samples in (positions, peaks))
    return cut_stretch(leads, 0, times_s, Timing.of(peaks_s), cutting)


def reach_s(cutting: Cutting) -> float:
    """How far beyond its beats a stretch must go for them to be cut as in the whole recording."""
    if cutting.segmentation == "context":
        return context.REACH_S
    return _DUAL_BEATS_REACH_S + cutting.waveform_length / cutting.fs


def cut_stretch(
    leads: np.ndarray, first: int, times_s: np.ndarray, timing: Timing, cutting: Cutting
) -> CutBeats:
    """The beats at `times_s`, from `leads` at the cutting's rate that begin at sample `first`."""
    if cutting.segmentation == "context":
        return _in_context(leads[0], first, times_s, timing, cutting)
    centres = np.rint(times_s * cutting.fs).astype(np.int64) - first
    times_s, peaks_s = timing.in_rhythm(times_s), timing.rhythm_s

    signal = np.empty((len(centres), *cutting.signal_shape), np.float32)
    moments = np.zeros((len(centres), signal.shape[1] * handcrafted.MOMENTS_PER_LEAD))
    for start in range(0, len(centres), _CHUNK_BEATS):
        chunk = slice(start, start + _CHUNK_BEATS)
        waveforms = _waveforms(leads, centres[chunk], times_s[chunk], peaks_s, cutting)
        signal[chunk] = _signal_rows(waveforms, cutting)
        if "moments" in cutting.features:
            moments[chunk] = handcrafted.moments(waveforms).reshape(len(waveforms), -1)

    columns = {
        "moments": lambda: moments,
        "heart_rate": lambda: np.full((len(centres), 1), rhythm.heart_rate_bpm(peaks_s)),
        "rr": lambda: rhythm.rr_features(times_s, peaks_s),
        "rr_seconds": lambda: rhythm.adjacent_intervals_s(rhythm.rr_features(times_s, peaks_s)),
    }
    features = [np.empty((len(centres), 0)), *(columns[name]() for name in cutting.features)]
    return CutBeats(signal, np.concatenate(features, axis=1, dtype=np.float32))


def _in_context(
    lead: np.ndarray, first: int, times_s: np.ndarray, timing: Timing, cutting: Cutting
) -> CutBeats:
    low, high = np.searchsorted(timing.peaks_s * cutting.fs, [first - 0.5, first + len(lead)])
    peaks_s, window = timing.peaks_s[low:high], (cutting.samples_before, cutting.samples_after)
    if not np.isin(times_s, peaks_s).all():
        raise EcgnetsError("Only beats can be cut in context, and these labels have other marks.")
    beats = context.beats_in_context(
        lead, cutting.fs, first, peaks_s, timing.intervals_s(low, high), window
    )
    return CutBeats(*beats).take(np.searchsorted(peaks_s, times_s))


def _waveforms(
    leads: np.ndarray,
    centres: np.ndarray,
    times_s: np.ndarray,
    peaks_s: np.ndarray,
    cutting: Cutting,
) -> np.ndarray:
    """`(beats, rows, samples)`, in mV."""
    if cutting.segmentation == "fixed":
        offsets = np.arange(-cutting.samples_before, cutting.samples_after)
        windows = leads.take(centres[:, None] + offsets, axis=1, mode="clip")
        return windows.swapaxes(0, 1).astype(np.float64)
    if cutting.segmentation == "local-rate":
        lengths_s = dual_beats.local_beat_lengths_s(times_s, peaks_s)
    else:
        lengths_s = np.full(len(centres), dual_beats.opening_beat_length_s(peaks_s))
    return dual_beats.dual_beats(leads, centres, lengths_s * cutting.fs, cutting.dual_beat_size)


def _signal_rows(waveforms: np.ndarray, cutting: Cutting) -> np.ndarray:
    """x_cat = [x_ar, x_spec, x_norm] of Tanoh and Napoletano (2021), section 3."""
    parts = []
    if cutting.ar_order:
        parts.append(handcrafted.ar_coefficients(waveforms, cutting.ar_order, cutting.fs))
    if cutting.spectrogram_window:
        parts.append(handcrafted.spectrogram_1d(waveforms, cutting.spectrogram_window))
    parts.append(handcrafted.SCALINGS[cutting.scaling](waveforms))
    return np.concatenate(parts, axis=-1)
