"""The generator draws what the schema has, and a broken law is found and shrunk."""

import ast
import json
import re
from pathlib import Path

import pandas as pd
import pytest

from climrisk.risk.system import scenarios
from climrisk.study.recipe.schema import recipe_schema
from tests.laws import reference
from tests.laws.features import FEATURES, covering_sets, with_needs
from tests.laws.studies import generate
from tests.laws.trial import breaks_alike, shrink, try_laws
from tests.surface import recipe_keys

_TABLE_OPTIONS = (
    "columns timezone units sheet separator encoding decimal header_line date_order date_format "
    "stamps step missing fill codes duplicates where"
)
_TABLES = "demand fleet fleet.outage_rates fleet.derating fleet.planned_outages links weather"

# Each stands for the keys under it too.
NOT_DRAWN = {
    "It says how a file is read, and the readers' tests hold the values equal": [
        *(f"{table}.{key}" for table in _TABLES.split() for key in _TABLE_OPTIONS.split()),
        *["demand.fill_gaps", "demand.negative", "catalog", "entry", "parameters"],
    ],
    "It makes a series from a grid, and risk takes a series alike wherever it came from": [
        *["weather.wind_farms", "weather.solar_farms", "weather.variables", "weather.region"],
        *["weather.population", "weather.max_missing_share", "weather.max_outside_share"],
        *["areas.*.region", "demand.region", "climates.*.projection.region"],
        "climates.*.projection.population",
    ],
    "It defines another index, which enters a formula as TE does": ["indices"],
    "It reads an earlier run's store, which the cheap way in does not write": [
        "weather.indices",
        "demand.model.fitted",
    ],
    "It bears on no risk": [
        *["name", "synthetic", "monthly_demand", "risk.allow_large_cube"],
        *["demand.peaks", "demand.model_choice", "demand.quantiles", "demand.substitution"],
    ],
    "It is another way to the fixed series that published peaks give": [
        f"demand.rescale.{key}"
        for key in (
            *["average_cold_spell", "coefficients", "level_mw", "mean_absolute_residual_mw"],
            *["pivot", "quantile", "rescale_residuals", "span"],
        )
    ],
    "It needs a grid with farms. Law 10 tries it on tables, where it is refused": [
        "climates.*.wind_speed_scale"
    ],
    "It needs ten years of weather or more, and a study here has a few weeks": [
        *["climates.*.detrend_to", "climates.*.trend_degree"],
        *["climates.*.projection.method", "climates.*.projection.hours"],
    ],
    "It chooses a projection's files or years, and gives the same kind of change": [
        f"climates.*.projection.{key}"
        for key in (
            *["anomaly", "catalog", "search", "models"],
            *["global_mean", "warming_level", "window_years"],
        )
    ],
    "It only marks a column as a temperature": ["climates.*.temperatures"],
}


def as_for_one_area(key):
    key = re.sub(r"^areas\.\*\.(?=demand|fleet|weather)", "", key)
    return re.sub(r"^scenarios\.\*\.areas\.\*\.", "scenarios.*.", key)


def keys_of(node, known, above=""):
    """The schema's keys that a part of a recipe sets."""
    if isinstance(node, list):
        for item in node:
            yield from keys_of(item, known, above)
    elif isinstance(node, dict):
        for name, below in node.items():
            key = f"{above}{name}" if f"{above}{name}" in known else f"{above}*"
            yield key
            yield from keys_of(below, known, f"{key}.")


def test_every_key_of_the_schema_is_drawn_or_has_a_reason_not_to_be():
    known = set(recipe_keys(json.loads(recipe_schema())))
    studies = [generate(seed, features) for seed, features in enumerate(covering_sets())]
    # These set one of several keys, by lot.
    by_lot = ["calibration", "capacity to secure", "derating factors", "poles", "weather shifts"]
    studies += [generate(seed, with_needs(by_lot)) for seed in range(12)]
    drawn = {as_for_one_area(key) for study in studies for key in keys_of(study.recipe, known)}
    excused = [key for keys in NOT_DRAWN.values() for key in keys]
    assert set(excused) <= known
    lacking = {as_for_one_area(key) for key in known} - drawn
    assert {
        key for key in lacking if not f"{key}.".startswith(tuple(f"{x}." for x in excused))
    } == set()


def test_every_feature_changes_the_study():
    def content(features):
        study = generate(3, features)
        return str(study.recipe), [str(table.to_dict()) for table in study.tables.values()]

    for name in FEATURES:
        features = with_needs([name])
        assert content(features) != content(features - {name}), name


def test_a_seed_gives_the_same_study_again():
    one, other = generate(7), generate(7)
    assert one.recipe == other.recipe
    assert all(table.equals(other.tables[name]) for name, table in one.tables.items())


def test_a_planted_fault_is_found_and_shrunk_to_its_cause(monkeypatch, tmp_path):
    checked = scenarios.Scenario.__post_init__

    def forget_the_reserve(scenario):
        checked(scenario)
        object.__setattr__(scenario, "reserve_mw", 0.0)

    monkeypatch.setattr(scenarios.Scenario, "__post_init__", forget_the_reserve)
    name = "equals_the_reference"
    study = generate(1, with_needs(["firm and reserve", "solar", "retirements", "time zone"]))
    message = try_laws(study, only=[name]).broken[name]
    small = shrink(study, breaks_alike(name, message))
    assert small.features == {"firm and reserve"}
    assert list(small.recipe["scenarios"]["one"]) == ["reserve_mw"]
    assert "reserve_mw" in small.write(tmp_path).read_text()


def test_the_reference_imports_nothing_of_climrisk():
    for path in Path(reference.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                module = getattr(node, "module", None) or node.names[0].name
                is_ours = module.startswith(("climrisk", "tests"))
                assert not is_ours or module.startswith(reference.__name__), (path.name, module)


@pytest.mark.parametrize(
    ("sharing", "hours", "mwh"),
    [("veto", [0.1, 0.1], [0.314, 0.333]), ("share", [0.181, 0.181], [0.304471, 0.342529])],
)
def test_the_reference_gives_the_values_of_a_toy_from_pras(sharing, hours, mwh):
    """Loads of 8 and 9 MW, a unit of 15 MW in each area and a link of 8 MW, each up 90%."""
    times = pd.date_range("2020-01-01", periods=24, freq="h", name="time")
    unit = {"name": "u", "technology": "gas", "capacity_mw": 15, "availability": 0.9}
    tables = {"A": pd.DataFrame({"demand": 8}, times), "B": pd.DataFrame({"demand": 9}, times)}
    tables["units"] = pd.DataFrame([unit])
    recipe = {
        "calendar": {"season": {"start": "01-01", "end": "01-01"}},
        "areas": {x: {"demand": {"table": x}, "fleet": {"table": "units"}} for x in "AB"},
        "links": {"ab": {"from": "A", "to": "B", "capacity_mw": 8, "availability": 0.9}},
        "scenarios": {"base": {}},
        "risk": {"sharing": sharing},
    }
    case = reference.Case("base", "observed", "none", "empirical", 2020, 0, 0)
    risk = reference.season_risk(recipe, tables, case)
    assert [risk["lole_days", area] for area in "AB"] == pytest.approx(hours)
    assert [risk["eeu_mwh", area] / 24 for area in "AB"] == pytest.approx(mwh, abs=1e-6)
    assert risk["lole_hours", "system"] / 24 == pytest.approx(0.19)
