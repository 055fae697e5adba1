"""The one function that turns a record into a model's input, in training and in inference."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from ecgnets.beats import dual_beats, handcrafted, rhythm
from ecgnets.beats.resampling import bridge_gaps, rate_ratio, resample
from ecgnets.beats.spec import Cutting
from ecgnets.records.leads import locate_leads
from ecgnets.records.record import Record

CUTTING_VERSION = 1
"""Raise this when the same record and `Cutting` give other numbers; it retires cached beats."""

_CHUNK_BEATS = 2048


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
    centres = np.rint(positions * float(rate_ratio(record.fs, cutting.fs))).astype(np.int64)
    peaks_s = peaks / record.fs

    signal = np.empty((len(positions), *cutting.signal_shape), np.float32)
    moments = np.zeros((len(positions), signal.shape[1] * handcrafted.MOMENTS_PER_LEAD))
    for start in range(0, len(positions), _CHUNK_BEATS):
        chunk = slice(start, start + _CHUNK_BEATS)
        waveforms = _waveforms(leads, centres[chunk], peaks_s, cutting)
        signal[chunk] = _signal_rows(waveforms, cutting)
        if "moments" in cutting.features:
            moments[chunk] = handcrafted.moments(waveforms).reshape(len(waveforms), -1)

    rr = rhythm.rr_features(positions / record.fs, peaks_s)
    columns = {
        "moments": moments,
        "heart_rate": np.full((len(positions), 1), rhythm.heart_rate_bpm(peaks_s)),
        "rr": rr,
        "rr_seconds": rhythm.adjacent_intervals_s(rr),
    }
    features = [np.empty((len(positions), 0)), *(columns[name] for name in cutting.features)]
    return CutBeats(signal, np.concatenate(features, axis=1, dtype=np.float32))


def _waveforms(
    leads: np.ndarray, centres: np.ndarray, peaks_s: np.ndarray, cutting: Cutting
) -> np.ndarray:
    """`(beats, rows, samples)`, in mV."""
    if cutting.segmentation == "fixed":
        offsets = np.arange(-cutting.samples_before, cutting.samples_after)
        windows = leads.take(centres[:, None] + offsets, axis=1, mode="clip")
        return windows.swapaxes(0, 1).astype(np.float64)
    if cutting.segmentation == "local-rate":
        lengths_s = dual_beats.local_beat_lengths_s(centres / cutting.fs, peaks_s)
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
