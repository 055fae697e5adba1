"""Choosing the checkpoint for a config, and making sure that the two belong together."""

from pathlib import Path
from typing import Any

import numpy as np

from ecgnets.console import log
from ecgnets.data.datamodule import BeatDataModule
from ecgnets.errors import EcgnetsError
from ecgnets.experiments.experiment import Experiment
from ecgnets.experiments.selection import select_pool
from ecgnets.models.base import BeatClassifier
from ecgnets.models.checkpoint import CHECKPOINT_KEY, read_checkpoint
from ecgnets.models.loading import load_model

_REMEDY = "Use the config.yaml saved beside its folder."


def model_to_evaluate(experiment: Experiment, stage: str) -> BeatClassifier:
    """The model in `--ckpt_path`, or else in the config's newest checkpoint."""
    path = Path(experiment.config.ckpt_path or _find_checkpoint(experiment))
    model, data = load_model(path), experiment.datamodule
    saved, wanted = model.spec.to_dict(), data.spec.to_dict()
    if model.trained_on["database"] != data.database.name:
        leads = (", ".join(spec["leads"]) for spec in (saved, wanted))
        log.info(
            "Fitted on %s with lead %s; now given lead %s.", model.trained_on["database"], *leads
        )
        if len(saved["leads"]) == len(wanted["leads"]):
            saved["leads"] = wanted["leads"]  # another database may call its leads otherwise
    _refuse(path, _differences(saved, wanted))
    if stage == "validate":  # the spare beats are those that the pool leaves
        select_pool(experiment)
    data.setup(stage)
    if data.database.simulated:
        log.warning("These beats are simulated: the figures say nothing about real ECGs.")
    if model.trained_on["database"] == data.database.name:
        rows = data.split.validation if stage == "validate" else data.split.test
        trained = model.trained_on["beats"] | model.trained_on.get("adapted", {})
        _report_overlap(trained, data, rows)
    return model


def require_resumable(experiment: Experiment, path: Path) -> None:
    content = read_checkpoint(path)
    if "optimizer_states" not in content:
        raise EcgnetsError(f"{path} holds only weights, so it cannot be resumed. Fit anew.")
    _refuse(path, _model_differences(content, experiment.model))
    _refuse(path, _differences(content[CHECKPOINT_KEY]["input"], experiment.model.spec.to_dict()))
    select_pool(experiment)
    if content[CHECKPOINT_KEY]["training"] != experiment.datamodule.describe_training():
        raise EcgnetsError(f"{path} was fitted on other beats than this config selects. {_REMEDY}")


def _find_checkpoint(experiment: Experiment) -> Path:
    """Of the same model and options. A saved config.yaml means the run that saved it."""
    own_run = [path.parent / "checkpoints" for path in experiment.configs if path.stem == "config"]
    for folder in (*own_run, experiment.root):
        found = sorted(folder.rglob("*.ckpt"), key=lambda path: -path.stat().st_mtime_ns)
        for path in found:
            if not _model_differences(read_checkpoint(path), experiment.model):
                log.info("Using %s", path)
                return path
    raise EcgnetsError(
        f"{experiment.root} holds no checkpoint of this model with these options. "
        "Run `ecgnets fit` first, or name one with --ckpt_path."
    )


def _model_differences(content: dict[str, Any], model: BeatClassifier) -> list[str]:
    return _differences(content[CHECKPOINT_KEY], {"model": type(model).__name__}) or _differences(
        content["hyper_parameters"], model.options
    )


def _differences(saved: dict[str, Any], wanted: dict[str, Any]) -> list[str]:
    return [
        f"{name} is {saved.get(name)} there and {value} here"
        for name, value in wanted.items()
        if saved.get(name) != value
    ]


def _refuse(path: Path, differences: list[str]) -> None:
    if differences:
        raise EcgnetsError(f"{path} does not match the config: {'; '.join(differences)}. {_REMEDY}")


def _report_overlap(trained: dict[str, list[int]], data: BeatDataModule, rows: np.ndarray) -> None:
    """Say what the checkpoint has seen of these beats, since it may come from another split."""
    beats = data.plan.beats[rows]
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
