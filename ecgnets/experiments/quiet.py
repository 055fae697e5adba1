"""Keeping libraries' tips, notices and tracebacks out of a normal run."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from pytorch_lightning.utilities.exceptions import MisconfigurationException

from ecgnets.errors import EcgnetsError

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
    """Also turns Lightning's complaint about a setting into an `EcgnetsError`. Can decorate."""
    levels = {logger: logger.level for logger in map(logging.getLogger, _CHATTY_LOGGERS)}
    with warnings.catch_warnings():
        for message in _NEEDLESS_WARNINGS:
            warnings.filterwarnings("ignore", message)
        for logger in levels:
            logger.setLevel(logging.ERROR)
        try:
            yield
        except MisconfigurationException as error:
            raise EcgnetsError(f"Check the trainer's settings: {error}") from error
        except RuntimeError as error:
            if not str(error).startswith("Early stopping conditioned on metric"):
                raise
            raise EcgnetsError(
                f"{error}. Validation metrics need beats: see data.protocol.validation."
            ) from error
        finally:
            for logger, level in levels.items():
                logger.setLevel(level)
