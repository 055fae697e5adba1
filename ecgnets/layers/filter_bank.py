"""A frozen convolution with a bank of filters for each lead."""

import torch
from torch import Tensor, nn


class FilterBank(nn.Module):
    """Convolves every map of every lead with that lead's filters, keeping its size.

    Maps are `(beats, maps, leads, *size)`, where `size` has one axis or two. The filters start
    as random unit vectors, which is all that RandNet needs.
    """

    def __init__(self, leads: int, filters: int, kernel_size: int, dimensions: int) -> None:
        super().__init__()
        self.leads, self.filters = leads, filters
        kind = nn.Conv1d if dimensions == 1 else nn.Conv2d
        self.conv = kind(
            leads, leads * filters, kernel_size, padding=kernel_size // 2, groups=leads, bias=False
        ).requires_grad_(False)
        self.freeze(nn.functional.normalize(torch.randn_like(self.taps).flatten(2), dim=-1))

    @property
    def taps(self) -> Tensor:
        """`(leads, filters, *kernel)`."""
        return self.conv.weight.view(self.leads, self.filters, *self.conv.kernel_size)

    def freeze(self, filters: Tensor) -> None:
        """Take `(leads, filters, taps)` as the convolution's weights."""
        self.conv.weight.copy_(filters.reshape_as(self.conv.weight))

    def forward(self, maps: Tensor) -> Tensor:
        """Returns `(beats, maps, filters, leads, *size)`."""
        responses = self.conv(maps.flatten(0, 1))
        responses = responses.view(-1, maps.shape[1], self.leads, self.filters, *maps.shape[3:])
        return responses.transpose(2, 3)
