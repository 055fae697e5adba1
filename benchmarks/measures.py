"""What several accuracy benchmarks measure alike."""

import numpy as np

from ecgnets.reports.text import percent


def typical_variance(signal: np.ndarray, fs: float) -> np.ndarray:
    """The median over seconds, which bursts do not sway. The last axis becomes one value."""
    second = round(fs)
    whole = signal[..., : signal.shape[-1] // second * second]
    return np.median(whole.reshape(*signal.shape[:-1], -1, second).var(-1), axis=-1, keepdims=True)


def se_ppv_f1(scores: dict[str, float]) -> list[str]:
    """Table cells for one of `detection_scores`."""
    f1 = 2 * scores["tp"] / (2 * scores["tp"] + scores["fn"] + scores["fp"])
    return [percent(each) for each in (scores["sensitivity"], scores["ppv"], f1)]
