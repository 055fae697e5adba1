"""The trained models that come with the package. Importing this is cheap."""

from pathlib import Path

from ecgnets.files import shipped_folder

ANNOTATOR, DETECTOR = "annotator", "detector"
DIAGNOSERS = ("diagnosis-12-lead", "diagnosis-2-lead")
"""Best first."""


def shipped_models() -> list[str]:
    return sorted(path.stem for path in shipped_folder("checkpoints").glob("*.onnx"))


def find_export(name_or_path: str | Path) -> Path:
    return _find(name_or_path, ".onnx")


def find_checkpoint(name_or_path: str | Path) -> Path:
    return _find(name_or_path, ".ckpt")


def _find(name_or_path: str | Path, suffix: str) -> Path:
    if isinstance(name_or_path, str) and name_or_path in shipped_models():
        return shipped_folder("checkpoints") / f"{name_or_path}{suffix}"
    return Path(name_or_path)
