import numpy as np
import pytest
import wfdb

from ecgnets import EcgnetsError, Record
from ecgnets.records.record import Annotations
from ecgnets.records.wfdb_format import read_annotations, read_record, write_annotations

from support import write_record


@pytest.mark.parametrize("name", ["r", "r.hea", "r.dat"])
@pytest.mark.parametrize(("units", "mv"), [("mV", 1), ("mv", 1), ("uV", 1e-3), ("V", 1e3)])
def test_signals_come_in_millivolts(tmp_path, name, units, mv):
    signal = write_record(tmp_path / "r", units=units)
    record = read_record(tmp_path / name)
    assert (record.name, record.fs, record.leads) == ("r", 360, ("II", "V1"))
    np.testing.assert_allclose(record.signal, signal * mv, atol=1e-4 * mv)


def test_a_header_saved_as_utf16_is_explained(tmp_path):
    write_record(tmp_path / "r")
    (tmp_path / "r.hea").write_text((tmp_path / "r.hea").read_text(), encoding="utf-16")
    with pytest.raises(EcgnetsError, match="cannot be UTF-16"):
        read_record(tmp_path / "r")


def test_a_record_without_voltages_is_refused(tmp_path):
    write_record(tmp_path / "r", units="mmHg")
    with pytest.raises(EcgnetsError, match=r"r\.hea: no signal is in V.*mmHg"):
        read_record(tmp_path / "r")


@pytest.mark.parametrize("extension", ["hea", "dat", "atr"])
@pytest.mark.parametrize("harm", ["missing", "empty", "cut"])
def test_a_harmed_file_is_named(tmp_path, extension, harm):
    write_record(tmp_path / "r")
    file = tmp_path / f"r.{extension}"
    if harm == "missing":
        file.unlink()
    else:
        file.write_bytes(file.read_bytes()[: 0 if harm == "empty" else 14])
    path = tmp_path / "r"
    with pytest.raises(EcgnetsError, match=rf"r\.{extension}: .*(missing|damaged)"):
        read_annotations(path, "atr") if extension == "atr" else read_record(path)


@pytest.mark.parametrize("count", [0, 3])
def test_written_annotations_read_back_with_wfdb(tmp_path, count):
    marks = Annotations(np.array([5, 900, 70000])[:count], np.array(["N", "/", "V"])[:count])
    write_annotations(tmp_path / "a b.1.ecgnets", marks, 257)
    read = wfdb.rdann(str(tmp_path / "a b.1"), "ecgnets")
    assert (read.sample.tolist(), read.symbol) == (marks.samples.tolist(), marks.symbols.tolist())


def test_annotations_kept_at_a_finer_rate_are_brought_to_the_records(tmp_path):
    write_record(tmp_path / "r")
    wfdb.wrann("r", "fine", np.array([1440, 2880]), ["N", "V"], fs=1440, write_dir=str(tmp_path))
    assert read_annotations(tmp_path / "r", "fine").samples.tolist() == [360, 720]


def test_only_qrs_marks_are_beats():
    marks = Annotations(np.arange(6), np.array(list("+N~x!V")))
    assert marks.beat_samples().tolist() == [1, 4, 5]


def test_a_transposed_array_is_refused():
    with pytest.raises(EcgnetsError, match=r"shape \(100, 2\).*\(2, samples\)"):
        Record(np.zeros((100, 2)), 360, ("II", "V1"))


def test_mitdb_114_has_its_leads_the_other_way_round(real):
    assert read_record(real("mitdb") / "114").leads == ("V5", "MLII")
