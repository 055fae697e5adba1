"""Cut beats, kept on disk under a key of everything that affects them."""

import zipfile
from dataclasses import asdict
from pathlib import Path

import numpy as np

from ecgnets.beats.cutting import CUTTING_VERSION, CutBeats, cut_beats
from ecgnets.beats.spec import Cutting
from ecgnets.console import log, track
from ecgnets.data.beats.index import BeatIndex
from ecgnets.data.databases import StoredRecord
from ecgnets.data.locations import cache_folder
from ecgnets.errors import EcgnetsError
from ecgnets.files import atomic_path
from ecgnets.keys import fingerprint
from ecgnets.records.wfdb_signals import read_record


def cut_index(records: dict[str, StoredRecord], beats: BeatIndex, cutting: Cutting) -> CutBeats:
    """A row for each of `beats`."""
    wanted = track(beats.samples_by_record().items(), "Cutting beats")
    return CutBeats.join(
        [cached_beats(records[name], samples, cutting) for name, samples in wanted]
    )


def cached_beats(record: StoredRecord, positions: np.ndarray, cutting: Cutting) -> CutBeats:
    """The beats at `positions`, cut now only if no sound copy is stored."""
    key = fingerprint(CUTTING_VERSION, record.digest, asdict(cutting), positions.tolist())
    entry = cache_folder() / "beats" / f"{key}.npz"
    if (beats := _read(entry)) is not None:
        return beats
    beats = cut_beats(
        read_record(record.path), positions, record.annotations.beat_samples(), cutting
    )
    try:
        with atomic_path(entry) as draft, draft.open("wb") as file:
            np.savez(file, signal=beats.signal, features=beats.features)
    except EcgnetsError as error:  # a full or read-only cache costs time, not the run
        log.warning("%s was not cached: %s", record.name, error)
    return beats


def _read(entry: Path) -> CutBeats | None:
    try:
        with entry.open("rb") as file, np.load(file) as stored:
            return CutBeats(stored["signal"], stored["features"])
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None
