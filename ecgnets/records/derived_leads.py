"""The four limb leads that follow from I and II."""

from dataclasses import replace

import numpy as np

from ecgnets.records.recording import Lead, Recording

# Einthoven's and Goldberger's equations: the shares of leads I and II.
_DERIVED = {"III": (-1, 1), "aVR": (-0.5, -0.5), "aVL": (1, -0.5), "aVF": (-0.5, 1)}


def with_derived_leads(recording: Recording) -> Recording:
    """Many recorders store eight leads, since the other four follow from I and II."""
    first, second = recording.find("I"), recording.find("II")
    if not first or not second or first.fs != second.fs:
        return recording

    def derived(name: str, shares: tuple[float, float]) -> Lead:
        def read(start: int, stop: int) -> np.ndarray:
            return shares[0] * first.read(start, stop) + shares[1] * second.read(start, stop)

        return replace(first, name=name, label="", read=read)

    extra = [derived(name, shares) for name, shares in _DERIVED.items() if not recording.find(name)]
    return replace(recording, leads=(*recording.leads, *extra))
