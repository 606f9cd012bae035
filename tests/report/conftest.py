import pytest

import climrisk
from climrisk.study.reporting import REPORT
from tests.full_study import write_full_study


@pytest.fixture(scope="session")
def full(tmp_path_factory):
    folder = tmp_path_factory.mktemp("full")
    return climrisk.run(write_full_study(folder), folder / "out")


@pytest.fixture(scope="session")
def page(full, tmp_path_factory):
    """The page, alone in a folder of its own."""
    path = tmp_path_factory.mktemp("page") / REPORT
    path.write_text(climrisk.report.render_report(full), encoding="utf-8")
    return path
