"""Each mistake is refused with its cause, and leaves earlier results as they were."""

import re
from pathlib import Path

import pandas as pd
import pytest

import climrisk
from climrisk.study.recipe.loading import load_recipe
from tests import toys


def content(folder):
    return {
        path: path.read_bytes()
        for path in Path(folder).rglob("*")
        if path.is_file() and ".climrisk" not in path.parts
    }


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    recipe = toys.write_study(folder)
    record = toys.hourly_record()
    (record[["demand"]] / 1000).to_csv(folder / "gigawatts.csv")
    record[["demand"]].shift(4000, freq="D").to_csv(folder / "later.csv")
    record[["temperature", "wind"]].mul([1, 100]).to_csv(folder / "percent.csv")
    pd.DataFrame({"capacity_mw": [900, 900], "availability": [0.9, 1.2]}).to_csv(
        folder / "odd.csv", index=False
    )
    climrisk.run(recipe, folder / "out")
    return folder, recipe


def with_model(formula):
    return {"demand": {"table": "demand.csv", "model": {"formula": formula}}}


MISTAKES = {
    "missing file": ({"fleet": "flet.csv"}, r"flet\.csv: no such file.*fleet\.csv"),
    "missing column": (
        {"demand": {"table": "demand.csv", "columns": {"demand": "load"}}},
        r"demand\.csv.*load",
    ),
    "unknown key": ({"risk": {"residual": "empirical"}}, r"unknown key 'residual'.*'residuals'"),
    "no overlap": (
        {"demand": {"table": "later.csv", "model": {"formula": "te"}}},
        r"do not overlap.*2012.*2001",
    ),
    "no overlap, no model": ({"demand": "later.csv"}, "do not overlap"),
    "years without data": ({"calendar": {"years": {"from": 1990, "to": 1991}}}, "calendar.years"),
    "shifts outrun": (
        {"risk": {"weather_shift_days": {"from": 0, "to": 90}}},
        "outrun the weather",
    ),
    "not identified": (
        with_model("te + dsn + I(2 * dsn)"),
        r"dsn.*I\(2 ?\* ?dsn\)|I\(2 ?\* ?dsn\).*dsn",
    ),
    "code in a formula": (with_model("te + __import__('os')"), "formula"),
    "unknown variable": (with_model("temprature"), "temprature.*'temperature'"),
    "unreachable target": ({"risk": {"calibrate": {"lole_days": 200}}}, "cannot be calibrated"),
    "availability": ({"fleet": "odd.csv"}, r"odd\.csv.*1\.2"),
    "gigawatts": ({"demand": "gigawatts.csv"}, "not in MW"),
    "percent": ({"weather": {"table": "percent.csv"}}, "not a capacity factor"),
    "unknown series": ({"scenarios": {"s": {"renewables_mw": {"wnd": 1}}}}, "'wnd'.*'wind'"),
    "slope with no level": ({"scenarios": {"s": {"coefficients": {"te": -40}}}}, "pivot"),
    "fleet without demand": ({"demand": None}, "Add 'demand'"),
}


@pytest.mark.parametrize(("change", "cause"), MISTAKES.values(), ids=MISTAKES)
def test_a_mistake_is_named_and_harms_nothing(study, monkeypatch, change, cause):
    folder, recipe = study
    monkeypatch.chdir(folder)
    before = content("out")
    with pytest.raises(climrisk.ClimriskError, match=re.compile(cause, re.DOTALL)):
        climrisk.run(recipe | change, "out")
    assert content("out") == before


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            "name: a\ncalendar:\n  peakhour: 18\n",
            "line 3, calendar: unknown key 'peakhour'. Did you mean 'peak_hour'",
        ),
        ("calendar:\n  season: {start: 31-10}\n", "line 2, calendar.season: '31-10' is not a day"),
        ("calendar: {peak_hour: six}\n", "line 1, calendar.peak_hour: should be a valid integer"),
        ("demand:\n  model: {formula: te}\n", "demand: the key 'table' is missing"),
        ("name: a\nname: b\n", "line 2: not valid YAML: found duplicate key"),
        ("calendar:\n\tpeak_hour: 18\n", "line 2: not valid YAML"),
        ("name: !!python/object/apply:os.getcwd []\n", "line 1: not valid YAML"),
        ("", "not a recipe"),
    ],
)
def test_a_recipes_mistakes_name_their_line(tmp_path, text, cause):
    (tmp_path / "r.yaml").write_text(text)
    with pytest.raises(climrisk.ClimriskError, match=re.escape(cause)):
        load_recipe(tmp_path / "r.yaml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_recipe_as_people_save_it(tmp_path, encoding):
    folder = tmp_path / "studies [2026]"
    folder.mkdir()
    (folder / "a.csv").touch()
    text = "name: Tromsø\r\ncalendar: {holidays: [{country: NO}, {start: 2012-06-04}]}\r\n"
    text += "weather: {table: '*.csv'}"
    (folder / "r.yaml").write_bytes(text.encode(encoding))
    recipe = load_recipe(folder / "r.yaml")
    assert recipe.name == "Tromsø"
    assert recipe.calendar.build().is_holiday(pd.DatetimeIndex(["2012-05-17", "2012-06-04"])).all()
    assert climrisk.io.paths.expand(recipe.weather[0].table) == [str(folder / "a.csv")]
