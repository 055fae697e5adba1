"""Reading and writing PhysioNet's WFDB files."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import wfdb

from ecgnets.errors import EcgnetsError
from ecgnets.files import atomic_path, is_utf16
from ecgnets.records.record import Annotations, Record

_MV_PER_UNIT = {"v": 1e3, "mv": 1.0, "uv": 1e-3, "\N{GREEK SMALL LETTER MU}v": 1e-3}
_END_OF_ANNOTATIONS = b"\0\0"


@dataclass(frozen=True)
class Header:
    """What a `.hea` file says of its record."""

    fs: float
    samples: int
    leads: tuple[str, ...]
    comments: tuple[str, ...]
    signal_files: tuple[Path, ...]


def record_path(path: Path, annotator: str = "atr") -> Path:
    """The record's path without an extension, given that or one of its files."""
    return path.with_suffix("") if path.suffix in (".hea", ".dat", f".{annotator}") else path


def with_extension(record: Path, extension: str) -> Path:
    # Path.with_suffix would cut a record name that holds a dot.
    return record.parent / f"{record.name}.{extension}"


def read_header(record: Path) -> Header:
    file = with_extension(record, "hea")
    with _reading(file, "header"):
        if is_utf16(file):
            raise EcgnetsError(f"{file}: a WFDB header cannot be UTF-16. Save it as plain text.")
        header = wfdb.rdheader(str(record))
        if isinstance(header, wfdb.MultiRecord):
            raise EcgnetsError(f"{file}: multi-segment records are not read. Name one segment.")
        if not header.fs > 0 or not header.n_sig or len(header.file_name) != header.n_sig:
            raise ValueError("it must give a sampling rate and one line per signal")
        return Header(
            fs=float(header.fs),
            samples=header.sig_len or wfdb.rdrecord(str(record), channels=[0]).sig_len,
            leads=tuple(name or f"signal {i}" for i, name in enumerate(header.sig_name)),
            comments=tuple(header.comments),
            signal_files=tuple(record.parent / name for name in dict.fromkeys(header.file_name)),
        )


def read_record(path: Path) -> Record:
    """Read the signals that are voltages, in mV."""
    record = record_path(path)
    header = read_header(record)
    for file in header.signal_files:
        require_file(file, "signal")
    with _reading(header.signal_files[0], "signal"):
        content = wfdb.rdrecord(str(record))
    gains = {
        row: _MV_PER_UNIT[unit.casefold()]
        for row, unit in enumerate(content.units)
        if unit.casefold() in _MV_PER_UNIT
    }
    if not gains:
        raise EcgnetsError(
            f"{with_extension(record, 'hea')}: no signal is in V, mV or uV (found "
            f"{', '.join(content.units)}). Correct the units if this is an ECG."
        )
    signal = np.stack([content.p_signal[:, row] * gain for row, gain in gains.items()])
    return Record(signal, header.fs, tuple(header.leads[row] for row in gains), record.name)


def read_annotations(record: Path, extension: str, fs: float | None = None) -> Annotations:
    """Read an annotation file, with sample numbers at `fs`, by default the record's own rate."""
    file = with_extension(record, extension)
    with _reading(file, "annotation"):
        if not file.read_bytes().endswith(_END_OF_ANNOTATIONS):
            raise ValueError("its end mark is missing")
        content = wfdb.rdann(str(record), extension)
    samples = np.asarray(content.sample, dtype=np.int64)
    if content.fs:  # an annotation file can keep time more finely than its record
        samples = np.rint(samples * ((fs or read_header(record).fs) / content.fs)).astype(np.int64)
    order = np.argsort(samples, kind="stable")
    symbols, subtypes = np.asarray(content.symbol, str), np.asarray(content.subtype, np.int64)
    return Annotations(samples[order], symbols[order], subtypes[order])


def write_annotations(target: Path, annotations: Annotations, fs: float) -> None:
    with atomic_path(target) as draft, tempfile.TemporaryDirectory() as scratch:
        if not len(annotations.samples):  # wfdb refuses to write an empty file
            draft.write_bytes(_END_OF_ANNOTATIONS)
            return
        # wfdb accepts only plain names, so it writes under one and the file is moved.
        symbols = annotations.symbols.tolist()
        wfdb.wrann("beats", "ann", annotations.samples, symbols, fs=fs, write_dir=scratch)
        shutil.copyfile(Path(scratch, "beats.ann"), draft)


def require_file(file: Path, kind: str) -> None:
    if not file.is_file():
        raise EcgnetsError(f"{file}: this WFDB {kind} file is missing. Check the record's path.")


@contextmanager
def _reading(file: Path, kind: str) -> Iterator[None]:
    require_file(file, kind)
    try:
        yield
    except EcgnetsError:
        raise
    except Exception as error:  # wfdb reports damage with whatever exception comes first
        raise EcgnetsError(
            f"{file}: this WFDB {kind} file is damaged or cut short ({error}). "
            "Replace it with a whole copy."
        ) from error
