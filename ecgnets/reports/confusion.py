"""A beat model's scores by class, as a terminal table."""

from collections.abc import Sequence

import numpy as np

from ecgnets.reports.text import percent, table
from ecgnets.scoring.confusion import METRICS, class_scores, macro_average, overall_accuracy


def class_table(confusion: np.ndarray, classes: Sequence[str]) -> str:
    scores = class_scores(confusion, classes)
    rows = [
        [name, each["support"], *(percent(each[metric]) for metric in METRICS)]
        for name, each in scores.items()
    ]
    rows.append(["Mean", "", *map(percent, macro_average(scores).values())])
    header = ["Class", "Beats", "Acc %", "Se %", "PPV %", "Sp %", "F1 %"]
    overall = f"Accuracy: {percent(overall_accuracy(confusion))} % of {confusion.sum()} beats"
    return f"{table(header, rows)}\n\n{overall}"
