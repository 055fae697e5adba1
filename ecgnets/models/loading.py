"""Rebuilding a model from its checkpoint."""

import inspect
import pkgutil
from dataclasses import is_dataclass
from importlib import import_module
from pathlib import Path
from typing import Any, get_type_hints

from ecgnets import models
from ecgnets.beats.spec import InputSpec
from ecgnets.errors import EcgnetsError
from ecgnets.models.base import BeatClassifier
from ecgnets.models.checkpoint import CHECKPOINT_KEY, read_checkpoint


def model_classes() -> dict[str, type[BeatClassifier]]:
    """Every model in this package, and any other that has been imported, by class name."""
    for module in pkgutil.iter_modules(models.__path__):
        import_module(f"{models.__name__}.{module.name}")
    family: list[type] = [BeatClassifier]
    for member in family:
        family.extend(member.__subclasses__())
    return {member.__name__: member for member in family if not inspect.isabstract(member)}


def load_model(path: Path) -> BeatClassifier:
    """The fitted model in a checkpoint, on the CPU and in evaluation mode."""
    content = read_checkpoint(path)
    known = model_classes()
    try:
        about = content[CHECKPOINT_KEY]
        # The name only selects among classes already imported: a file cannot cause an import.
        if about["model"] not in known:
            raise EcgnetsError(
                f"its model, {about['model']}, is not one of {', '.join(sorted(known))}. "
                "If it is your own, import it in Python and call ecgnets from there."
            )
        model = _build(known[about["model"]], about["input"], content["hyper_parameters"])
        model.on_load_checkpoint(content)
        model.load_state_dict(content["state_dict"])
    except EcgnetsError as error:
        raise EcgnetsError(f"{path}: {error}") from error
    except (KeyError, TypeError, ValueError, RuntimeError) as error:
        raise EcgnetsError(
            f"{path}: this checkpoint's parts are missing or do not fit together. Fit again."
        ) from error
    if not model.usable:
        raise EcgnetsError(
            f"{path}: fitting stopped before this model was complete. "
            f"Finish it with `ecgnets fit --config CONFIG --ckpt_path {path}`."
        )
    return model.eval()


def _build(
    kind: type[BeatClassifier], spec: dict[str, Any], options: dict[str, Any]
) -> BeatClassifier:
    hints = get_type_hints(kind.__init__)
    typed = {
        name: hints[name](**value) if is_dataclass(hints.get(name)) else value
        for name, value in options.items()
    }
    return kind(spec=InputSpec(**spec), **typed)
