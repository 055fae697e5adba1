"""What every beat model has in common."""

from abc import ABC, abstractmethod
from dataclasses import asdict, is_dataclass
from typing import Any

import numpy as np
from pytorch_lightning import LightningModule
from torch import Tensor
from torch.nn.functional import cross_entropy
from torchmetrics.classification import MulticlassConfusionMatrix

from ecgnets.beats.spec import InputSpec
from ecgnets.data.batches import Batch
from ecgnets.models.checkpoint import CHECKPOINT_FORMAT, CHECKPOINT_KEY
from ecgnets.scoring.confusion import class_scores, macro_average, overall_accuracy


class BeatClassifier(LightningModule, ABC):
    """The contract of a beat model, which `tests/models/test_contract.py` holds for all of them.

    - The constructor takes `spec`, then options that are plain values or dataclasses of them,
      and calls `self.save_hyperparameters(ignore="spec", logger=False)`.
    - `forward` gives scores whose softmax is the confidence in each class. In evaluation mode, a
      beat's scores do not depend on the rest of its batch.
    - All that was fitted is in `state_dict()`, and `forward` exports to ONNX.

    Derive from `GradientClassifier` or `ClosedFormClassifier`, which add the fitting.
    """

    def __init__(self, spec: InputSpec) -> None:
        super().__init__()
        self.spec = spec
        self.trained_on: dict[str, Any] = {}
        self.running_confusion = MulticlassConfusionMatrix(len(spec.classes))
        self.confusion = np.zeros((len(spec.classes),) * 2, np.int64)
        """Of the last validation or test, summed over all processes."""

    @abstractmethod
    def forward(self, signal: Tensor, features: Tensor) -> Tensor:
        """`(beats, leads, samples)` and `(beats, features)` to `(beats, classes)`."""

    @property
    def usable(self) -> bool:
        """Whether fitting has gone far enough for `forward` to mean anything."""
        return True

    @property
    def options(self) -> dict[str, Any]:
        """The constructor's options as plain values, which load with `weights_only=True`."""
        return {
            name: asdict(value) if is_dataclass(value) else value  # type: ignore[arg-type]
            for name, value in self.hparams.items()
        }

    def learned_filters(self) -> dict[str, Tensor]:
        """Filter banks for the report to draw, by title, each `(leads, filters, *taps)`."""
        return {}

    def on_fit_start(self) -> None:
        self.trained_on = self.trainer.datamodule.describe_training()  # type: ignore[attr-defined]

    def validation_step(self, batch: Batch) -> None:
        self._evaluate(batch, "val")

    def test_step(self, batch: Batch) -> None:
        self._evaluate(batch, "test")

    def on_validation_epoch_end(self) -> None:
        self._log_scores("val")

    def on_test_epoch_end(self) -> None:
        self._log_scores("test")

    def predict_step(self, batch: Batch) -> tuple[Tensor, Tensor]:
        """The beats' rows in the plan, and their `(beats, classes)` probabilities."""
        return batch.row, self(batch.signal, batch.features).float().softmax(1)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["hyper_parameters"] = self.options
        checkpoint[CHECKPOINT_KEY] = {
            "format": CHECKPOINT_FORMAT,
            "model": type(self).__name__,
            "input": self.spec.to_dict(),
            "training": self.trained_on,
        }

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.trained_on = checkpoint[CHECKPOINT_KEY]["training"]

    def _evaluate(self, batch: Batch, stage: str) -> None:
        scores = self(batch.signal, batch.features)
        self.running_confusion.update(scores.argmax(1), batch.label)
        loss = cross_entropy(scores, batch.label)
        self.log(f"{stage}_loss", loss, batch_size=len(batch.label), sync_dist=True)

    def _log_scores(self, stage: str) -> None:
        self.confusion = self.running_confusion.compute().cpu().numpy().copy()
        self.running_confusion.reset()
        f1 = macro_average(class_scores(self.confusion, self.spec.classes))["f1"]
        scores = {f"{stage}_accuracy": overall_accuracy(self.confusion), f"{stage}_f1": f1}
        self.log_dict(scores, prog_bar=True, sync_dist=True)
