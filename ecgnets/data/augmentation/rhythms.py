"""Random rhythms, as sequences of beats. `rearranging.py` gives them a patient's waveforms."""

from collections.abc import Iterator
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np


class Beat(NamedTuple):
    """`interval_s` is the time since the beat before."""

    interval_s: float
    is_ectopic: bool = False
    fibrillates: bool = False


def random_rhythm(
    usual_s: float, early_s: float | None, rng: np.random.Generator
) -> Iterator[Beat]:
    """Sinus rhythm with ectopy, or fibrillation, or sinus rhythm broken by episodes of another.

    In an episode, one rhythm's beats are far earlier than the other's, yet none is ectopic.
    """
    sinus, kind = sinus_rhythm(usual_s, early_s, rng), rng.random()
    if kind < 0.5:
        return sinus
    if kind < 0.65:
        return fibrillation(rng.uniform(0.45, 1.15), rng)
    if kind < 0.88:
        return _taking_turns(sinus, fibrillation(usual_s * rng.uniform(0.55, 1.05), rng), rng)
    slower = 2 if kind < 0.95 else rng.uniform(1.25, 1.6)  # 2:1 block, or just another rate
    return _taking_turns(_steady(usual_s, rng), _steady(slower * usual_s, rng), rng)


def _taking_turns(
    first: Iterator[Beat], second: Iterator[Beat], rng: np.random.Generator
) -> Iterator[Beat]:
    for rhythm in cycle((first, second)):
        yield from islice(rhythm, int(rng.integers(15, 120)))


def _steady(interval_s: float, rng: np.random.Generator) -> Iterator[Beat]:
    while True:
        yield Beat(interval_s * np.exp(rng.normal(0, 0.025)))


def sinus_rhythm(usual_s: float, early_s: float | None, rng: np.random.Generator) -> Iterator[Beat]:
    """With atrial beats that come after `early_s`: single, in bigeminy or in runs.

    The sinus rate can be slow or fast, drift, sway with breathing and drop beats. None of that is
    ectopy.
    """
    pace = rng.random()
    is_fast = pace > 0.8 and early_s is None
    sinus_s = (
        rng.uniform(0.42, 0.6)
        if is_fast
        else usual_s * (rng.uniform(1.2, 2.5) if pace < 0.25 else 1)
    )
    early_s = early_s or min(usual_s, sinus_s) * rng.uniform(0.5, 0.88)
    sway, breath = 0.12 * rng.random() ** 1.5, rng.uniform(0.5, 1.8)
    drift, tide = 0.2 * rng.random() ** 2, rng.uniform(0.02, 0.1)
    blocked_share = rng.choice([0, 0, 0, 0.05, 0.4]) * (sinus_s < 1.3)
    sinus_beats = rng.choice([1.2, 2, 5, 15, 40])
    run_beats = 1 if is_fast else rng.choice([1, 1, 1.5, 3, 6, 15, 40])
    unsteadiness, count, pause = rng.uniform(0.01, 0.07), 0, 1.0
    while True:
        for _ in range(rng.geometric(1 / sinus_beats)):
            count += 1
            slowness = np.exp(drift * np.sin(count * tide))
            varied = np.exp(sway * np.sin(count * breath) + rng.normal(0, sway / 3 + 0.01))
            yield Beat(sinus_s * slowness * pause * varied * (1 + (rng.random() < blocked_share)))
            pause = 1.0
        for _ in range(rng.geometric(1 / run_beats)):
            yield Beat(early_s * slowness * np.exp(rng.normal(0, unsteadiness)), is_ectopic=True)
        pause = rng.uniform(1, 1.4)


def fibrillation(mean_s: float, rng: np.random.Generator) -> Iterator[Beat]:
    """Its conducted beats are not ectopic, however early they come."""
    spread = rng.uniform(0.1, 0.33)
    while True:
        yield Beat(mean_s * np.exp(rng.normal(0, spread)), fibrillates=True)
