"""From a record's scores to its labels, the same in training and in inference."""

import numpy as np


def decide(
    mean_probabilities: np.ndarray, thresholds: np.ndarray, *, relative: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Scores and decisions, each `(records, classes)`.

    A record's best class is always among its labels. One with no usable beat, whose probabilities
    are all 0, gets none.

    Args:
        mean_probabilities: Over each record's rows.
        thresholds: One for each class.
        relative: Divide by the record's largest first, as in section 3 of Demirel et al. (2021).
    """
    best = mean_probabilities.max(1, keepdims=True)
    scores = mean_probabilities / np.where(best > 0, best, 1) if relative else mean_probabilities
    return scores, ((scores > thresholds) | (mean_probabilities == best)) & (best > 0)
