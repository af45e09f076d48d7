"""Where libraries keep their caches, and how many threads they start. The image and the home may be read-only."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

CACHE_VARIABLES = ("NUMBA_CACHE_DIR", "MPLCONFIGDIR", "DENO_DIR", "DIPY_HOME", "_MNE_FAKE_HOME_DIR")
THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "NUMBA_NUM_THREADS",
    "NUMEXPR_NUM_THREADS",
    "OPENCV_FOR_THREADS_NUM",
    "VECLIB_MAXIMUM_THREADS",
    "ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS",
)
# glibc keeps this much freed memory, where it would hand it back and have the system clear it again for the next array.
ALLOCATOR = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**27)}


def step_environment(work: Path, threads: int) -> dict[str, str]:
    """For the process of a step. Its caches are in the work directory, unless the user has placed them."""
    fixed = {"MPLBACKEND": "agg", "PYTHONHASHSEED": "0", "PYTHONFAULTHANDLER": "1", "PYTHONUNBUFFERED": "1"}
    fixed["ITK_GLOBAL_DEFAULT_THREADER"] = "Platform"  # a pool would stay as small as at its first use
    fixed["PYTHONPATH"] = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)  # the code that we run
    fixed["XDG_CACHE_HOME"] = fixed["EACSUITE_PAGE_CACHE"] = str(work / "cache")
    return {
        **ALLOCATOR,
        **os.environ,
        **_caches(work / "cache"),
        **fixed,
        **dict.fromkeys(THREAD_VARIABLES, str(threads)),
    }


def kernel_folder(work: Path) -> Path | None:
    """Where the steps' numba keeps compiled code, unless the user has placed that."""
    folder = _caches(work / "cache").get("NUMBA_CACHE_DIR")
    return Path(folder) if folder else None


@contextmanager
def scratch_folder(fallback: Path) -> Iterator[Path]:
    """A temporary folder for this process's own caches: the system's, or where there is none, one in `fallback`."""
    try:
        folder = tempfile.TemporaryDirectory(prefix="eacsuite-")
    except OSError:
        fallback.mkdir(parents=True, exist_ok=True)
        folder = tempfile.TemporaryDirectory(prefix=".scratch-", dir=fallback)
    with folder:
        caches = _caches(Path(folder.name))
        os.environ.update(caches)
        try:
            yield Path(folder.name)
        finally:
            for name in caches:
                del os.environ[name]


def _caches(folder: Path) -> dict[str, str]:
    caches = {name: folder / name.strip("_").lower() for name in CACHE_VARIABLES if name not in os.environ}
    for path in caches.values():
        path.mkdir(parents=True, exist_ok=True)
    return {name: str(path) for name, path in caches.items()}
