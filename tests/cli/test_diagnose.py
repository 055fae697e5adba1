import numpy as np
import pytest

from ecgnets import EcgnetsError, Record, diagnose
from ecgnets.records.diagnoses import DIAGNOSES
from ecgnets.records.leads import TWELVE_LEADS

from support import twelve_leads, write_signals

SLOW = twelve_leads(44)


def test_findings_are_printed_by_name_and_written_as_the_challenge_wants(tmp_path, cli):
    write_signals(tmp_path / "slow", SLOW, 250)
    printed = " ".join(cli("diagnose", tmp_path / "slow", "--out", tmp_path / "out").out.split())
    assert "by diagnosis-12-lead" in printed
    assert "Sinus bradycardia" in printed
    assert "do not trust their presence or their absence: Bundle branch block" in printed
    name, *rows = (tmp_path / "out" / "slow.csv").read_text().splitlines()
    codes, decisions, scores = (row.split(",") for row in rows)
    assert (name, codes, set(decisions)) == (
        "#slow",
        [each.codes for each in DIAGNOSES],
        {"0", "1"},
    )
    assert (decisions[codes.index("426177001")], len(scores)) == ("1", 26)


@pytest.mark.parametrize(
    ("rows", "model"),
    [(range(12), "12"), ([0, 1, *range(6, 12)], "12"), (range(6), "2"), ([1, 0], "2")],
)
def test_the_model_is_picked_by_the_leads(rows, model):
    record = Record(SLOW[list(rows)], 250, [f"Lead {TWELVE_LEADS[row].upper()}" for row in rows])
    assert diagnose(record).model == f"diagnosis-{model}-lead"


def test_a_flat_chest_lead_leaves_it_to_two_leads():
    assert diagnose(Record(SLOW * (np.arange(12) != 8)[:, None], 250, TWELVE_LEADS)).leads == (
        "I",
        "II",
    )


def test_unnamed_leads_must_be_named():
    with pytest.raises(EcgnetsError, match="has no lead I; it has signal 1, signal 2"):
        diagnose(SLOW[:2], fs=250)
    named = diagnose(SLOW[:2], fs=250, leads=["signal 1", "signal 2"])
    assert "SB" in [each.abbreviation for each in named.findings]


def test_a_record_with_no_usable_beat_says_so(tmp_path, cli):
    write_signals(tmp_path / "noise", np.random.default_rng(0).normal(size=(12, 2500)), 250)
    assert "No usable beat" in cli("diagnose", tmp_path / "noise", "--out", tmp_path).out
    values = np.loadtxt(tmp_path / "noise.csv", delimiter=",", skiprows=2)
    np.testing.assert_array_equal(values, np.zeros((2, 26)))


def test_the_output_never_replaces_a_recording(tmp_path, cli):
    np.savetxt(tmp_path / "a.csv", SLOW[:2].T, delimiter=",", header="I,II", comments="")
    before = (tmp_path / "a.csv").read_bytes()
    for _ in range(2):
        cli("diagnose", tmp_path, "--fs", 250, "--out", tmp_path)
    assert (tmp_path / "a.csv").read_bytes() == before
    assert sorted(file.name for file in tmp_path.iterdir()) == ["a-2.csv", "a.csv"]


def test_twelve_unnamed_leads_are_taken_in_order_only_if_the_limb_leads_bear_it_out():
    found = diagnose(SLOW, fs=250)
    assert (found.leads, len(found.notes)) == (TWELVE_LEADS, 1)
    with pytest.raises(EcgnetsError, match="has no lead I; it has signal 1"):
        diagnose(SLOW[[0, 1, 2, 3, 5, 4, *range(6, 12)]], fs=250)


def test_one_lead_is_too_few():
    with pytest.raises(EcgnetsError, match=r"it has I\. The model reads 2 leads"):
        diagnose(Record(SLOW[:1], 250, ["I"]))
