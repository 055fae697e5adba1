"""Standardising by statistics of the training beats."""

import numpy as np
import torch
from torch import Tensor, nn


class Standardise(nn.Module):
    """Gives each element of a `(beats, *shape)` input zero mean and about unit variance.

    `floor` is added to every deviation, so that an element which hardly varies is not blown up.
    """

    mean: Tensor
    deviation: Tensor

    def __init__(self, *shape: int, floor: float = 0.0) -> None:
        super().__init__()
        self.floor = floor
        self.register_buffer("mean", torch.zeros(shape))
        self.register_buffer("deviation", torch.ones(shape))

    def fit(self, values: np.ndarray) -> None:
        deviation = values.std(0, dtype=np.float64) + self.floor
        self.mean.copy_(torch.from_numpy(values.mean(0, dtype=np.float64)))
        self.deviation.copy_(torch.from_numpy(np.where(deviation > 1e-12, deviation, 1)))

    def forward(self, values: Tensor) -> Tensor:
        return (values - self.mean) / self.deviation
