"""The statistic for a solver that needs the training beats themselves."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np


@dataclass(frozen=True)
class Examples:
    """Batches of values, with their extra features and labels. Adding joins them."""

    blocks: list[Any]
    feature_blocks: list[np.ndarray]
    label_blocks: list[np.ndarray]

    def __add__(self, other: Self) -> Self:
        return type(self)(
            self.blocks + other.blocks,
            self.feature_blocks + other.feature_blocks,
            self.label_blocks + other.label_blocks,
        )

    @property
    def features(self) -> np.ndarray:
        return np.concatenate(self.feature_blocks, dtype=np.float64)

    @property
    def labels(self) -> np.ndarray:
        return np.concatenate(self.label_blocks)
