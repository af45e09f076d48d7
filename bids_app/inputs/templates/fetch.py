"""Downloads of the standard templates and seeds. A file takes its name only once it is checked."""

import contextlib
import io
import os
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path

from bids_app.errors import ExitCode, InputError, Refusal
from bids_app.inputs.images import read_header
from bids_app.inputs.templates.store import (
    SEED_FILES,
    files_of,
    is_published,
    is_whole,
    standard_template,
    templateflow_home,
)

ARCHIVE_URL = "https://templateflow.s3.amazonaws.com"
SEEDS_URL = (
    "https://raw.githubusercontent.com/AKikumoto/TUS_pipeline/ff056797f78d8e03868fae51e11508f8a93f011b/masks/original"
)
TIMEOUT_S = 30
OFFLINE = (
    "Check the network and any proxy (HTTPS_PROXY). Or run `eacsuite fetch` on a machine that has a network, and "
    "copy its TEMPLATEFLOW_HOME and EACSUITE_DATA here."
)


def fetch_template(name: str) -> Iterator[tuple[Path, bool]]:
    """Each file of a standard template, and whether it had to be downloaded. With all there, nothing is written."""
    for path in files_of(standard_template(name)):
        is_needed = not (is_whole(path) and is_published(path))
        if is_needed:
            _replace(path)
        yield path, is_needed


def _replace(path: Path) -> None:
    if path.is_symlink() and not path.exists():
        raise Refusal(ExitCode.NO_INPUT, f"{path}: DataLad manages this file.\nFetch it with `datalad get`.")
    checksum = dict(SEED_FILES.values()).get(path.name)
    with _writing(path):
        if checksum is None:
            _start_home()
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=path.parent) as staging:
            with _downloading(path):
                fresh = _get_seed(path, checksum, Path(staging)) if checksum else _get_from_archive(path, Path(staging))
                _check(fresh)
            with fresh.open("rb") as file:
                os.fsync(file.fileno())
            fresh.chmod(0o644)  # a cache is often shared by a lab
            fresh.replace(path)


def _start_home() -> None:
    """Give a new home the client's index of the archive: other programs take a home with any file to have it."""
    from templateflow import TemplateFlowClient

    TemplateFlowClient(templateflow_home(), use_datalad=False, autoupdate=False).cache.ensure()


def _get_from_archive(path: Path, staging: Path) -> Path:
    """The client writes in place, so it gets a home of its own that lists this one file."""
    from templateflow import TemplateFlowClient
    from templateflow.conf import load_data

    listed = f"{path.parent.name}/{path.name}"
    fresh = staging / "home" / listed
    fresh.parent.mkdir(parents=True)
    with zipfile.ZipFile(load_data("templateflow-skel.zip")) as index:  # holds the tables, and no image
        fresh.write_bytes(index.read(listed) if listed in index.namelist() else b"")
    if not fresh.stat().st_size:
        client = TemplateFlowClient(staging / "home", use_datalad=False, s3_root=ARCHIVE_URL, timeout=TIMEOUT_S)
        client.get(path.parent.name.removeprefix("tpl-"), raise_empty=True)
    return fresh


def _get_seed(path: Path, checksum: str, staging: Path) -> Path:
    import pooch

    pooch.get_logger().setLevel("WARNING")
    downloader = pooch.HTTPDownloader(timeout=TIMEOUT_S)
    return Path(pooch.retrieve(f"{SEEDS_URL}/{path.name}", checksum, path.name, staging, downloader=downloader))


def _check(fresh: Path) -> None:
    """The archive publishes no checksums, so a template's image answers to gzip's CRC-32 and its own header."""
    if not is_whole(fresh):
        raise ValueError("what arrived is empty, cut short or damaged")
    if fresh.name.endswith(".nii.gz"):
        read_header(fresh)


@contextlib.contextmanager
def _downloading(path: Path) -> Iterator[None]:
    from requests import RequestException

    try:
        with contextlib.redirect_stderr(io.StringIO()):  # the client's own progress bars
            yield
    except RequestException as error:
        answer = f"status {error.response.status_code}" if error.response is not None else type(error).__name__
        raise Refusal(ExitCode.NO_INPUT, f"{path}: cannot be downloaded ({answer}).\n{OFFLINE}") from error
    except (RuntimeError, ValueError, InputError) as error:
        cause = error.cause if isinstance(error, InputError) else str(error).partition(" Deleted download")[0]
        message = f"{path}: the download was not kept: {cause.rstrip('.')}.\nTry again later. {OFFLINE}"
        raise Refusal(ExitCode.NO_INPUT, message) from error


@contextlib.contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        remedy = "Point TEMPLATEFLOW_HOME and EACSUITE_DATA at folders that you can write to."
        message = f"{path}: this file is needed, but cannot be written ({error.strerror}).\n{remedy}"
        raise Refusal(ExitCode.CANNOT_WRITE, message) from error
