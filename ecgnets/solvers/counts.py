"""Histogram counts for many beats, held as bytes, with the products that a linear fit needs."""

from collections.abc import Iterator, Sequence
from typing import Self, TypeAlias

import numpy as np
from scipy import sparse

_SPARSE_BELOW = 0.2  # a stored entry takes five bytes, against one for every bin
_COMMON_BIN_SHARE = 0.05
_CHUNK_COLUMNS = 8192

Block: TypeAlias = np.ndarray | sparse.csr_array


def compact(counts: np.ndarray) -> Block:
    """`(beats, bins)` bytes, as they are or as a sparse matrix, whichever is smaller."""
    if np.count_nonzero(counts) >= _SPARSE_BELOW * counts.size:
        return counts
    # SciPy's own conversion, through pairs of coordinates, takes several times as long.
    filled = np.flatnonzero(counts != 0).astype(np.int32 if counts.size < 2**31 else np.int64)
    bins = counts.shape[1]
    row_starts = np.searchsorted(filled, np.arange(len(counts) + 1) * bins).astype(filled.dtype)
    return sparse.csr_array((counts.ravel()[filled], filled % bins, row_starts), counts.shape)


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
        """X Xᵀ. Bins that few beats use are multiplied sparsely, and the rest by BLAS."""
        if all(isinstance(block, np.ndarray) for block in self.blocks):
            common, gram = np.concatenate(self.blocks), np.zeros((self.beats, self.beats))
        else:
            whole = sparse.vstack([sparse.csr_array(block) for block in self.blocks]).tocsc()
            is_common = np.diff(whole.indptr) > _COMMON_BIN_SHARE * self.beats
            common, rare = whole[:, is_common], whole[:, ~is_common].astype(np.float32)
            gram = (rare.tocsr() @ rare.T).toarray().astype(np.float64)
        for start in range(0, common.shape[1], _CHUNK_COLUMNS):
            # float32 is enough: it holds whole numbers exactly, up to 2^24.
            chunk = _dense(common[:, start : start + _CHUNK_COLUMNS]).astype(np.float32)
            gram += chunk @ chunk.T
        return gram

    def _float_blocks(self) -> Iterator[Block]:
        return (block.astype(np.float64) for block in self.blocks)


def _dense(block: Block) -> np.ndarray:
    return block if isinstance(block, np.ndarray) else block.toarray()
