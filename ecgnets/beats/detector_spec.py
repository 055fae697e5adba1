"""The learned QRS detector's input, and reading peaks from its output."""

from dataclasses import asdict, dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter1d

FRAME = 4
"""Samples for each of the detector's outputs."""

_REFRACTORY_S = 0.19
_SNAP_SAMPLES = 2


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

    def peaks(
        self, outputs: np.ndarray, lead: np.ndarray, threshold: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The positions in `lead`, to a part of a sample, and the probability of each.

        `outputs` is `(rows, 2, frames)`: the probability of a beat, and the way to it in samples.
        """
        spare = self.margin // FRAME
        chance, offset = outputs[..., spare:-spare].swapaxes(0, 1).reshape(2, -1)
        reach = round(_REFRACTORY_S * self.fs / FRAME)
        frames = np.flatnonzero(
            (chance > threshold) & (chance == maximum_filter1d(chance, 2 * reach + 1))
        )
        frames = frames[np.diff(frames, prepend=-reach - 1) > reach]  # ties
        positions = frames * FRAME + offset[frames].clip(-2 * FRAME, 2 * FRAME).astype(np.float64)
        inside = (positions >= 0) & (positions <= len(lead) - 1)
        return _snap(positions[inside], lead), chance[frames[inside]]


def _snap(positions: np.ndarray, lead: np.ndarray) -> np.ndarray:
    """To the tip of a wave, where one is close: intervals need more precision than the net has."""
    offsets = np.arange(-_SNAP_SAMPLES - 1, _SNAP_SAMPLES + 2)
    around = np.rint(positions).astype(np.int64)[:, None] + offsets
    sizes, rows = np.abs(lead.take(around, mode="clip")), np.arange(len(positions))
    tip = sizes[:, 1:-1].argmax(1) + 1
    left, middle, right = (sizes[rows, tip + step] for step in (-1, 0, 1))
    is_tip = (middle > left) & (middle >= right)
    vertex = (left - right) / np.where(is_tip, 2 * (left - 2 * middle + right), 1)
    return np.where(is_tip, around[rows, tip] + vertex, positions).clip(0, len(lead) - 1)
