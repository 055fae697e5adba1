"""Pairing the beats of two annotations, by the rules of ANSI/AAMI EC57."""

import math
from collections.abc import Iterator, Sequence

Pair = tuple[int | None, int | None]
"""Positions in the reference and in the test. None stands for a missed or an extra beat."""


def match_beats(
    reference: Sequence[int], test: Sequence[int], window: int, start: int
) -> Iterator[Pair]:
    """Pair two ascending lists of sample numbers, from sample `start` on.

    Take the earlier of the two lists' next beats. It pairs with the other if they are within
    `window`, unless its successor has a better claim: one that is at least as near to that other
    beat, and no nearer to the beat after it.
    """
    # Two sentinels each, so that a beat and its successor can always be looked at.
    times = [[*each, math.inf, math.inf] for each in (reference, test)]
    at = list(_first_beats(times[0], times[1], window, start))
    while at[0] < len(reference) or at[1] < len(test):
        early = int(times[1][at[1]] < times[0][at[0]])
        beat, successor = times[early][at[early] : at[early] + 2]
        other, after_other = times[1 - early][at[1 - early] : at[1 - early] + 2]
        rival_gap = abs(other - successor)
        is_contested = rival_gap <= min(other - beat, abs(after_other - successor))
        if other - beat <= window and not is_contested:
            yield at[0], at[1]
            at[1 - early] += 1
        else:
            yield (None, at[1]) if early else (at[0], None)
        at[early] += 1


def _first_beats(
    reference: list[float], test: list[float], window: int, start: int
) -> tuple[int, int]:
    """A pair that straddles `start` counts or not according to its reference beat."""
    i, j = (next(n for n, time in enumerate(each) if time >= start) for each in (reference, test))

    def gap(position: int) -> float:
        return abs(reference[i] - test[position])

    if j and gap(j - 1) <= window and gap(j - 1) < gap(j):
        return i, j - 1
    if test[j] - start <= window and gap(j + 1) < gap(j):
        return i, j + 1
    return i, j
