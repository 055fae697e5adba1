"""Principal components from a Gram matrix, for data with fewer beats than features."""

import numpy as np
from scipy import linalg

_FIRST_GUESS = 128


def centre_gram(gram: np.ndarray) -> np.ndarray:
    """The Gram matrix that the same vectors would have with their mean taken out."""
    means = gram.mean(0)
    return gram - means - means[:, None] + means.mean()


def minor_components(centred_gram: np.ndarray, variance: float) -> np.ndarray:
    """The eigenvectors, as orthonormal columns, that PCA drops to keep a share of `variance`.

    They are few, so only the bottom of the spectrum is computed. float32 halves the time, and
    its error is a ten-millionth of the largest eigenvalue.
    """
    beats, budget = len(centred_gram), (1 - variance) * centred_gram.trace()
    wanted = _FIRST_GUESS
    while True:
        bottom = (0, min(wanted, beats) - 1)
        values, vectors = linalg.eigh(centred_gram.astype(np.float32), subset_by_index=bottom)
        dropped = np.cumsum(values, dtype=np.float64) < budget
        if not dropped[-1] or wanted >= beats:
            return np.linalg.qr(vectors[:, dropped].astype(np.float64)).Q
        wanted *= 8


def without(components: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """(I - V Vᵀ) `columns`. For the centred beats, that is PCA followed by its inverse."""
    return columns - components @ (components.T @ columns)
