"""Choosing a report's example strips, and laying them out on ECG paper."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ecgnets.inference import events
from ecgnets.inference.labelled import LabelledBeats
from ecgnets.records.symbols import class_name
from ecgnets.records.units import COUNTS
from ecgnets.reports.svg import polyline
from ecgnets.reports.text import clock

STRIP_S, MM_PER_S, HEIGHT_MM = 10, 25, 40
_GAINS_MM_PER_MV = (40, 20, 10, 5, 2.5)
_TRACE_MM = 30
_MOST_POINTS = 2500
_EXAMPLES_PER_CLASS, _LEAST_CERTAIN, _LONGEST = 2, 6, 2
_KINDS = {"V": "ventricular", "S": "supraventricular"}


class Mark(NamedTuple):
    x_mm: float
    label: str
    confidence: float
    is_subject: bool


@dataclass(frozen=True)
class Strip:
    """`path` is SVG path data, in tenths of a millimetre; `shaded` are spans in millimetres."""

    title: str
    start_s: float
    width_mm: float
    scale: str
    path: str
    marks: list[Mark]
    shaded: list[tuple[float, float]]


class _Subject(NamedTuple):
    title: str
    time_s: float
    beats: range = range(0)


def example_strips(beats: LabelledBeats) -> dict[str, list[Strip]]:
    """By section. A recording of up to a minute is shown whole."""
    if beats.duration_s <= 6.05 * STRIP_S:
        starts_s = np.arange(0, beats.duration_s - 0.1, STRIP_S)
        sections = {
            "The whole recording": [_draw(beats, _Subject("", 0), float(s)) for s in starts_s]
        }
        subjects = {"The least certain beats": _apart(_least_certain(beats), 2)}
    else:
        sections = {}
        subjects = {
            "Examples": list(_examples(beats)) or [_Subject("The start", 0)],
            "Runs, pauses and unreadable signal": list(_events(beats)),
            "The least certain beats": _apart(_least_certain(beats), _LEAST_CERTAIN),
        }
    latest_s = max(0, beats.duration_s - STRIP_S)
    for title, chosen in subjects.items():
        starts = (float(np.clip(each.time_s - STRIP_S / 2, 0, latest_s)) for each in chosen)
        sections[title] = [_draw(beats, *each) for each in zip(chosen, starts, strict=True)]
    return {title: strips for title, strips in sections.items() if strips}


def _examples(beats: LabelledBeats) -> Iterator[_Subject]:
    """Of middling confidence, so that they are typical and not the best."""
    for label in (name for name, count in beats.counts.items() if count):
        rows, name = np.flatnonzero(beats.labels == label), class_name(label, beats.counts)
        distance = np.abs(beats.confidence[rows] - np.median(beats.confidence[rows]))
        typical = (_about(beats, row, name) for row in rows[distance.argsort()[:200]])
        yield from _apart(typical, 1 if label == "N" else _EXAMPLES_PER_CLASS)


def _events(beats: LabelledBeats) -> Iterator[_Subject]:
    for kind, words in _KINDS.items():
        runs = sorted(events.ectopic_runs(beats, kind), key=lambda run: -run.beats)
        for run in (each for each in runs[:_LONGEST] if each.beats > 1):
            title = f"{run.beats} {words} beats in a row, at {run.bpm:.0f} per minute"
            yield _Subject(
                title, run.start_s + STRIP_S / 4, range(run.first, run.first + run.beats)
            )
    for start_s, duration_s in sorted(events.pauses(beats), key=lambda each: -each.duration_s)[
        :_LONGEST
    ]:
        yield _Subject(f"A pause of {duration_s:.1f} s", start_s + min(duration_s / 2, STRIP_S / 3))
    for start_s, stop_s, cause in sorted(beats.unreadable, key=lambda each: each[0] - each[1])[
        :_LONGEST
    ]:
        yield _Subject(f"Unreadable for {clock(stop_s - start_s)} ({cause})", start_s + STRIP_S / 5)


def _least_certain(beats: LabelledBeats) -> Iterator[_Subject]:
    for row in beats.confidence.argsort(kind="stable")[:200]:
        yield _about(beats, row, f"Labelled {beats.labels[row]}")


def _about(beats: LabelledBeats, row: int, what: str) -> _Subject:
    title = f"{what}, with confidence {beats.confidence[row]:.2f}"
    return _Subject(title, beats.samples[row] / beats.fs, range(row, row + 1))


def _apart(subjects: Iterator[_Subject], count: int) -> list[_Subject]:
    """The first few that would not be on one strip."""
    chosen: list[_Subject] = []
    for subject in subjects:
        if len(chosen) < count and all(abs(subject.time_s - s.time_s) > STRIP_S for s in chosen):
            chosen.append(subject)
    return chosen


def _draw(beats: LabelledBeats, subject: _Subject, start_s: float) -> Strip:
    lead = beats.recording.leads[0]
    first = round(start_s * lead.fs)
    last = min(lead.samples, first + round(STRIP_S * lead.fs))
    values, mm_per_sample = lead.read(first, last).astype(np.float64), MM_PER_S / lead.fs
    known = values[np.isfinite(values)]
    low, high = np.quantile(known, [0.001, 0.999]) if len(known) else (0, 0)
    fitting = [gain for gain in _GAINS_MM_PER_MV if gain * (high - low) <= _TRACE_MM]
    # The standard gain, unless the trace would be too small to read or would leave the paper.
    gain = (
        10
        if 10 in fitting and high - low > 0.5
        else fitting[0]
        if fitting
        else _TRACE_MM / (high - low)
    )
    y_mm = (HEIGHT_MM - _TRACE_MM / 2 - 2 - gain * (values - (low + high) / 2)).clip(0, HEIGHT_MM)

    marks = [
        Mark(
            round((beats.samples[row] - first) * mm_per_sample, 1),
            str(beats.labels[row]),
            float(beats.confidence[row]),
            row in subject.beats,
        )
        for row in range(*np.searchsorted(beats.samples, [first, last]))
    ]
    width_mm = (last - first) * mm_per_sample
    shaded = [
        (max(0, (a - start_s) * MM_PER_S), min(width_mm, (b - start_s) * MM_PER_S))
        for a, b, _ in beats.unreadable
        if a < start_s + STRIP_S and b > start_s
    ]
    scale = "not calibrated" if lead.units == COUNTS else f"{gain:.3g} mm/mV"
    return Strip(subject.title, start_s, width_mm, scale, _path(y_mm, mm_per_sample), marks, shaded)


def _path(y_mm: np.ndarray, mm_per_sample: float) -> str:
    """At a high rate, only the lowest and highest of every few samples are drawn."""
    kept, group = np.arange(len(y_mm)), 2 * len(y_mm) // _MOST_POINTS
    if group > 2:
        groups = np.nan_to_num(y_mm[: len(y_mm) // group * group]).reshape(-1, group)
        kept = np.unique(
            np.stack([groups.argmin(1), groups.argmax(1)]) + kept[::group][: len(groups)]
        )
    return polyline(10 * mm_per_sample * kept, 10 * y_mm[kept])
