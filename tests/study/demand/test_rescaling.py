"""Rescaling by a ratio, and the risk of the series that it gives."""

import numpy as np
import pandas as pd
import pytest

from tests.study.demand.runs import run
from tests.toys import enumerated_risk, write_study

SEASONS = np.arange(2001, 2006)
LEVELS = 1 + 0.05 * (SEASONS - 2005)


@pytest.fixture(scope="module")
def record():
    """Five Januaries with the same weather, at levels that grow along a line."""
    random = np.random.default_rng(0)
    temperature = random.normal(3, 3, 31)
    peak = 1100 - 20 * temperature + random.normal(0, 1, 31)
    columns = [{"temperature": temperature, "wind": 0.5, "demand": peak * x} for x in LEVELS]
    dates = [pd.date_range(f"{season}-01-01", periods=31, name="time") for season in SEASONS]
    return pd.concat(map(pd.DataFrame, columns, dates))


@pytest.mark.parametrize(
    ("rescale", "target", "within"),
    [
        ("quantile", 2005, 1e-9),
        ({"method": "acs_ratio", "acs_peaks_mw": {2006: 1050}}, 2006, 1e-9),
        (
            {"method": "acs_ratio", "season": 2003, "average_cold_spell": {"winters": 50}},
            2003,
            1e-3,
        ),
    ],
)
def test_each_season_comes_to_the_targets_level(tmp_path, record, rescale, target, within):
    recipe = write_study(tmp_path, record, calendar={"season": {"end": "01-31"}})
    recipe["demand"] |= {"rescale": rescale, "model": None}
    if "acs_peaks_mw" in rescale:
        rescale["acs_peaks_mw"] |= dict(zip(SEASONS.tolist(), 1000 * LEVELS, strict=True))
    if "average_cold_spell" in rescale:
        recipe["demand"]["model"] = {"formula": "C(season) + temperature:C(season)"}
    results, _ = run(recipe, tmp_path)
    level = 1 + 0.05 * (target - 2005)
    factors = results.table("rescaling_factors").factor[:5]
    np.testing.assert_allclose(factors, level / LEVELS, rtol=within)
    demand = np.outer(factors * LEVELS, record.demand["2005":])
    expected = enumerated_risk(demand - 200 * 0.5)[0].sum(axis=1)
    np.testing.assert_allclose(results["cube"].lole_days.squeeze(), expected, rtol=1e-6)
