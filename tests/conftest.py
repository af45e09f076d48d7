"""Fixtures that several areas share."""

import os
import shutil
from pathlib import Path

import pytest

pytest_plugins = ["tests.schedulers"]

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("EACSUITE_TEST_DATA", ROOT.parent / "shared" / "data"))

# Set before any library loads: tests run side by side, and compile each kernel once.
for variable in (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "NUMBA_NUM_THREADS",
    "ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS",
):
    os.environ.setdefault(variable, "1")
for variable in ("NUMBA_CACHE_DIR", "MPLCONFIGDIR", "DENO_DIR"):
    os.environ.setdefault(variable, str(ROOT / ".cache" / variable.lower()))

pytest.register_assert_rewrite("testbed")

from hypothesis import HealthCheck, settings  # noqa: E402

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The longest files start first, so that no worker is left with one of them at the end."""
    longest = ("test_demo.py", "test_real.py", "test_command.py", "test_routes.py", "test_anatomy.py", "test_faults.py")
    items.sort(key=lambda item: (*longest, item.path.name).index(item.path.name))


@pytest.fixture(scope="session")
def common_folder(tmp_path_factory):
    """A temporary folder that all of this run's workers share."""
    base = tmp_path_factory.getbasetemp()
    return base.parent if "PYTEST_XDIST_WORKER" in os.environ else base


@pytest.fixture(scope="session")
def data(tmp_path_factory):
    """The reference datasets, with their templates and seeds in the environment."""
    if not DATA.is_dir():
        pytest.skip(f"the reference datasets are not in {DATA}; set EACSUITE_TEST_DATA")
    home = tmp_path_factory.mktemp("templateflow")
    for template in (DATA / "templateflow").iterdir():
        (home / template.name).mkdir()
        for file in template.iterdir():
            shutil.copyfile(file, home / template.name / file.name)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TEMPLATEFLOW_HOME", str(home))
        patch.setenv("EACSUITE_DATA", str(DATA / "seeds"))
        yield DATA


@pytest.fixture(scope="session")
def real_out(data, common_folder):
    """`real_out("human")` is that dataset's one output folder, for default settings: slow steps then run once."""
    return lambda dataset: common_folder / f"derivatives-{dataset}"


@pytest.fixture
def lend(tmp_path_factory):
    """`lend(2)` gives this process two spare CPUs, as the engine does a step."""
    from bids_app.parallel import borrow_by

    with (tmp_path_factory.mktemp("spare") / "notice").open("w+b") as notice:
        borrow_by(notice.fileno())
        yield lambda cpus: os.pwrite(notice.fileno(), bytes([cpus]), 0)
        borrow_by(None)


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    found = os.environ.get("EACSUITE_TEST_BROWSER") or next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if found is None:
        pytest.skip("no Chromium on PATH; set EACSUITE_TEST_BROWSER")
    with sync_playwright() as playwright:
        arguments = ["--disable-gpu", "--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        yield playwright.chromium.launch(executable_path=found, args=arguments)


@pytest.fixture
def page(browser):
    """A page in a real browser that is offline. An error in a script fails the test."""
    context = browser.new_context(offline=True, viewport={"width": 1280, "height": 900})
    tab, errors = context.new_page(), []
    tab.on("pageerror", lambda error: errors.append(error))
    yield tab
    context.close()
    assert not errors
