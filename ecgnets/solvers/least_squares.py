"""Least squares from summed moments."""

import torch
from torch import Tensor

from ecgnets.solvers.moments import Moments


def solve_least_squares(moments: Moments, inputs: int, ridge: float) -> Tensor:
    """U that minimises mean ‖s U - t‖² + ridge ‖U‖², from the moments of vectors [s, t].

    With no ridge, this is the Moore-Penrose solution.
    """
    products = moments.about_origin()
    regularised = products[:inputs, :inputs] + ridge * torch.eye(inputs, dtype=products.dtype)
    return torch.linalg.pinv(regularised, hermitian=True) @ products[:inputs, inputs:]
