"""SVG path data."""

import numpy as np


def polyline(x: np.ndarray, y: np.ndarray) -> str:
    """SVG path data in whole units, with the pen lifted where `y` is NaN."""
    known = np.isfinite(y)
    begins = (known & ~np.concatenate([[False], known[:-1]]))[known]
    points = zip(x[known].tolist(), y[known].tolist(), begins.tolist(), strict=True)
    return "".join(
        f"M{a:.0f} {b:.0f}l0 0L{a:.0f} {b:.0f}" if new else f" {a:.0f} {b:.0f}"
        for a, b, new in points
    )
