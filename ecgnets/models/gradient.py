"""The base of models that are trained by gradient descent."""

from dataclasses import dataclass
from typing import Literal

import torch
from pytorch_lightning.utilities.types import OptimizerLRSchedulerConfig
from torch import Tensor
from torch.nn.functional import cross_entropy

from ecgnets.beats.spec import InputSpec
from ecgnets.data.batches import Batch
from ecgnets.errors import EcgnetsError, require_at_least, require_positive
from ecgnets.models.base import BeatClassifier
from ecgnets.solvers.muon import MuonAdamW

_WARM_UP_SHARE = 0.1


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """Cross-entropy training. Rates rise over the first tenth of the steps, then fall to zero.

    Args:
        optimizer: `muon` uses Muon for convolution kernels and AdamW for the rest.
        learning_rate: AdamW's peak rate.
        kernel_learning_rate: Muon's peak rate.
        weight_decay: AdamW's decay.
        label_smoothing: The share of each target that is spread over all classes.
    """

    optimizer: Literal["muon", "adamw"] = "muon"
    learning_rate: float = 0.01
    kernel_learning_rate: float = 0.02
    weight_decay: float = 0.01
    label_smoothing: float = 0.05

    def __post_init__(self) -> None:
        require_positive(
            learning_rate=self.learning_rate, kernel_learning_rate=self.kernel_learning_rate
        )
        require_at_least(0, weight_decay=self.weight_decay)
        if not 0 <= self.label_smoothing < 1:
            raise EcgnetsError(f"label_smoothing must be in [0, 1), not {self.label_smoothing}.")


class GradientClassifier(BeatClassifier):
    def __init__(self, spec: InputSpec, recipe: Recipe) -> None:
        super().__init__(spec)
        self.recipe = recipe

    def training_step(self, batch: Batch) -> Tensor:
        scores = self(batch.signal, batch.features)
        loss = cross_entropy(scores, batch.label, label_smoothing=self.recipe.label_smoothing)
        self.log("train_loss", loss, batch_size=len(batch.label), prog_bar=True)
        return loss

    def configure_optimizers(self) -> OptimizerLRSchedulerConfig:
        recipe, steps = self.recipe, self.trainer.estimated_stepping_batches
        if not 0 < steps < float("inf"):
            raise EcgnetsError("The learning rate needs an end: set trainer.max_epochs above 0.")
        optimizer = (
            MuonAdamW(
                self.parameters(),
                recipe.learning_rate,
                recipe.kernel_learning_rate,
                recipe.weight_decay,
            )
            if recipe.optimizer == "muon"
            else torch.optim.AdamW(
                self.parameters(), recipe.learning_rate, weight_decay=recipe.weight_decay
            )
        )

        def share_of_peak(step: int) -> float:
            rising = (step + 1) / (_WARM_UP_SHARE * steps)
            falling = (steps - step) / ((1 - _WARM_UP_SHARE) * steps)
            return max(0.0, min(rising, falling, 1.0))

        schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, share_of_peak)
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}
