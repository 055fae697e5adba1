"""The dual-beat coupling matrix."""

from torch import Tensor, nn


class CouplingMatrix(nn.Module):
    """Equation 2 of Zhai and Tin (2018): the outer product of a lead's two dual beats."""

    def forward(self, dual_beats: Tensor) -> Tensor:
        """`(beats, leads * 2, size)` to `(beats, leads, size, size)`."""
        earlier, later = dual_beats[:, 0::2], dual_beats[:, 1::2]
        return earlier.unsqueeze(-1) * later.unsqueeze(-2)
