"""What `annotate` returns."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from ecgnets.beats.faults import Unreadable, touch
from ecgnets.beats.spec import InputSpec
from ecgnets.inference.exported import Description
from ecgnets.records.recording import Recording
from ecgnets.records.symbols import NON_BEAT_NAMES


@dataclass(frozen=True, eq=False)
class LabelledBeats:
    """A model's labels for one recording.

    Attributes:
        samples: Each beat's position, at `fs`.
        labels: Each beat's class.
        confidence: The model's probability for that class. Only the shipped model's is calibrated.
        unreadable: The stretches that hold no readable ECG: `start_s`, `stop_s` and `cause`.
        peak_source: `detected`, `given`, or the extension of the file that gave the positions.
        recording: For ecgnets' own use: the leads that the model read.
        model: Likewise: the model's description.
    """

    samples: np.ndarray
    labels: np.ndarray
    confidence: np.ndarray
    unreadable: list[Unreadable]
    peak_source: str
    recording: Recording
    model: Description[InputSpec]

    @property
    def fs(self) -> float:
        """The recording's own rate."""
        return self.recording.leads[0].fs

    @property
    def leads(self) -> tuple[str, ...]:
        """The names of the leads that the model read, in its order."""
        return tuple(lead.name for lead in self.recording.leads)

    @property
    def duration_s(self) -> float:
        return self.recording.leads[0].duration_s

    @property
    def times_s(self) -> np.ndarray:
        return self.samples / self.fs

    @property
    def intervals_s(self) -> np.ndarray:
        """The interval that each beat ends; NaN for the first, and across what is unreadable."""
        times_s = self.times_s
        intervals_s = np.diff(times_s, prepend=np.nan)
        intervals_s[1:][touch(self.unreadable, times_s[:-1], times_s[1:])] = np.nan
        return intervals_s

    @property
    def counts(self) -> dict[str, int]:
        """Beats in each of the model's beat classes."""
        found = Counter(self.labels.tolist())
        return {name: found[name] for name in self.model.spec.classes if name not in NON_BEAT_NAMES}
