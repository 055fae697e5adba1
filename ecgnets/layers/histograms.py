"""Hashing and block histograms: Tanoh and Napoletano (2021), section 3.2.2."""

import math

import torch
from torch import Tensor, nn

HEAVISIDE_THRESHOLD = 1e-5
"""A zero-sum filter gives 0 on a flat stretch, give or take rounding, which must not set a bit."""


class BinaryHash(nn.Module):
    """T = Σ 2^(l-1) H(response of filter l), with the leads joined along the first axis."""

    bit_values: Tensor

    def __init__(self, filters: int, dimensions: int) -> None:
        super().__init__()
        values = (2.0 ** torch.arange(filters)).view(filters, *[1] * (1 + dimensions))
        self.register_buffer("bit_values", values, persistent=False)

    def forward(self, responses: Tensor) -> Tensor:
        """`(beats, maps, filters, leads, *size)` to integer `(beats, maps, positions)`."""
        bits = (responses > HEAVISIDE_THRESHOLD).float()
        return (bits * self.bit_values).sum(2).flatten(2).long()


class BlockHistogram(nn.Module):
    """Bhist: counts each code in each of a grid of overlapping blocks.

    Args:
        size: The shape of the grid of codes, with one axis or two.
        block: A block's length along each axis. Blocks that would stick out are dropped.
        overlap: The share of a block that its neighbour covers too.
        codes: How many different codes there are.
    """

    members: Tensor

    def __init__(self, size: tuple[int, ...], block: int, overlap: float, codes: int) -> None:
        super().__init__()
        self.codes = codes
        self.stride = max(1, math.floor(block * (1 - overlap) + 0.5))  # halves round up
        members = torch.arange(math.prod(size)).view(size)
        for axis in range(len(size)):
            members = members.unfold(axis, block, self.stride)
        self.register_buffer("members", members.reshape(-1, block ** len(size)), persistent=False)

    @property
    def bins(self) -> int:
        """Bins for one map."""
        return len(self.members) * self.codes

    def forward(self, codes: Tensor) -> Tensor:
        """`(beats, maps, positions)` to `(beats, maps * blocks * codes)`."""
        blocks = codes[:, :, self.members]
        counts = codes.new_zeros((*blocks.shape[:3], self.codes), dtype=torch.float32)
        ones = torch.ones_like(blocks, dtype=torch.float32)
        return counts.scatter_add(3, blocks, ones).flatten(1)
