"""Lightning's progress bars, moved to standard error."""

import sys
from contextlib import redirect_stdout
from typing import Any

from pytorch_lightning.callbacks import TQDMProgressBar


class ProgressOnStderr(TQDMProgressBar):
    """The parent binds each bar to whatever standard output is when it makes the bar."""

    def init_train_tqdm(self) -> Any:
        with redirect_stdout(sys.stderr):
            bar = super().init_train_tqdm()
        bar.leave = False
        return bar

    def init_sanity_tqdm(self) -> Any:
        with redirect_stdout(sys.stderr):
            return super().init_sanity_tqdm()

    def init_validation_tqdm(self) -> Any:
        with redirect_stdout(sys.stderr):
            return super().init_validation_tqdm()

    def init_test_tqdm(self) -> Any:
        with redirect_stdout(sys.stderr):
            return super().init_test_tqdm()

    def init_predict_tqdm(self) -> Any:
        with redirect_stdout(sys.stderr):
            bar = super().init_predict_tqdm()
        bar.leave = False
        return bar
