"""Principal components from a Gram matrix, for data with fewer beats than features."""

import numpy as np
from scipy import linalg


def centre_gram(gram: np.ndarray) -> np.ndarray:
    """The Gram matrix that the same vectors would have with their mean taken out."""
    means = gram.mean(0)
    return gram - means - means[:, None] + means.mean()


def minor_components(centred_gram: np.ndarray, variance: float) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues, and eigenvectors as columns, that PCA drops to keep `variance`.

    With the eigenvectors as V, the beats' PCA scores have the Gram matrix K - V Λ Vᵀ.
    """
    values, vectors = linalg.eigh(centred_gram, driver="evd", check_finite=False)
    dropped = np.cumsum(values) < (1 - variance) * values.sum()
    return values[dropped], vectors[:, dropped]
