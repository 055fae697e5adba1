"""The files that `annotate` leaves for a record."""

import csv
import io
from pathlib import Path
from typing import Any

from ecgnets.beats.rhythm import heart_rate_bpm
from ecgnets.files import write_json, write_text
from ecgnets.inference.annotation import LabelledBeats
from ecgnets.records.record import Annotations
from ecgnets.records.wfdb_format import with_extension, write_annotations

SUMMARY_FORMAT = 1
ANNOTATOR = "ecgnets"


def write_outputs(beats: LabelledBeats, stem: Path) -> None:
    """Write `<stem>.beats.csv`, `<stem>.ecgnets` and `<stem>.summary.json`."""
    annotations = Annotations(beats.samples, beats.labels)
    write_annotations(with_extension(stem, ANNOTATOR), annotations, beats.record.fs)
    write_text(with_extension(stem, "beats.csv"), _beats_csv(beats))
    write_json(with_extension(stem, "summary.json"), summarise(beats))


def summarise(beats: LabelledBeats) -> dict[str, Any]:
    record, model = beats.record, beats.model
    return {
        "format": SUMMARY_FORMAT,
        "record": record.name,
        "fs": record.fs,
        "duration_s": round(record.duration_s, 3),
        "leads": list(record.leads),
        "peaks": beats.peak_source,
        "beats": len(beats.samples),
        "counts": beats.counts,
        "heart_rate_bpm": round(heart_rate_bpm(beats.times_s), 1) or None,
        "model": {
            "name": model.model,
            "leads": list(model.spec.leads),
            "database": model.database,
            "simulated": model.simulated,
        },
    }


def _beats_csv(beats: LabelledBeats) -> str:
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    table.writerow(["sample", "time_s", "label", "confidence"])
    rows = zip(beats.samples, beats.times_s, beats.labels, beats.confidence, strict=True)
    table.writerows((sample, f"{s:.4f}", label, f"{score:.4f}") for sample, s, label, score in rows)
    return text.getvalue()
