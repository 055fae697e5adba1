"""What `annotate` says of a recording: a line for the terminal, and a page."""

from collections import Counter
from pathlib import Path

from ecgnets.beats.silences import LONGEST_PAUSE_S, PAUSE_S
from ecgnets.inference import events
from ecgnets.inference.labelled import LabelledBeats
from ecgnets.inference.outputs import summarise
from ecgnets.reports import strips, trend
from ecgnets.reports.pages import render
from ecgnets.reports.text import clock, printable


def beats_line(beats: LabelledBeats, stem: Path) -> str:
    found = ", ".join(f"{label} {number}" for label, number in beats.counts.items() if number)
    lead, unreadable_s = beats.recording.leads[0], sum(b - a for a, b, _ in beats.unreadable)
    beats_found = f"{len(beats.samples)} beats" + f" ({found})" * bool(found)
    length = clock(beats.duration_s) + f", {clock(unreadable_s)} unreadable" * (unreadable_s >= 0.5)
    reading = f"{beats.recording.detected['format']}, {lead.fs:g} Hz, {lead.units}"
    return printable(
        f"{stem}: {beats_found} in {length}; {reading}, lead {' and '.join(beats.leads)}"
    )


def beats_page(beats: LabelledBeats) -> str:
    causes = Counter[str]()
    for start_s, stop_s, cause in beats.unreadable:
        causes[cause] += stop_s - start_s  # type: ignore[assignment]
    return render(
        "beats.html",
        summary=summarise(beats),
        mean_bpm=events.mean_rate_bpm(beats),
        causes=causes,
        chart=trend.rate_chart(beats),
        sections=strips.example_strips(beats),
        pause_limits_s=(PAUSE_S, LONGEST_PAUSE_S),
        paper=strips,
        axes=trend,
    )
