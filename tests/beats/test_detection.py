import numpy as np
import pytest

from ecgnets import EcgnetsError, Record
from ecgnets.beats.detection import detect_peaks
from ecgnets.records.wfdb_format import read_annotations, read_record


def test_a_real_records_beats_are_found_at_their_reference_positions(real):
    path = real("mitdb") / "101"
    reference = read_annotations(path, "atr").beat_samples()
    peaks = detect_peaks(read_record(path), row=0)
    assert abs(len(peaks) - len(reference)) < 10
    assert np.mean(np.abs(peaks[:, None] - reference).min(0) <= 4) > 0.99


@pytest.mark.parametrize("level", [0, 1.5, np.nan])
def test_a_flat_lead_has_no_beats(level):
    assert not len(detect_peaks(Record(np.full((1, 3600), level), 360, ("II",)), row=0))


@pytest.mark.parametrize(("samples", "fs"), [(300, 360), (3000, 50)])
def test_too_short_or_too_coarse_a_record_is_refused(samples, fs):
    with pytest.raises(EcgnetsError, match="needs at least 2 s at 100 Hz"):
        detect_peaks(Record(np.arange(samples)[None], fs, ("II",)), row=0)
