"""`ecgnets fit`, `validate`, `test` and `predict`."""

import csv
import sys

from ecgnets.errors import EcgnetsError
from ecgnets.experiments.evaluated import require_evaluated
from ecgnets.experiments.fitting import run_fit
from ecgnets.experiments.quiet import quiet_libraries
from ecgnets.experiments.tasks import open_experiment
from ecgnets.reports.text import inert


@quiet_libraries()
def run(command: str, args: list[str]) -> None:
    if not any(arg.startswith(("-c", "--config", "--model", "-h", "--help")) for arg in args):
        raise EcgnetsError(f"{command} needs --config CONFIG. `ecgnets list` names some.")
    experiment = open_experiment(args, prog=f"ecgnets {command}")
    if command == "predict":
        rows = [
            (inert(record), *rest) for record, *rest in require_evaluated(experiment).predictions()
        ]
        if experiment.trainer.is_global_zero:
            csv.writer(sys.stdout, lineterminator="\n").writerows(rows)
        return
    if command == "fit":
        result: object = run_fit(experiment)
    else:
        result = require_evaluated(experiment).evaluate("test" if command == "test" else "validate")
    if result and experiment.trainer.is_global_zero:
        print(result)
