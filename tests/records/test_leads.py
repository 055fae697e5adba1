import pytest

from ecgnets import EcgnetsError
from ecgnets.records.leads import find_lead, locate_leads, standard_name


def test_leads_are_found_by_name_in_any_order_and_case():
    assert locate_leads(["II", "aVR", "v5"], ["V5", "AVR", "MLII"], "r") == [2, 1, 0]


def test_the_exact_lead_wins_over_its_stand_in():
    assert find_lead("II", ["MLII", "II"]) == 1
    assert find_lead("MLII", ["II", "MLII"]) == 1
    assert find_lead("I", ["MLII", "III"]) is None


def test_the_first_alternative_that_is_present_is_taken():
    assert find_lead("V1|V5|V4", ["V4", "V5"]) == 1
    assert find_lead("II|ECG1", ["ECG1", "MLII"]) == 1


def test_a_missing_lead_is_named_with_those_present():
    with pytest.raises(EcgnetsError, match=r"100 has no lead V1; it has MLII, V5.*--lead"):
        locate_leads(["II", "V1"], ["MLII", "V5"], "100")


@pytest.mark.parametrize(
    ("name", "spellings"),
    [
        (
            "II",
            "ii,MLII,ML II,Lead II,lead_2,ECG II,EKG-II,DII,D2,Ableitung II,"
            "ECG II-Ref,\N{ROMAN NUMERAL TWO},ECG (II)",
        ),
        ("I", "I,Lead I,MDC_ECG_LEAD_I,Dérivation I,I (mV)"),
        ("aVR", "AVR,avr,ECG aVR"),
        ("V3", "v3,V 3,ECG C3,Lead V3"),
        (None, "ECG,ECG1,ECG 2,2,C3,EEG C4,V7,Resp,time"),
    ],
)
def test_usual_spellings_are_understood(name, spellings):
    assert {standard_name(each) for each in spellings.split(",")} == {name}


def test_any_lead_means_the_best_one():
    assert find_lead("any", ["V5", "MLII"]) == 1
    assert find_lead("any", ["Resp", "ECG1", "ECG2"]) == 1
