"""Exported models: ONNX files that carry the description of their own input."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import onnxruntime

from ecgnets.beats.cutting import CutBeats
from ecgnets.beats.spec import InputSpec
from ecgnets.errors import EcgnetsError

EXPORT_FORMAT = 1
METADATA_KEY = "ecgnets"
OUTPUT_NAME = "probabilities"

_BATCH_BEATS = 64
_FATAL_ONLY = 4  # ONNX Runtime would print what it also raises


@dataclass(frozen=True)
class Description:
    """What an export says of itself, as JSON under its `ecgnets` metadata key."""

    model: str
    spec: InputSpec
    database: str
    simulated: bool

    def to_json(self) -> str:
        training = {"database": self.database, "simulated": self.simulated}
        fields = {"model": self.model, "input": self.spec.to_dict(), "training": training}
        return json.dumps({"format": EXPORT_FORMAT, **fields})

    @classmethod
    def from_json(cls, text: str) -> Self:
        fields = json.loads(text)
        if fields["format"] > EXPORT_FORMAT:
            raise EcgnetsError(
                f"it has format {fields['format']}, and this ecgnets reads up to {EXPORT_FORMAT}. "
                "Upgrade ecgnets."
            )
        training, spec = fields["training"], InputSpec(**fields["input"])
        return cls(fields["model"], spec, training["database"], training["simulated"])


class ExportedModel:
    """An ONNX file from `ecgnets export`, ready to run; 0 `threads` means one per core."""

    def __init__(self, path: Path, threads: int = 0) -> None:
        self._session = _open_session(path, threads)
        try:
            text = self._session.get_modelmeta().custom_metadata_map[METADATA_KEY]
            self.description = Description.from_json(text)
        except EcgnetsError as error:
            raise EcgnetsError(f"{path}: {error}") from error
        except (KeyError, TypeError, ValueError) as error:
            raise EcgnetsError(
                f"{path}: this ONNX file does not describe its input as ecgnets does. "
                "Make it with `ecgnets export`."
            ) from error

    def probabilities(self, beats: CutBeats) -> np.ndarray:
        """Returns `(beats, classes)`."""
        names = [each.name for each in self._session.get_inputs()]
        result = np.empty((len(beats.signal), len(self.description.spec.classes)), np.float32)
        for start in range(0, len(result), _BATCH_BEATS):
            rows = slice(start, start + _BATCH_BEATS)
            inputs = {name: getattr(beats, name)[rows] for name in names}
            result[rows] = self._session.run([OUTPUT_NAME], inputs)[0]
        return result


def _open_session(path: Path, threads: int) -> onnxruntime.InferenceSession:
    if not path.is_file():
        raise EcgnetsError(f"{path}: there is no such model. Make one with `ecgnets export`.")
    content = path.read_bytes()
    if content.startswith(b"PK"):
        raise EcgnetsError(
            f"{path}: this looks like a checkpoint. Convert it first: "
            f"ecgnets export {path} --out model.onnx"
        )
    options = onnxruntime.SessionOptions()
    options.log_severity_level = _FATAL_ONLY
    options.intra_op_num_threads = threads
    try:
        return onnxruntime.InferenceSession(content, options, providers=["CPUExecutionProvider"])
    except Exception as error:  # ONNX Runtime's exceptions share no narrower base
        raise EcgnetsError(
            f"{path}: this is not an ONNX model, or it is damaged. Export it again."
        ) from error
