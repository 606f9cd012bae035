import io
import json
import subprocess
import sys

import pytest
from ruamel.yaml import YAML

from climrisk.cli import main
from climrisk.study.starters import built_in_recipes
from tests import toys


@pytest.fixture
def climrisk(monkeypatch, capsys, tmp_path):
    """Run a command in an empty folder, and give its exit code, output and errors."""
    monkeypatch.chdir(tmp_path)

    def command(*arguments):
        monkeypatch.setattr(sys, "argv", ["climrisk", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return command


def test_from_check_to_report(climrisk, tmp_path):
    YAML().dump(toys.write_study(tmp_path), tmp_path / "toy.yaml")
    for arguments, expected in [
        (["check", "toy.yaml"], "7 units, 1,580 MW"),
        (["run", "toy.yaml", "--out", "out"], "LOLE, hours"),
        (["inspect", "out", "fleet.csv"], "climrisk results"),
        (["seasons", "out"], "riskiest days"),
        (["report", "out"], "out/report.html"),
    ]:
        code, output, _ = climrisk(*arguments)
        assert (code, expected in output) == (0, True), arguments


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["run", "absent.yaml", "--out", "out"], "absent.yaml"),
        (["check", "typo.yaml"], "line 1: unknown key 'wether'. Did you mean 'weather'?"),
        (["inspect", "absent.nc"], "absent.nc"),
        (["report", "."], "no results here"),
        (["init", "wilson"], "Did you mean 'wilson-2018'?"),
    ],
)
def test_a_mistake_exits_with_2_and_its_cause(climrisk, tmp_path, arguments, cause):
    (tmp_path / "typo.yaml").write_text("wether: {}")
    code, _, errors = climrisk(*arguments)
    assert code == 2
    assert cause in errors
    assert [path.name for path in tmp_path.iterdir()] == ["typo.yaml"]


def test_init_lists_and_copies_but_never_overwrites(climrisk, tmp_path):
    _, listed, _ = climrisk("init")
    assert all(name in listed for name in built_in_recipes())
    assert climrisk("init", "hor-2005")[0] == 0
    copy = tmp_path / "hor-2005.yaml"
    assert "monthly_demand:" in copy.read_text()
    copy.write_text("mine")
    assert climrisk("init", "hor-2005")[0] == 2
    assert copy.read_text() == "mine"
    assert climrisk("init", "hor-2005", "--out", "study/monthly.yaml")[0] == 0
    assert (tmp_path / "study" / "monthly.yaml").is_file()


def test_the_schema_is_json(climrisk):
    assert "RiskSection" in json.loads(climrisk("schema")[1])["$defs"]


def test_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "climrisk", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "pandas", "xarray", "pydantic"}


def test_a_name_that_the_terminal_cannot_encode_is_escaped(climrisk, tmp_path, monkeypatch):
    YAML().dump(toys.write_study(tmp_path), tmp_path / "étude.yaml")
    monkeypatch.setattr(sys, "stdout", screen := io.TextIOWrapper(io.BytesIO(), "ascii"))
    assert climrisk("check", "étude.yaml")[0] == 0
    screen.flush()
    assert rb"\xe9tude.yaml is ready" in screen.buffer.getvalue()
