"""Labelling the beats of a record."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ecgnets.beats.cutting import cut_beats
from ecgnets.errors import EcgnetsError
from ecgnets.inference.exported import Description, ExportedModel
from ecgnets.records.leads import choose_leads, locate_leads
from ecgnets.records.record import Record
from ecgnets.records.symbols import NON_BEAT_NAMES
from ecgnets.records.wfdb_format import read_annotations, read_record, record_path

Peaks = str | Sequence[int] | np.ndarray | None


@dataclass(frozen=True, eq=False)
class LabelledBeats:
    """A model's labels for one record.

    Attributes:
        record: The leads that the model read, in its order.
        samples: Each beat's position, at the record's own rate.
        labels: Each beat's class.
        confidence: The model's score for that class, from 0 to 1. It is not calibrated.
        peak_source: `detected`, `given`, or the extension of the file that gave the positions.
        model: The model's name, input and training database.
    """

    record: Record
    samples: np.ndarray
    labels: np.ndarray
    confidence: np.ndarray
    peak_source: str
    model: Description

    @property
    def times_s(self) -> np.ndarray:
        return self.samples / self.record.fs

    @property
    def counts(self) -> dict[str, int]:
        """Beats in each of the model's beat classes."""
        found = Counter(self.labels.tolist())
        return {name: found[name] for name in self.model.spec.classes if name not in NON_BEAT_NAMES}


def annotate(
    recording: str | Path | Record,
    model: str | Path,
    *,
    peaks: Peaks = None,
    leads: Sequence[str] | None = None,
) -> LabelledBeats:
    """Label every beat of a recording.

    Args:
        recording: A WFDB record's path, with or without `.hea` or `.dat`, or a `Record`.
        model: An ONNX file made by `export`.
        peaks: Where the beats are: sample numbers, or the extension of an annotation file beside
            the record, such as `atr`. By default they are detected in the model's first lead.
        leads: The recording's leads to use in place of those that the model names, in order.
    """
    return label_beats(recording, ExportedModel(Path(model)), peaks, leads)


def label_beats(
    recording: str | Path | Record, model: ExportedModel, peaks: Peaks, leads: Sequence[str] | None
) -> LabelledBeats:
    spec = model.description.spec
    path = None if isinstance(recording, Record) else record_path(Path(recording))
    record = recording if isinstance(recording, Record) else read_record(Path(recording))
    source = str(path or record.name)
    rows = locate_leads(choose_leads(spec.leads, leads, source), record.leads, source)
    record = replace(record, signal=record.signal[rows], leads=tuple(record.leads[i] for i in rows))
    samples, peak_source = _find_peaks(record, path, peaks)

    beats = cut_beats(replace(record, leads=spec.leads), samples, samples, spec)
    # These positions are known to be beats, so a class of non-beat marks cannot be the answer.
    probabilities = model.probabilities(beats)
    eligible = np.flatnonzero(~np.isin(spec.classes, list(NON_BEAT_NAMES)))
    best = eligible[probabilities[:, eligible].argmax(1)]
    confidence = probabilities[np.arange(len(best)), best]
    labels = np.array(spec.classes)[best]
    return LabelledBeats(record, samples, labels, confidence, peak_source, model.description)


def _find_peaks(record: Record, path: Path | None, peaks: Peaks) -> tuple[np.ndarray, str]:
    if peaks is None:
        from ecgnets.beats.detection import detect_peaks  # slow to import

        return detect_peaks(record, row=0), "detected"
    length = record.signal.shape[1]
    if isinstance(peaks, str):
        if path is None:
            raise EcgnetsError(f"{record.name} is not a file: give its peaks as sample numbers.")
        samples = read_annotations(path, peaks.lstrip(".")).beat_samples()
        return np.unique(samples[(samples >= 0) & (samples < length)]), peaks.lstrip(".")
    samples = np.asarray(peaks)
    in_record = (samples >= 0) & (samples < length) & (samples == np.rint(samples))
    if samples.ndim != 1 or not in_record.all() or (np.diff(samples.astype(np.int64)) <= 0).any():
        raise EcgnetsError(
            f"{record.name}: peaks must be whole sample numbers that rise from 0 to {length - 1}."
        )
    return samples.astype(np.int64), "given"
