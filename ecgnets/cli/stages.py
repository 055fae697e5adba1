"""`ecgnets fit`, `validate`, `test` and `predict`."""

import csv
import sys

from ecgnets.data.datamodule import BeatDataModule
from ecgnets.errors import EcgnetsError
from ecgnets.experiments.experiment import Experiment
from ecgnets.experiments.prediction import Predictions
from ecgnets.experiments.quiet import quiet_libraries
from ecgnets.experiments.stages import run_evaluation, run_fit, run_prediction
from ecgnets.reports.text import class_table


@quiet_libraries()
def run(command: str, args: list[str]) -> None:
    if not any(arg.startswith(("-c", "--config", "--model", "-h", "--help")) for arg in args):
        raise EcgnetsError(f"{command} needs --config CONFIG. `ecgnets list` names some.")
    experiment = Experiment(args, prog=f"ecgnets {command}")
    data = experiment.datamodule
    if command == "fit":
        checkpoint = run_fit(experiment)
        if checkpoint and experiment.trainer.is_global_zero:
            print(checkpoint)
    elif command == "predict":
        predictions = run_prediction(experiment)
        if experiment.trainer.is_global_zero:
            _print_predictions(predictions, data)
    else:
        confusion = run_evaluation(experiment, "test" if command == "test" else "validate")
        if experiment.trainer.is_global_zero:
            print(
                class_table(confusion, data.spec.classes) + " (simulated)" * data.database.simulated
            )


def _print_predictions(predictions: Predictions, data: BeatDataModule) -> None:
    beats, classes = data.plan.beats[predictions.rows], data.spec.classes
    table = csv.writer(sys.stdout, lineterminator="\n")
    table.writerow(["record", "sample", "reference", "label", "confidence"])
    columns = (beats.record, beats.sample, beats.label, predictions.probabilities)
    for record, sample, reference, scores in zip(*columns, strict=True):
        # A spreadsheet would run a record's name as a formula if it began like one.
        name = f"'{record}" if record[0] in "=+-@" else record
        table.writerow(
            [name, sample, classes[reference], classes[scores.argmax()], f"{scores.max():.4f}"]
        )
