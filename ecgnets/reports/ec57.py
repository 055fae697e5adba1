"""EC57 scores as terminal tables."""

from itertools import product
from typing import Any

from ecgnets.reports.text import percent, table

_COLUMNS = list(product(("qrs", "veb", "sveb"), ("sensitivity", "ppv")))
_SHORT = {"sensitivity": "Se", "ppv": "+P"}


def ec57_text(scores: dict[str, Any]) -> str:
    named = [*scores["records"].items(), ("Gross", scores["gross"]), ("Average", scores["average"])]
    rows = [
        [name, *(percent(each[kind][metric]) for kind, metric in _COLUMNS)] for name, each in named
    ]
    header = ["Record", *(f"{kind.upper()} {_SHORT[metric]} %" for kind, metric in _COLUMNS)]
    labels = scores["labels"]
    counts = [
        [label, *row] for label, row in zip(labels, scores["gross"]["confusion"], strict=True)
    ]
    return (
        f"{table(header, rows)}\n\nAll beats from {scores['start_s']:g} s on, with the "
        "reference in rows. O is no beat; X is no beat in an unreadable stretch.\n\n"
        f"{table(['', *map(str.lower, labels)], counts)}"
    )
