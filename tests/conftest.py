"""Fixtures for the whole suite."""

import contextlib
import gc
import os
import subprocess
import sys
from pathlib import Path

import dask
import pytest
from filelock import FileLock
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


VALIDATION = Path(os.environ.get("CLIMRISK_VALIDATION", Path(__file__).parents[2] / "shared"))


def pytest_addoption(parser):
    parser.addoption("--draw-reports", action="store_true", help="draw every run's report")


def pytest_configure(config):
    # For xdist's workers: they fill the cores, and spare threads of linear algebra would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_collection_finish(session):
    # Otherwise each full collection of garbage walks every imported library.
    gc.freeze()


def pytest_runtest_setup(item):
    if item.get_closest_marker("realdata") and not (VALIDATION / "data").is_dir():
        pytest.skip("no validation data: set CLIMRISK_VALIDATION to the folder that holds data/")


@pytest.fixture(scope="session", autouse=True)
def blank_reports(request):
    """A report takes seconds to draw, so a run's is blank. Its own tests draw it themselves."""
    with pytest.MonkeyPatch.context() as patch:
        if not request.config.getoption("--draw-reports"):
            patch.setattr("climrisk.study.reporting._page", lambda results: b"<!DOCTYPE html>")
        yield


@pytest.fixture(scope="session")
def made_once(tmp_path_factory):
    """Give the folder that `make` fills, once for all of pytest-xdist's workers."""
    root = tmp_path_factory.getbasetemp()
    root = root.parent if "PYTEST_XDIST_WORKER" in os.environ else root

    def folder_of(name, make):
        folder, done = root / name, root / f"{name}.done"
        with FileLock(root / f"{name}.lock"):
            if not done.exists():
                folder.mkdir(exist_ok=True)
                make(folder)
                done.touch()
        return folder

    return folder_of


@pytest.fixture(scope="session")
def demo_home(made_once):
    """A folder in which `climrisk demo` has been run, with what it wrote to the screen."""

    def run_demo(folder):
        with open(folder / "stdout", "w") as out, open(folder / "stderr", "w") as errors:
            command = [sys.executable, "-m", "climrisk", "demo"]
            done = subprocess.run(command, cwd=folder, stdout=out, stderr=errors)
        assert done.returncode == 0, (folder / "stderr").read_text()

    return made_once("demo", run_demo)


@pytest.fixture(scope="session")
def real_data():
    return VALIDATION / "data"


@pytest.fixture(scope="session")
def real_cases():
    return VALIDATION / "cases"


@pytest.fixture
def no_compute():
    """A context in which any Dask computation fails the test."""

    def refuse(*args, **kwargs):
        raise AssertionError("Something was computed before it was asked for.")

    @contextlib.contextmanager
    def context():
        with dask.config.set(scheduler=refuse):
            yield

    return context
