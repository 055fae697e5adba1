"""Fetching a database from PhysioNet, with resume and checksums."""

import os
import re
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from http import HTTPStatus
from pathlib import Path

import requests
from filelock import FileLock
from requests.adapters import HTTPAdapter, Retry

from ecgnets.console import log, progress_bars, track
from ecgnets.data.catalogue import (
    CHALLENGE,
    CHALLENGE_FILES,
    NOISE,
    NOISE_RECORDS,
    PHYSIONET_VERSIONS,
    UNFINISHED,
)
from ecgnets.data.locations import database_folder
from ecgnets.errors import EcgnetsError, unknown_name
from ecgnets.files import make_folder, read_text, write_text
from ecgnets.keys import file_sha256
from ecgnets.scoring.challenge import parse_weights

PHYSIONET_FILES = "https://physionet.org/files"
CHALLENGE_WEIGHTS = (
    "https://raw.githubusercontent.com/physionetchallenges/evaluation-2021/main/weights.csv"
)

_TIMEOUT_S = (10, 60)  # to connect, and between bytes
_CHUNK_BYTES = 1 << 16
_ATTEMPTS = 3
_RETRIES = Retry(_ATTEMPTS, connect=0, backoff_factor=1, status_forcelist=(429, 500, 502, 503, 504))
_CONNECTIONS = 6
_PLAIN_PATH = re.compile(r"(\w[\w-]*/)*\w[\w.-]*")


def download(name: str, *, verify_existing: bool = True) -> Path:
    """Fetch whatever database `name` lacks, and return its folder.

    A file takes its final name only once its checksum is right. With `verify_existing`, files
    already there are checked too, and replaced if they differ from PhysioNet's.
    """
    paths = {each: f"{each}/{version}" for each, version in PHYSIONET_VERSIONS.items()}
    paths[CHALLENGE] = CHALLENGE_FILES
    if name not in paths:
        raise unknown_name("database to download", name, paths)
    mirror = os.environ.get("ECGNETS_MIRROR")
    url = f"{(mirror or PHYSIONET_FILES).rstrip('/')}/{paths[name]}"
    folder = database_folder(name)
    log.info("Fetching %s from %s into %s", name, url, folder)
    try:
        with requests.Session() as session:
            session.mount(url, HTTPAdapter(max_retries=_RETRIES))
            source = _Source(session, url, folder, verify_existing)
            with FileLock(make_folder(folder) / ".download.lock"):
                if name == CHALLENGE:
                    source.fetch_challenge(f"{url}/weights.csv" if mirror else CHALLENGE_WEIGHTS)
                else:
                    source.fetch_records(name)
    except OSError as error:  # the base of requests' exceptions, too
        files = (
            "weights.csv and folders" if name == CHALLENGE else "RECORDS, .hea, .dat and .atr files"
        )
        raise EcgnetsError(
            f"Could not download {name} from {url} ({_cause(error)}). Run the command again to "
            f"resume. Offline, put its {files} in {folder}, or set "
            f"ECGNETS_DATA to the folder that holds {name}/."
        ) from error
    return folder


def record_files(database: str, records: list[str]) -> list[str]:
    if database == NOISE:  # its other records are mixtures with MIT-BIH's, and are not used
        return [f"{record}.{extension}" for record in NOISE_RECORDS for extension in ("hea", "dat")]
    return [f"{record}.{extension}" for record in records for extension in ("hea", "atr", "dat")]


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

    def fetch_records(self, name: str) -> None:
        # RECORDS comes first: with it in place, an unfinished folder is known to be unfinished.
        self._fetch("RECORDS", lambda _fraction: None)
        records = read_text(self.folder / "RECORDS").split()
        files = record_files(name, records)
        with progress_bars() as bars:
            task = bars.add_task("", total=len(files))
            for done, file in enumerate(files):

                def show(fraction: float, done: int = done, file: str = file) -> None:
                    bars.update(task, description=file, completed=done + fraction)

                self._fetch(file, show)
                if bars.disable and (done + 1) % 30 == 0:
                    log.info("%d of %d files", done + 1, len(files))

    def fetch_challenge(self, weights_url: str) -> None:
        """The score's weights, then the training records, in a folder for each source."""
        files = [each for each in self.checksums if re.fullmatch(r"training/.+\.(hea|mat)", each)]
        if not files:
            raise OSError("its SHA256SUMS.txt lists no training records")
        response = self.session.get(weights_url, timeout=_TIMEOUT_S)
        response.raise_for_status()
        try:
            parse_weights(response.text)
        except ValueError as error:
            raise OSError(f"{weights_url} is not the table of weights") from error
        write_text(self.folder / "weights.csv", response.text)
        write_text(self.folder / UNFINISHED, "")
        # The files are small, so most of the time goes on waiting for the server.
        pool = ThreadPoolExecutor(_CONNECTIONS)
        try:
            fetched = pool.map(lambda file: self._fetch(file, lambda _fraction: None), files)
            for done, _ in enumerate(track(fetched, "Fetching records", len(files)), 1):
                if done % 10_000 == 0:
                    log.info("%d of %d files", done, len(files))
        finally:
            pool.shutdown(cancel_futures=True)
        (self.folder / UNFINISHED).unlink()

    def _fetch(self, file: str, show: Callable[[float], None]) -> None:
        if not _PLAIN_PATH.fullmatch(file) or file not in self.checksums:
            raise OSError(f"its SHA256SUMS.txt has no checksum for {file}")
        target = self.folder / file.removeprefix("training/")
        partial = make_folder(target.parent) / f"{target.name}.part"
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
