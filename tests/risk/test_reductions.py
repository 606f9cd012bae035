import numpy as np
import pytest
import xarray as xr

from climrisk import risk


@pytest.fixture
def cube():
    """Risk is season × (100 + weather shift + 10 × weekday shift²)."""
    season, tau, k = (
        xr.DataArray(list(labels), coords={dim: list(labels)})
        for dim, labels in [
            ("season", (1, 3)),
            ("weather_shift", range(-7, 8)),
            ("weekday_shift", range(-3, 4)),
        ]
    )
    lole = (season * (100.0 + tau + 10 * k**2 + (k == 3))).expand_dims(
        scenario=["s"], climate=["observed"], member=["none"], residual=["empirical"]
    )
    return xr.Dataset(
        {"lole_days": lole, "level_mw": xr.DataArray([[5.0]], dims=["scenario", "residual"])}
    )


def test_reductions_over_alignments_and_windows(cube):
    reduced = risk.reduce_shifts(cube).sel(season=1).squeeze()
    assert reduced["lole_days_weekday_mean"] == pytest.approx(140 + 1 / 7)
    assert (reduced["lole_days_weekday_min"], reduced["lole_days_weekday_max"]) == (100, 191)
    assert reduced["lole_days_window_mean"].to_series().to_dict() == {
        "0 to 0": 100, "-3 to 3": 100, "-7 to 6": 99.5, "-7 to 7": 100,
    }  # fmt: skip
    assert reduced["lole_days_worst"] == 198
    assert reduced["lole_days_worst_weather_shift"] == 7
    assert reduced["lole_days_worst_weekday_shift"] == 3


def test_summary_row(cube):
    row = risk.summarise(cube).squeeze()
    assert (row.hindcast, row.seasons, row.season_list, row.level_mw) == (200, 2, "1, 3", 5)
    assert row.all_weekdays == pytest.approx(2 * (140 + 1 / 7))
    assert np.isnan(row.low)


def test_fewer_than_seven_alignments_give_no_weekday_mean(cube):
    some = cube.sel(weekday_shift=[-1, 0, 1])
    assert "lole_days_weekday_mean" not in risk.reduce_shifts(some)
    assert risk.summarise(some)["all_weekdays"].isna().all()
