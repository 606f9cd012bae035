import pytest

import climrisk
from climrisk.study.reporting import REPORT
from tests.full_study import write_full_study


@pytest.fixture(scope="session")
def full(made_once):
    folder = made_once("full", lambda here: climrisk.run(write_full_study(here), here / "out"))
    return climrisk.open_results(folder / "out")


@pytest.fixture(scope="session")
def page(full, tmp_path_factory):
    """The page, alone in a folder of its own."""
    path = tmp_path_factory.mktemp("page") / REPORT
    path.write_text(climrisk.report.render_report(full), encoding="utf-8")
    return path
