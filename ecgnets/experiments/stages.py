"""Lightning's four stages on one split: fit, validate, test and predict."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import torch
import yaml
from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.callbacks import ModelCheckpoint

from ecgnets.console import log
from ecgnets.data.datamodule import BeatDataModule
from ecgnets.errors import EcgnetsError
from ecgnets.experiments.experiment import Experiment
from ecgnets.experiments.quiet import quiet_libraries
from ecgnets.files import make_folder, write_text
from ecgnets.models.base import BeatClassifier
from ecgnets.models.checkpoint import CHECKPOINT_KEY, read_checkpoint
from ecgnets.models.loading import load_model


@dataclass(frozen=True, eq=False)
class Predictions:
    """`probabilities` is `(beats, classes)`, for these `rows` of the protocol's plan."""

    rows: np.ndarray
    probabilities: np.ndarray


class _SaveConfig(Callback):
    """Leaves a `config.yaml` beside the logs from which the run can be repeated or resumed."""

    def __init__(self, experiment: Experiment) -> None:
        self.settings = experiment.settings()
        self.settings["ckpt_path"] = None
        self.settings["trainer"]["default_root_dir"] = str(experiment.root)

    def on_fit_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        folder = Path(trainer.log_dir or trainer.default_root_dir)
        if trainer.is_global_zero and not trainer.fast_dev_run:  # type: ignore[attr-defined]
            write_text(folder / "config.yaml", yaml.safe_dump(self.settings, sort_keys=False))


@quiet_libraries()
def fit(config: str | Path, overrides: Sequence[str] = ()) -> Path:
    """Fit a config's model on its training beats, and return the checkpoint's path.

    Args:
        config: A YAML file, or the name of a shipped config.
        overrides: As on the command line, such as `["--data.fold", "null"]`.
    """
    checkpoint = run_fit(Experiment.from_config(config, overrides))
    if checkpoint is None:
        raise EcgnetsError("The model was fitted but not saved: the config turns checkpoints off.")
    return checkpoint


def run_fit(experiment: Experiment) -> Path | None:
    """The checkpoint's path, unless the config asks for none."""
    resume_from = experiment.config.ckpt_path
    if resume_from:
        _require_same_model(experiment, Path(resume_from))
    experiment.datamodule.setup("fit")  # bad data is refused before a run's folder is made
    make_folder(experiment.root)
    trainer = experiment.trainer = experiment.instantiate_trainer(keep_files=True)
    trainer.callbacks.append(_SaveConfig(experiment))  # type: ignore[attr-defined]
    trainer.fit(experiment.model, datamodule=experiment.datamodule, ckpt_path=resume_from)
    saver = trainer.checkpoint_callback
    saved = saver.best_model_path if isinstance(saver, ModelCheckpoint) else ""
    return Path(saved or resume_from) if saved or resume_from else None


def run_evaluation(experiment: Experiment, stage: Literal["validate", "test"]) -> np.ndarray:
    """The confusion matrix of a fitted checkpoint on the split's validation or test beats."""
    model = _fitted_model(experiment, stage)
    evaluate = experiment.trainer.validate if stage == "validate" else experiment.trainer.test
    evaluate(model, datamodule=experiment.datamodule, verbose=False)
    return model.confusion


def run_prediction(experiment: Experiment) -> Predictions:
    model = _fitted_model(experiment, "predict")
    return predict_held_out(experiment.trainer, model, experiment.datamodule)


def predict_held_out(trainer: Trainer, model: BeatClassifier, data: BeatDataModule) -> Predictions:
    """Predict the split's test beats, gathered from all processes and in the plan's order."""
    batches: Any = trainer.predict(model, datamodule=data, return_predictions=True)
    if trainer.world_size > 1:
        gathered: list[Any] = [None] * trainer.world_size
        torch.distributed.all_gather_object(gathered, batches)
        batches = [batch for share in gathered for batch in share]
    rows, probabilities = (torch.cat(column).numpy() for column in zip(*batches, strict=True))
    order = np.argsort(rows)
    return Predictions(rows[order], probabilities[order])


def _fitted_model(experiment: Experiment, stage: str) -> BeatClassifier:
    path = Path(experiment.config.ckpt_path or _newest_checkpoint(experiment.root))
    model, data = load_model(path), experiment.datamodule
    saved, wanted = model.spec.to_dict(), data.spec.to_dict()
    if len(saved["leads"]) == len(wanted["leads"]):
        saved["leads"] = wanted["leads"]  # another database may call its leads otherwise
    _require_equal(path, saved, wanted)
    data.setup(stage)
    _report_overlap(model, data, data.split.validation if stage == "validate" else data.split.test)
    return model


def _newest_checkpoint(root: Path) -> Path:
    found = max(root.rglob("*.ckpt"), key=lambda path: path.stat().st_mtime_ns, default=None)
    if found is None:
        raise EcgnetsError(
            f"{root} holds no checkpoint. Run `ecgnets fit` first, or name one with --ckpt_path."
        )
    log.info("Using %s", found)
    return found


def _require_same_model(experiment: Experiment, path: Path) -> None:
    content, model = read_checkpoint(path), experiment.model
    about = content[CHECKPOINT_KEY]
    _require_equal(path, about, {"model": type(model).__name__})
    _require_equal(path, about["input"], model.spec.to_dict())
    _require_equal(path, content["hyper_parameters"], model.options)
    if about["training"] != experiment.datamodule.describe_training():
        raise EcgnetsError(
            f"{path} was fitted on other beats than this config selects. "
            "Resume with the config.yaml saved beside its folder."
        )


def _require_equal(path: Path, saved: dict[str, Any], wanted: dict[str, Any]) -> None:
    differences = [
        f"{name} is {saved.get(name)} there and {value} here"
        for name, value in wanted.items()
        if saved.get(name) != value
    ]
    if differences:
        raise EcgnetsError(
            f"{path} does not match the config: {'; '.join(differences)}. "
            "Use the config.yaml saved beside its folder."
        )


def _report_overlap(model: BeatClassifier, data: BeatDataModule, rows: np.ndarray) -> None:
    """Say what the checkpoint has seen of these beats, since it may come from another split."""
    if data.database.simulated:
        log.warning("These beats are simulated: the figures say nothing about real ECGs.")
    if model.trained_on["database"] != data.database.name:
        log.info("The model was fitted on another database, %s.", model.trained_on["database"])
        return
    trained, beats = model.trained_on["beats"], data.plan.beats[rows]
    repeated = sum(
        int(np.isin(samples, trained.get(name, [])).sum())
        for name, samples in beats.samples_by_record().items()
    )
    if repeated:
        log.warning(
            "%d of these %d beats were in the checkpoint's training set, so the figures flatter "
            "it. Use the fold and protocol that it was fitted with.",
            repeated,
            len(beats),
        )
    seen = {record.patient for record in data.database.records if record.name in trained}
    patients = set(beats.patient.tolist())
    log.info("%d of these %d patients were also in training.", len(patients & seen), len(patients))
