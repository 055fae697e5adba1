"""Fetching a database from PhysioNet, with resume and checksums."""

import os
import re
from collections.abc import Callable
from http import HTTPStatus
from pathlib import Path

import requests
from filelock import FileLock

from ecgnets.console import log, progress_bars
from ecgnets.data.catalogue import PHYSIONET_VERSIONS
from ecgnets.data.locations import database_folder
from ecgnets.errors import EcgnetsError, unknown_name
from ecgnets.files import file_sha256, make_folder, read_text

PHYSIONET_FILES = "https://physionet.org/files"
RECORD_EXTENSIONS = ("hea", "atr", "dat")

_TIMEOUT_S = (10, 60)  # to connect, and between bytes
_CHUNK_BYTES = 1 << 16
_ATTEMPTS = 3
_PLAIN_NAME = re.compile(r"\w[\w.-]*")


def download(name: str, *, verify_existing: bool = True) -> Path:
    """Fetch whatever database `name` lacks, and return its folder.

    A file takes its final name only once its checksum is right. With `verify_existing`, files
    already there are checked too, and replaced if they differ from PhysioNet's.
    """
    if name not in PHYSIONET_VERSIONS:
        raise unknown_name("database to download", name, PHYSIONET_VERSIONS)
    mirror = os.environ.get("ECGNETS_MIRROR") or PHYSIONET_FILES
    url = f"{mirror.rstrip('/')}/{name}/{PHYSIONET_VERSIONS[name]}"
    folder = database_folder(name)
    log.info("Fetching %s from %s into %s", name, url, folder)
    try:
        with requests.Session() as session:
            source = _Source(session, url, folder, verify_existing)
            with FileLock(make_folder(folder) / ".download.lock"):
                source.fetch_all()
    except OSError as error:  # the base of requests' exceptions, too
        raise EcgnetsError(
            f"Could not download {name} from {url} ({_cause(error)}). Run the command again to "
            f"resume. Offline, put its RECORDS, .hea, .dat and .atr files in {folder}, or set "
            f"ECGNETS_DATA to the folder that holds {name}/."
        ) from error
    return folder


class _Source:
    """One database on one server."""

    def __init__(
        self, session: requests.Session, url: str, folder: Path, verify_existing: bool
    ) -> None:
        self.session, self.url, self.folder = session, url, folder
        self.verify_existing = verify_existing
        response = session.get(f"{url}/SHA256SUMS.txt", timeout=_TIMEOUT_S)
        response.raise_for_status()
        listed = re.findall(r"^([0-9a-f]{64}) +\*?(\S+)\s*$", response.text, re.MULTILINE)
        self.checksums = {file: checksum for checksum, file in listed}

    def fetch_all(self) -> None:
        # RECORDS comes first: with it in place, an unfinished folder is known to be unfinished.
        self._fetch("RECORDS", lambda _fraction: None)
        records = read_text(self.folder / "RECORDS").split()
        files = [f"{record}.{extension}" for record in records for extension in RECORD_EXTENSIONS]
        with progress_bars() as bars:
            task = bars.add_task("", total=len(files))
            for done, file in enumerate(files):

                def show(fraction: float, done: int = done, file: str = file) -> None:
                    bars.update(task, description=file, completed=done + fraction)

                self._fetch(file, show)
                if bars.disable and (done + 1) % 30 == 0:
                    log.info("%d of %d files", done + 1, len(files))

    def _fetch(self, file: str, show: Callable[[float], None]) -> None:
        target, partial = self.folder / file, self.folder / f"{file}.part"
        if not _PLAIN_NAME.fullmatch(file) or file not in self.checksums:
            raise OSError(f"its SHA256SUMS.txt has no checksum for {file}")
        checksum = self.checksums[file]
        if target.is_file() and (not self.verify_existing or file_sha256(target) == checksum):
            return
        for attempts_left in reversed(range(_ATTEMPTS)):
            try:
                self._append_rest(file, partial, show)
            except (requests.ConnectionError, requests.exceptions.ChunkedEncodingError):
                if not attempts_left:
                    raise
                continue
            if file_sha256(partial) == checksum:
                partial.replace(target)
                return
            partial.unlink()
        raise OSError(f"{file} does not match its checksum")

    def _append_rest(self, file: str, partial: Path, show: Callable[[float], None]) -> None:
        held = partial.stat().st_size if partial.exists() else 0
        # Ranges count the bytes as sent, so they must be sent uncompressed.
        headers = {"Accept-Encoding": "identity"} | ({"Range": f"bytes={held}-"} if held else {})
        url = f"{self.url}/{file}"
        with self.session.get(url, headers=headers, stream=True, timeout=_TIMEOUT_S) as response:
            if held and response.status_code == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
                return  # nothing is left to send; the checksum decides
            response.raise_for_status()
            resumed = response.status_code == HTTPStatus.PARTIAL_CONTENT
            with partial.open("ab" if resumed else "wb") as output:
                size = output.tell() + int(response.headers.get("Content-Length", 0))
                for chunk in response.iter_content(_CHUNK_BYTES):
                    output.write(chunk)
                    show(output.tell() / max(size, output.tell()))


def _cause(error: OSError) -> str:
    if isinstance(error, requests.HTTPError):
        return f"the server answered {error}"
    if isinstance(error, requests.RequestException):
        return "no connection, or it broke off"
    return str(error)
