"""Putting the complaints of Lightning and its config parser in a user's terms."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from pytorch_lightning.utilities.exceptions import MisconfigurationException

from ecgnets.errors import EcgnetsError, unknown_name
from ecgnets.models.loading import model_classes

_REWRITES = {
    r'Parser key "(.+?)":\s*': r"\1: ",
    r"Type .*? expects a function or a callable class: ": "",
    r"\.? Got value: Namespace\(.*": "",
    r"(?s)Does not validate against .*?Subtypes: \[(.*?)\]\n.*Given value: ": r"Expected \1; got ",
    r"typing\.Literal|<class '|'>|in \"<unicode string>\", ": "",
    r"NoneType": "null",
    r"(?s)Unexpected config:.*": "a config must be a YAML mapping with model and data",
    r"\s+": " ",
}


def explain(error: BaseException) -> str:
    cause: BaseException | None = error
    while cause and not isinstance(cause, EcgnetsError):
        cause = cause.__cause__
    if cause:
        return str(cause)
    message = str(error)
    if model := re.search(r'"model":\s*Expected a dot import path string: (\S+)', message):
        return str(unknown_name("model", model[1], model_classes()))
    for pattern, replacement in _REWRITES.items():
        message = re.sub(pattern, replacement, message)
    return f"{message.strip().rstrip('.')}. `ecgnets fit --help` lists the options."


@contextmanager
def explained_settings() -> Iterator[None]:
    """For the mistakes that Lightning finds only once it runs."""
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
