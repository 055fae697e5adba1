"""Plots as SVG data URIs, so that a page needs no other file."""

import base64
import io
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

_ACCENT = "#1f6fb2"
_STYLE: Any = {"svg.fonttype": "none", "svg.hashsalt": "ecgnets", "text.parse_math": False}
_MOST_FILTERS = 16


@rc_context(_STYLE)
def filter_bank(bank: np.ndarray) -> str:
    """A row for each lead of `(leads, filters, *taps)`: curves if 1-D, images if 2-D.

    One set of axes holds them all, since making axes is what takes matplotlib its time.
    """
    bank = bank[:, :_MOST_FILTERS]
    bank = bank / max(np.abs(bank).max(), 1e-12)
    rows, columns = bank.shape[:2]
    figure = Figure(figsize=(0.62 * columns, 0.62 * rows))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, columns), ylim=(-rows, 0))
    axes.set_axis_off()
    for row in range(rows):
        for column, taps in enumerate(bank[row]):
            left, right, middle = column + 0.08, column + 0.92, -row - 0.5
            if taps.ndim == 1:
                x = np.linspace(left, right, len(taps))
                axes.plot([left, right], [middle] * 2, color="#c5ced6", linewidth=0.6)
                axes.plot(x, middle + 0.42 * taps, ".-", color=_ACCENT, linewidth=1, markersize=3)
            else:
                extent = (left, right, middle - 0.42, middle + 0.42)
                shading = {"cmap": "RdBu_r", "vmin": -1, "vmax": 1, "interpolation": "nearest"}
                axes.imshow(taps, extent=extent, aspect="auto", **shading)  # type: ignore[arg-type]
    return _data_uri(figure)


def _data_uri(figure: Figure) -> str:
    svg = io.BytesIO()
    figure.savefig(svg, format="svg", metadata={"Date": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
