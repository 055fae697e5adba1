"""How a diagnosing model is evaluated and compared."""

from collections.abc import Iterator, Sequence
from typing import Any, Literal

import numpy as np
from pytorch_lightning import Trainer

from ecgnets.beats.record_spec import RecordSpec
from ecgnets.console import log
from ecgnets.data.record_module import RecordDataModule
from ecgnets.experiments.checkpoints import model_to_evaluate, require_same_input
from ecgnets.experiments.diagnosis.results import Answers, collect_runs, summarise
from ecgnets.experiments.evaluated import Evaluated
from ecgnets.models.record_classifier import RecordClassifier
from ecgnets.records.diagnoses import ABBREVIATIONS
from ecgnets.reports.diagnosis import evaluation_text
from ecgnets.scoring.challenge import challenge_score


class DiagnosisTask(Evaluated[RecordClassifier, RecordDataModule]):
    task, spec_class, kind, data_class = "diagnosis", RecordSpec, RecordClassifier, RecordDataModule
    always_validates = True  # that is where the thresholds come from

    def check(self) -> None:
        _ = self.datamodule.score_weights

    def evaluate(self, stage: Literal["validate", "test"]) -> str:
        self.check()
        return evaluation_text(summarise(self.datamodule, self._answers(stage)))

    def predictions(self) -> Iterator[Sequence[Any]]:
        answers, data = self._answers("test"), self.datamodule
        yield ["record", "reference", "labels", *ABBREVIATIONS]
        for record, scores, decisions in zip(*answers, strict=True):
            named = (
                " ".join(np.compress(each, ABBREVIATIONS))
                for each in (data.truth[record], decisions)
            )
            yield [data.records[record].name, *named, *(f"{score:.4f}" for score in scores)]

    def predict_fold(self, trainer: Trainer) -> list[Any]:
        trainer.test(self.model, datamodule=self.datamodule, verbose=False)
        return np.stack([self.model.scores, self.model.decisions], axis=1).tolist()

    def describe_fold(self, predicted: list[Any]) -> str:
        data, decisions = self.datamodule, np.array(predicted, bool)[:, 1]
        score = challenge_score(data.truth[data.split.test], decisions, data.score_weights)
        return f"Challenge score {score:.3f} on {len(predicted)} records"

    collect_runs = staticmethod(collect_runs)

    def _answers(self, stage: str) -> Answers:
        (model, path), data = model_to_evaluate(self), self.datamodule
        require_same_input(path, model.spec.to_dict(), data.spec.to_dict())
        run = self.trainer.validate if stage == "validate" else self.trainer.test
        run(model, datamodule=data, verbose=False)
        records = data.split.validation if stage == "validate" else data.split.test
        names = {data.records[record].name for record in records}
        if stage == "test" and (seen := names.intersection(model.trained_on["records"])):
            log.warning(
                "%d of these %d records were in the checkpoint's training set, so the figures "
                "flatter it. Use the fold and protocol that it was fitted with.",
                *(len(seen), len(names)),
            )
        return Answers(records, model.scores, model.decisions)
