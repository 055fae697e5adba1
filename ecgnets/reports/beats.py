"""The page that `annotate` writes for a record."""

from ecgnets.inference.annotation import LabelledBeats
from ecgnets.inference.outputs import summarise
from ecgnets.reports import plots
from ecgnets.reports.pages import render

_STRIP_S = 10


def beats_page(beats: LabelledBeats) -> str:
    record = beats.record
    lead = record.signal[0, : round(_STRIP_S * record.fs)]
    shown = beats.samples < len(lead)
    strip = plots.labelled_strip(lead, record.fs, beats.samples[shown], beats.labels[shown])
    return render("beats.html", summary=summarise(beats), strip=strip)
