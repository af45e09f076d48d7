"""Compiled kernels pass from run to run through a folder that the user names, and come with a container image.

numba itself must not share such a folder: it numbers a function's variants as it saves them, and two jobs can give one
number to different code. So it works on the run's own copy, and each function travels whole, as one archive.
numba still checks each against the source, its own version and the CPU.
"""

import os
import sys
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from bids_app import __version__
from bids_app.outputs.formats import atomic, write_atomic

VARIABLE = "EACSUITE_KERNELS"  # unasked, a run writes only to its output and work folders
INSTALLED = Path(sys.prefix, "share/eacsuite")  # an image's; as trusted as the code beside it
PORTABLE = {"NUMBA_CPU_NAME": "x86-64-v3", "NUMBA_CPU_FEATURES": ""}  # nearly every Intel and AMD CPU since 2015
PORTABLE_FLAGS = {"avx2", "bmi1", "bmi2", "f16c", "fma", "abm", "movbe", "xsave"}
CPU_INFO = Path("/proc/cpuinfo")
UNUSABLE = (OSError, EOFError, RuntimeError, zipfile.BadZipFile)  # a missing or read-only folder only costs time


class Kernels:
    """Fills numba's `folder` with the functions that it lacks; `share` hands back those compiled since."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        for archive in _archives():
            with suppress(*UNUSABLE):
                _unpack(archive, folder / archive.parent.name / f"{archive.stem}.nbi")
        self._known = self._indexes()

    def share(self) -> None:
        with suppress(*UNUSABLE):
            for index, _ in self._indexes() - self._known:
                _pack(index, _store() / index.parent.name / f"{index.stem}.zip")

    def _indexes(self) -> set[tuple[Path, int]]:
        return {(index, index.stat().st_mtime_ns) for index in self._folder.glob("*/[!.]*.nbi")}


def compile_target() -> dict[str, str]:
    """An image's kernels serve other CPUs than the one that built it only if all compile for the same target."""
    with suppress(OSError):
        if INSTALLED.is_dir() and "NUMBA_CPU_NAME" not in os.environ:
            return PORTABLE if set(CPU_INFO.read_text().split()) >= PORTABLE_FLAGS else {}
    return {}


def _archives() -> Iterator[Path]:
    with suppress(*UNUSABLE):
        yield from _store().glob("*/*.zip")
    yield from INSTALLED.glob(f"kernels-{__version__}/*/*.zip")


def _store() -> Path:
    """What is in it gets run, so it has to be the user's alone."""
    if not os.environ.get(VARIABLE):
        raise FileNotFoundError(VARIABLE)
    store = Path(os.environ[VARIABLE]).expanduser() / f"kernels-{__version__}"
    store.mkdir(mode=0o700, parents=True, exist_ok=True)
    if (status := store.stat()).st_uid != os.getuid() or status.st_mode & 0o022:
        raise PermissionError(store)
    return store


def _pack(index: Path, archive: Path) -> None:
    with atomic(archive) as partial, zipfile.ZipFile(partial, "w") as packed:
        for file in (*index.parent.glob(f"{index.stem}.*.nbc"), index):
            packed.writestr(file.name, file.read_bytes())


def _unpack(archive: Path, index: Path) -> None:
    """All of it is checked first, and the index comes last."""
    if index.exists() or archive.name.startswith("."):
        return
    with zipfile.ZipFile(archive) as packed:
        files = {Path(name).name: packed.read(name) for name in packed.namelist()}
    for name, content in files.items():
        write_atomic(index.with_name(name), content)
