"""Training beats that are cut anew for each epoch, from varied excerpts of their records."""

from dataclasses import dataclass, field

import numpy as np
import torch
from torch.utils.data import Dataset

from ecgnets.beats.cutting import CutBeats, cut_stretch
from ecgnets.beats.rhythm import Timing
from ecgnets.beats.spec import InputSpec
from ecgnets.data.augmentation.distortion import Distorter, Distortion
from ecgnets.data.augmentation.rearranging import rearranged
from ecgnets.data.augmentation.tapes import UNLABELLED, Tape
from ecgnets.data.batches import shared_seed
from ecgnets.data.beats.dataset import Batch
from ecgnets.errors import EcgnetsError, require_at_least

_EXCERPT_S, _STRIP_S, _STRIP_SHARE = (120, 300), (8, 60), 0.15
_EARLY, _LATE_QUANTILE = 0.9, 0.92
_MOST_OF_A_CLASS = 40  # from one excerpt, so that no patient speaks for a class


@dataclass(frozen=True, kw_only=True)
class Augmentation:
    """For a model of one lead. Every lead of a training record takes part.

    Args:
        beats: How many make an epoch.
        distortion: How the signal is varied.
        rearranged_share: Of the excerpts, those whose beats are put into a new rhythm.
        normal_share: Of an excerpt's N beats, those that are kept.
        jitter_s: The deviation of the error that is added to the beats' positions, at most.
    """

    beats: int = 40_000
    distortion: Distortion = field(default_factory=Distortion)
    rearranged_share: float = 0.4
    normal_share: float = 0.25
    jitter_s: float = 0.006

    def __post_init__(self) -> None:
        require_at_least(2, beats=self.beats)
        require_at_least(0, rearranged_share=self.rearranged_share, jitter_s=self.jitter_s)
        require_at_least(0.01, normal_share=self.normal_share)


class AugmentedBeats(Dataset[Batch]):
    def __init__(self, tapes: list[Tape], spec: InputSpec, options: Augmentation) -> None:
        if len(spec.leads) != 1:
            raise EcgnetsError("data.augmentation is for models of one lead. Set it to null.")
        self._tapes = [tape for tape in tapes if (tape.labels != UNLABELLED).any()]
        self._spec, self._options = spec, options
        self._distorter = Distorter(options.distortion, spec.fs)
        self._normal, self._early = (
            spec.classes.index(c) if c in spec.classes else None for c in "NS"
        )
        self._epoch: int | None = None

    def __len__(self) -> int:
        return self._options.beats

    def __getitem__(self, positions: np.ndarray) -> Batch:
        columns = (*self.beats.take(positions), self.labels[positions], positions)
        return Batch(*map(torch.from_numpy, columns))

    def set_epoch(self, epoch: int) -> None:
        """The same in every process, and after resuming."""
        if epoch == self._epoch:
            return
        rng, parts, count = np.random.default_rng([shared_seed(), epoch]), [], 0
        while count < len(self):
            for number in rng.permutation(len(self._tapes)):
                if count < len(self) and (part := self._draw(self._tapes[number], rng)):
                    parts.append(part)
                    count += len(part[1])
        self.beats = CutBeats.join([beats for beats, _ in parts])
        self.labels, self._epoch = np.concatenate([labels for _, labels in parts]), epoch

    def _draw(self, tape: Tape, rng: np.random.Generator) -> tuple[CutBeats, np.ndarray] | None:
        spec, options, distorter = self._spec, self._options, self._distorter
        tape = distorter.one_lead(self._excerpt(tape, rng), rng)
        normal, early = self._normal, self._early
        if normal is not None and early is not None and rng.random() < options.rearranged_share:
            tape = rearranged(tape, spec.fs, normal, early, rng) or tape
        tape = distorter.at_another_speed(tape, rng)
        kept = self._kept(self._learnable(tape), rng)
        if not len(kept):
            return None
        errors_s = rng.normal(0, rng.uniform(0, options.jitter_s), len(tape.peaks))
        peaks_s = np.sort(tape.peaks / spec.fs + errors_s).clip(0, (tape.signal.size - 1) / spec.fs)
        lead = distorter.with_noise(tape.signal[0], rng)
        beats = cut_stretch(lead[None], 0, peaks_s[kept], Timing.of(peaks_s), spec)
        return beats, tape.labels[kept]

    def _excerpt(self, tape: Tape, rng: np.random.Generator) -> Tape:
        """Half of them are around an ectopic beat."""
        labelled = np.flatnonzero(tape.labels != UNLABELLED)
        ectopic = labelled[tape.labels[labelled] != self._normal]
        centre = tape.peaks[
            rng.choice(ectopic if len(ectopic) and rng.random() < 0.5 else labelled)
        ]
        seconds = rng.uniform(*(_STRIP_S if rng.random() < _STRIP_SHARE else _EXCERPT_S))
        length = round(seconds * self._spec.fs)
        start = max(0, min(round(centre - rng.random() * length), tape.signal.shape[1] - length))
        return tape.cut(start, start + length)

    def _learnable(self, tape: Tape) -> np.ndarray:
        """The labels, less those of S beats that are no earlier than the excerpt's late beats.

        Deep in a long atrial run nothing shows the sinus rate, and such beats would teach that any
        fast rhythm is ectopic.
        """
        if len(tape.peaks) < 2:
            return tape.labels
        intervals = np.diff(tape.peaks, prepend=-np.inf)
        is_early = intervals < _EARLY * np.quantile(intervals[1:], _LATE_QUANTILE)
        return np.where((tape.labels == self._early) & ~is_early, UNLABELLED, tape.labels)

    def _kept(self, labels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        kept = [np.empty(0, np.int64)]
        for label in np.unique(labels[labels != UNLABELLED]):
            rows = rng.permutation(np.flatnonzero(labels == label))
            some = int(np.ceil(self._options.normal_share * len(rows)))
            kept.append(rows[: some if label == self._normal else max(some, _MOST_OF_A_CLASS)])
        return np.sort(np.concatenate(kept))
