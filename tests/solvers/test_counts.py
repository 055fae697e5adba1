import numpy as np
import pytest
from scipy import sparse

from ecgnets.solvers import counts as module
from ecgnets.solvers.counts import CountMatrix, compact


@pytest.mark.parametrize("fullness", [(0.9, 0.9, 0.9), (0.1, 0.1, 0.1), (0.05, 0.9, 0)])
def test_products_equal_those_of_the_dense_matrix(fullness, monkeypatch):
    monkeypatch.setattr(module, "_CHUNK_COLUMNS", 64)
    rng = np.random.default_rng(0)
    blocks = [
        (
            rng.integers(1, 256, (20, 300)) * (rng.random((20, 300)) < share * rng.random(300))
        ).astype(np.uint8)
        for share in fullness
    ]
    matrix, dense = (
        CountMatrix([compact(block) for block in blocks]),
        np.vstack(blocks).astype(float),
    )
    assert [sparse.issparse(block) for block in matrix.blocks] == [
        share < 0.5 for share in fullness
    ]
    weights, coefficients = rng.normal(size=(300, 4)), rng.normal(size=(60, 4))
    np.testing.assert_array_equal(matrix.gram(), dense @ dense.T)
    np.testing.assert_allclose(matrix.times(weights), dense @ weights)
    np.testing.assert_allclose(matrix.transposed_times(coefficients), dense.T @ coefficients)
    rows = np.array([0, 19, 40, 59])
    np.testing.assert_array_equal(matrix.take(rows).gram(), dense[rows] @ dense[rows].T)
