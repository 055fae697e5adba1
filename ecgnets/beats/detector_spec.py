"""The description of the learned QRS detector's input."""

from dataclasses import asdict, dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

FRAME = 4
"""Samples for each of the detector's outputs."""


@dataclass(frozen=True, kw_only=True)
class DetectorSpec:
    """A normalised lead is cut into rows of `window_s`, with `margin_s` more on each side.

    Args:
        fs: The rate in Hz that the lead is resampled to.
        window_s: The part of a row whose outputs count.
        margin_s: At least as far as the network looks.
    """

    task: ClassVar[str] = "detection"

    fs: int = 128
    window_s: int = 30
    margin_s: float = 2.25

    @property
    def margin(self) -> int:
        return round(self.margin_s * self.fs / FRAME) * FRAME

    @property
    def signal_shape(self) -> tuple[int, int]:
        return 1, self.window_s * self.fs + 2 * self.margin

    @property
    def feature_count(self) -> int:
        return 0

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def rows(self, lead: np.ndarray) -> np.ndarray:
        """`(rows, 1, samples)`, with silence past the ends."""
        window = self.window_s * self.fs
        padded = np.pad(lead, (self.margin, self.margin + -len(lead) % window))
        return sliding_window_view(padded, self.signal_shape[1])[::window, None].copy()
