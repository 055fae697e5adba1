"""Keeping libraries' tips, notices and tracebacks out of a normal run."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from ecgnets.experiments.library_errors import explained_settings

_CHATTY_LOGGERS = ("lightning_fabric", "pytorch_lightning", "torch.onnx", "onnxscript", "onnx_ir")
_NEEDLESS_WARNINGS = (
    r".*does not have many workers",  # the beats are in memory already
    r".*is smaller than the logging interval",
    r".*Checkpoint directory .* exists and is not empty",  # a name in use gets a version suffix
    r".*is recommended to use `Trainer\(devices=1",  # our sampler repeats no beat
    r"The dirpath has changed",  # a resumed fit gets a folder of its own
    r"Total length of `list` across ranks is zero",  # a split need not have validation beats
    r"You defined a `validation_step` but have no `val_dataloader`",
    r"You are trying to `self.log\(\)` but `Trainer\(barebones",
    r"ReduceLROnPlateau conditioned on metric",  # in an epoch without validation
    r"LightningCLI's args parameter",
    r".*isinstance\(treespec, LeafSpec\)",  # between torch and Lightning
)


@contextmanager
def quiet_libraries() -> Iterator[None]:
    """Every job runs under this, as a block or as a decorator."""
    levels = {logger: logger.level for logger in map(logging.getLogger, _CHATTY_LOGGERS)}
    with warnings.catch_warnings():
        for message in _NEEDLESS_WARNINGS:
            warnings.filterwarnings("ignore", message)
        for logger in levels:
            logger.setLevel(logging.ERROR)
        try:
            with explained_settings():
                yield
        finally:
            for logger, level in levels.items():
                logger.setLevel(level)
