from itertools import product

import numpy as np
import pytest
from scipy import stats

from ecgnets.scoring.uncertainty import paired_p_value, proportion_interval


@pytest.mark.parametrize("right", [0, 7, 50])
def test_the_interval_over_beats_is_wilsons(right):
    expected = stats.binomtest(right, 50).proportion_ci(method="wilson")
    assert proportion_interval(np.arange(50) < right) == pytest.approx(tuple(expected))


def test_only_the_interval_over_patients_covers_the_truth_when_patients_differ():
    rng, patients = np.random.default_rng(0), np.repeat(np.arange(25), 80)
    covered = []
    for _ in range(300):
        hits = rng.random(len(patients)) < rng.beta(1.4, 0.6, 25)[patients]
        intervals = proportion_interval(hits, patients), proportion_interval(hits)
        covered.append([low <= 0.7 <= high for low, high in intervals])
    by_patient, by_beat = np.mean(covered, axis=0)
    assert 0.92 < by_patient < 0.99
    assert by_beat < 0.5


def test_one_patient_gives_no_interval():
    assert proportion_interval(np.array([True, False]), np.array(["a", "a"])) is None


@pytest.mark.parametrize(("first", "second"), [(12, 3), (5, 5), (0, 9), (400, 350)])
def test_the_paired_test_over_beats_is_mcnemars(first, second):
    a = np.repeat([True, False, True, False], [first, second, 20, 4])
    b = np.repeat([False, True, True, False], [first, second, 20, 4])
    assert paired_p_value(a, b) == pytest.approx(stats.binomtest(first, first + second).pvalue)
    assert paired_p_value(a, a) == 1


def test_the_paired_test_over_patients_counts_every_flip_of_their_signs():
    rng, patients = np.random.default_rng(1), np.repeat(np.arange(8), 30)
    a, b = rng.random(240) < 0.8, rng.random(240) < 0.7
    leads = (a.astype(int) - b).reshape(8, 30).sum(1)
    as_extreme = [abs(leads @ signs) >= abs(leads.sum()) for signs in product((1, -1), repeat=8)]
    assert paired_p_value(a, b, patients) == pytest.approx(np.mean(as_extreme))
