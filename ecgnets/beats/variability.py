"""Features of the rhythm in ten seconds of ECG. Equations are those of Demirel et al. (2021)."""

import numpy as np

_NN20_S = 0.02


def heart_rate_features(intervals_s: np.ndarray) -> np.ndarray:
    """Section 2.2: the rate's mean, median, range, deviation and root mean square, and pNN20."""
    rates = 60 / intervals_s  # equation 3
    changes = np.abs(np.diff(intervals_s))
    deviation = rates.std(ddof=1) if len(changes) else 0.0  # equation 5
    root_mean_square = np.sqrt(np.mean(rates**2))  # equation 6
    pnn20 = 100 * np.mean(changes > _NN20_S + 1e-9) if len(changes) else 0.0
    return np.array(
        [rates.mean(), np.median(rates), np.ptp(rates), deviation, root_mean_square, pnn20]
    )


def ectopy_features(intervals_s: np.ndarray, likeness: np.ndarray) -> np.ndarray:
    """What tells single early beats from fibrillation and from a rhythm that sways with breathing.

    Args:
        intervals_s: Between the beats.
        likeness: Of each beat to the others, at most 1.
    """
    usual = np.median(intervals_s)
    relative = np.log(intervals_s / usual).clip(-1, 1)
    changes = np.diff(relative) if len(relative) > 1 else np.zeros(1)
    around = np.pad(relative, 1)
    oddest, earliest = likeness.argmin(), relative.argmin() + 1
    spreads = np.array([np.median(np.abs(relative)), np.median(np.abs(changes)), relative.std()])
    return np.array(
        [
            np.log(usual),
            *np.log(spreads + 0.005),
            *(relative.min(), relative.max(), changes.max(), around[earliest + 1]),
            *(around[oddest], around[oddest + 1]),
            *np.log(1.005 - np.array([likeness[oddest], likeness[earliest]]).clip(min=-1)),
        ]
    )
