"""Protocols: which beats take part, and how they are split into training and test."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from sklearn.model_selection import StratifiedGroupKFold, StratifiedKFold

from ecgnets.data.catalogue import PROTOCOL_TITLES
from ecgnets.data.index import BeatIndex
from ecgnets.data.labels import LabelScheme
from ecgnets.data.sampling import Quota, draw_sample
from ecgnets.errors import EcgnetsError, require_at_least, unknown_name


@dataclass(frozen=True, eq=False)
class Split:
    """Rows of a `Plan`'s beats. No row is in two parts."""

    train: np.ndarray
    validation: np.ndarray
    test: np.ndarray


@dataclass(frozen=True, eq=False)
class Plan:
    """The beats that a protocol uses, a split for each fold, and one that tests on nothing."""

    beats: BeatIndex
    folds: tuple[Split, ...]
    whole: Split


@dataclass(frozen=True, kw_only=True)
class Protocol:
    """How beats are sampled and split.

    Args:
        name: `beat-folds` deals beats into folds, so a patient is in training and in test, as in
            the CCANet papers. `patient-folds` deals whole patients.
        folds: How many folds.
        quota: Beats per class: `published` for the label scheme's paper, `all`, a number for at
            most that many of each class, or a mapping from class to count.
        seed: Decides the sample and the folds.
        validation: `spare` validates on training patients' beats that the quota left over.
            `fold` takes the next fold out of training to validate on.
    """

    name: str = "patient-folds"
    folds: int = 5
    quota: Quota = "all"
    seed: int = 0
    validation: Literal["spare", "fold"] = "spare"

    def __post_init__(self) -> None:
        if self.name not in _DEALERS:
            raise unknown_name("protocol", self.name, PROTOCOL_TITLES)
        require_at_least(3 if self.validation == "fold" else 2, folds=self.folds)
        require_at_least(0, seed=self.seed)

    def plan(self, index: BeatIndex, scheme: LabelScheme) -> Plan:
        spare_share = 1 / self.folds if self.validation == "spare" else 0
        drawn, spare = draw_sample(index, scheme, self.quota, self.seed, spare_share)
        if len(np.unique(index.label[drawn])) < 2:
            raise EcgnetsError(
                f"The sample holds fewer than two of the {scheme.name} classes "
                f"({', '.join(scheme.classes)}). Check data.labels and data.protocol.quota."
            )
        used = np.union1d(drawn, spare)
        beats = index[used]
        drawn, spare = np.searchsorted(used, drawn), np.searchsorted(used, spare)
        with warnings.catch_warnings():
            # A class with fewer beats than folds is simply missing from some of them.
            warnings.filterwarnings("ignore", "The least populated class")
            tests = [drawn[rows] for rows in _DEALERS[self.name](beats[drawn], self)]

        folds = []
        for fold, test in enumerate(tests):
            next_fold = tests[(fold + 1) % self.folds] if self.validation == "fold" else drawn[:0]
            train = np.setdiff1d(drawn, np.concatenate([test, next_fold]))
            if not len(test) or len(np.unique(beats.label[train])) < 2:
                raise EcgnetsError(
                    f"Fold {fold} of {self.folds} has no test beats, or only one class to train "
                    "on. Use fewer folds or more records."
                )
            spare_in_training = spare[np.isin(beats.patient[spare], beats.patient[train])]
            folds.append(Split(train, np.concatenate([next_fold, spare_in_training]), test))
        return Plan(beats, tuple(folds), Split(drawn, spare, drawn[:0]))


def _deal_beats(beats: BeatIndex, protocol: Protocol) -> list[np.ndarray]:
    _require_enough(np.bincount(beats.label).max(), "beats of the commonest class", protocol)
    dealer = StratifiedKFold(protocol.folds, shuffle=True, random_state=protocol.seed)
    return [test for _, test in dealer.split(beats.label, beats.label)]


def _deal_patients(beats: BeatIndex, protocol: Protocol) -> list[np.ndarray]:
    patients, groups = np.unique(beats.patient, return_inverse=True)
    _require_enough(len(patients), "patients", protocol)
    _require_enough(np.bincount(beats.label).max(), "beats of the commonest class", protocol)
    # Renumbering seeds the deal; the dealer's own shuffle differs between scikit-learn releases.
    groups = np.random.default_rng(protocol.seed).permutation(len(patients))[groups]
    dealer = StratifiedGroupKFold(protocol.folds)
    return [test for _, test in dealer.split(beats.label, beats.label, groups)]


def _require_enough(count: int, things: str, protocol: Protocol) -> None:
    if count < protocol.folds:
        raise EcgnetsError(
            f"{protocol.folds} folds need at least {protocol.folds} {things}, but the sample has "
            f"{count}. Lower data.protocol.folds or add records."
        )


_DEALERS: dict[str, Callable[[BeatIndex, Protocol], list[np.ndarray]]] = {
    "beat-folds": _deal_beats,
    "patient-folds": _deal_patients,
}
