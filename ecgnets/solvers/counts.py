"""Histogram counts for many beats, held as bytes, with the products that a linear fit needs."""

from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np
from scipy import sparse
from scipy.linalg.blas import ssyrk

_SPARSE_BELOW = 0.2  # a stored entry takes five bytes, against one for every bin
_CHUNK_COLUMNS = 2048

Block = np.ndarray | sparse.csr_array


def compact(counts: np.ndarray) -> Block:
    """`(beats, bins)` bytes, as they are or as a sparse matrix, whichever is smaller."""
    is_sparse = np.count_nonzero(counts) < _SPARSE_BELOW * counts.size
    return sparse.csr_array(counts) if is_sparse else counts


class CountMatrix:
    """A `(beats, bins)` matrix X, kept as the blocks of rows in which it arrived."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.blocks = blocks
        self.starts = np.cumsum([0, *(block.shape[0] for block in blocks)])
        self.beats, self.bins = int(self.starts[-1]), blocks[0].shape[1]

    def take(self, rows: np.ndarray) -> Self:
        """These rows, which must ascend."""
        cuts = np.searchsorted(rows, self.starts)
        shares = zip(self.blocks, self.starts, cuts[:-1], cuts[1:], strict=False)
        return type(self)([block[rows[a:b] - start] for block, start, a, b in shares if a < b])

    def times(self, weights: np.ndarray) -> np.ndarray:
        """X W, for `(bins, outputs)` weights."""
        return np.concatenate([block @ weights for block in self._float_blocks()])

    def transposed_times(self, coefficients: np.ndarray) -> np.ndarray:
        """Xᵀ A, for `(beats, outputs)` coefficients."""
        shares = np.split(coefficients, self.starts[1:-1])
        product = np.zeros((self.bins, coefficients.shape[1]))
        for block, share in zip(self._float_blocks(), shares, strict=True):
            product += block.T @ share
        return product

    def gram(self) -> np.ndarray:
        """X Xᵀ. Products of small whole numbers are exact in float32."""
        whole = np.concatenate([_dense(block) for block in self.blocks])
        gram = np.zeros((self.beats, self.beats))
        for start in range(0, self.bins, _CHUNK_COLUMNS):
            gram += ssyrk(
                1.0, whole[:, start : start + _CHUNK_COLUMNS].astype(np.float32).T, trans=1
            ).T
        return gram + np.tril(gram, -1).T

    def _float_blocks(self) -> Iterator[Block]:
        return (block.astype(np.float64) for block in self.blocks)


def _dense(block: Block) -> np.ndarray:
    return block if isinstance(block, np.ndarray) else block.toarray()
