"""Whether the wind model's assumptions hold (Wilson, Zachary and Dent 2018, sections III and V)."""

import numpy as np
import xarray as xr

from climrisk.models.diagnostics import autocorrelation
from climrisk.models.least_squares import fit_least_squares
from climrisk.models.sample import batched, described
from climrisk.models.wind import fourier_terms, time_variables

_BOX = (0.05, 0.25, 0.5, 0.75, 0.95)


def check_wind_assumptions(daily: xr.Dataset, *, season_effects: bool = False) -> xr.Dataset:
    """How well time and TE explain the daily peak, and whether wind has anything left to add.

    `daily` has `demand`, `te`, `wind` (a capacity factor), `weekday`, `season` and `holiday` on
    `date`. The paper's equation 1 (two annual harmonics, TE and the weekday, without holidays)
    is fitted with and without wind. Its demand was rescaled to one year: `season_effects` does
    that job for demand that still has a trend.
    """
    data = daily.assign(year_angle=time_variables(daily["date"], daily["date"])["year_angle"])
    terms = ["te", "C(weekday)", *fourier_terms(2), *(["C(season)"] if season_effects else [])]
    rows = ~data["holiday"] & data["wind"].notnull()
    without, with_wind = (
        fit_least_squares(data, " + ".join(each), response="demand", dim="date", where=rows)
        for each in (terms, [*terms, "wind"])
    )
    residual = without["residual"].where(without["used"])
    deciles = batched(
        _by_decile,
        [(residual, ["date"]), (data["wind"], ["date"])],
        {"decile_residual": ["wind_decile", "residual_quantile"], "decile_wind": ["wind_decile"]},
        sizes={"wind_decile": 10, "residual_quantile": len(_BOX)},
    )
    wind_term = with_wind.sel(term="wind", drop=True)
    results = deciles.assign(
        demand_r_squared=without["r_squared"],
        demand_r_squared_with_wind=with_wind["r_squared"],
        demand_wind_coefficient=wind_term["coefficient"],
        demand_wind_standard_error=wind_term["robust_standard_error"],
    )
    return described(
        results.assign_coords(wind_decile=np.arange(1, 11), residual_quantile=list(_BOX)),
        demand_r_squared=("1", "share of the daily peak's variance that time and TE explain"),
        demand_r_squared_with_wind=("1", "that share with the wind capacity factor added"),
        demand_wind_coefficient=("MW", "change in the daily peak from no wind to full output"),
        demand_wind_standard_error=("MW", "Newey-West standard error of that change"),
        decile_residual=("MW", "quantiles of the daily peak's residual, by decile of wind"),
        decile_wind=("1", "mean wind capacity factor in the decile"),
    )


def wind_residual_memory(model: xr.Dataset, *, lags: int) -> xr.Dataset:
    """The autocorrelation of a wind model's residuals, which a bootstrap block must outlast."""
    return autocorrelation(model["residual"].where(model["used"]), dim="time", lags=lags)


def _by_decile(residual: np.ndarray, wind: np.ndarray) -> tuple:
    rows = np.flatnonzero(~np.isnan(residual))
    deciles = np.array_split(rows[np.argsort(wind[rows], kind="stable")], 10)
    return (
        np.array([np.quantile(residual[each], _BOX) for each in deciles]),
        np.array([wind[each].mean() for each in deciles]),
    )
