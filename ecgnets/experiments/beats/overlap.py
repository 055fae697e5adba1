"""What a fitted model has already seen of the beats that it is scored on."""

import numpy as np

from ecgnets.console import log
from ecgnets.data.beats.module import BeatDataModule
from ecgnets.models.beat_classifier import BeatClassifier


def trained_beats(model: BeatClassifier, data: BeatDataModule) -> dict[str, list[int]]:
    """Those of this database that the model has seen, by record."""
    beats: dict[str, list[int]] = {}
    for training in model.training_history():
        if training["database"] == data.database.name:
            for name, samples in [*training["beats"].items(), *training.get("adapted", {}).items()]:
                beats[name] = beats.get(name, []) + samples
        for record in data.database.records:
            if f"{data.database.name}/{record.name}" in training.get("also", ()):
                beats[record.name] = record.annotations.samples.tolist()
    return beats


def report_overlap(trained: dict[str, list[int]], data: BeatDataModule, rows: np.ndarray) -> None:
    """Say what the checkpoint has seen of these beats, since it may come from another split."""
    beats = data.plan.beats[rows]
    repeated = sum(
        int(np.isin(samples, trained.get(name, [])).sum())
        for name, samples in beats.samples_by_record().items()
    )
    if repeated:
        log.warning(
            "%d of these %d beats were in the checkpoint's training set, so the figures flatter "
            "it. Use the fold and protocol that it was fitted with.",
            repeated,
            len(beats),
        )
    seen = {record.patient for record in data.database.records if record.name in trained}
    patients = set(beats.patient.tolist())
    log.info("%d of these %d patients were also in training.", len(patients & seen), len(patients))
