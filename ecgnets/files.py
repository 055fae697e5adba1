"""Files: reading text, writing so that a killed run leaves nothing half done, and checksums."""

import codecs
import hashlib
import json
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ecgnets.errors import EcgnetsError


def make_folder(folder: Path) -> Path:
    """Create `folder` and its parents if they are missing."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise EcgnetsError(
            f"{folder}: cannot create this folder ({error.strerror}). Choose another place."
        ) from error
    return folder


@contextmanager
def atomic_path(target: Path) -> Iterator[Path]:
    """Yield a path to write to, which replaces `target` only if the block finishes."""
    draft = make_folder(target.parent) / f".{uuid.uuid4().hex}.draft"
    try:
        yield draft
        draft.replace(target)
    except OSError as error:
        raise EcgnetsError(
            f"{target}: cannot write this file ({error.strerror}). Choose another place."
        ) from error
    finally:
        draft.unlink(missing_ok=True)


def is_utf16(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)


def read_text(path: Path) -> str:
    """UTF-8, or UTF-16 with a byte-order mark, which is how Windows shells save their output."""
    return path.read_text("utf-16" if is_utf16(path) else "utf-8-sig", errors="replace")


def write_text(target: Path, text: str) -> None:
    with atomic_path(target) as draft:
        draft.write_text(text, encoding="utf-8", newline="")


def write_json(target: Path, content: Any) -> None:
    write_text(target, json.dumps(content, indent=1, allow_nan=False) + "\n")


def file_sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def fingerprint(*parts: Any) -> str:
    """A short key that changes whenever any of the JSON-serialisable `parts` does."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]
