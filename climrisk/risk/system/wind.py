"""Wind as a distribution for each hour, in place of the one trace that happened.

The expectation over all of a wind model's residuals is tabulated against net demand and the
model's prediction, so that an hour costs a look-up under any shift or refit.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from climrisk.calendar import DAY, HOUR, Calendar
from climrisk.models import predict
from climrisk.models.design import fitted_levels
from climrisk.models.wind import season_of, time_variables
from climrisk.risk.series import is_hourly
from climrisk.risk.system.frame import SeasonFrame, on_stamps
from climrisk.risk.system.labelled_units import as_fraction, te_as_fitted
from climrisk.risk.system.parts import Moving
from climrisk.risk.system.scenarios import Scenarios, by_scenario, setting
from climrisk.risk.system.table import (
    NORMAL_REACH,
    TABLE_DIMS,
    RiskTable,
    add_normal_error,
    convolve,
    lines,
)

_ROW_SPACING = 0.125
_ROW_PREDICTORS = np.arange(-8, 8.001, _ROW_SPACING)
_STEPS = 8192


@dataclass(frozen=True, kw_only=True)
class ModelledWind:
    """Wind as a distribution for each hour, in place of the wind that blew (Wilson 2018).

    Give either `pooled`, or a `model` with its `te`.

    Parameters
    ----------
    series : tuple of str
        The capacity factors that it replaces.
    pooled : DataArray, optional
        Their combined factor on `time`, any hour of which any hour may meet.
    model : Dataset, optional
        A fit of the combined factor, from `models.fit_wind_model`.
    te : DataArray, optional
        The unwarmed effective temperature to feed it, in °C on `time`.
    season_offset : DataArray, optional
        On `season`, added to the model's logit. With it, a season that was not fitted starts from
        the latest that was.

    Examples
    --------
    >>> ModelledWind(series=("wind",), pooled=xr.DataArray([0.1, 0.6], dims="time")).series
    ('wind',)
    """

    series: tuple[str, ...]
    pooled: xr.DataArray | None = None
    model: xr.Dataset | None = None
    te: xr.DataArray | None = None
    season_offset: xr.DataArray | None = None


def combined_factor(scenarios: Scenarios, factors: Mapping[str, xr.DataArray]) -> xr.DataArray:
    """The capacity factor of these series together, weighted by each scenario's capacity."""
    if len(factors) == 1:
        return next(iter(factors.values()))
    total = _capacity(scenarios, factors)
    shares = {
        name: (setting(scenarios, "renewables_mw", name) / total.where(total > 0)).fillna(
            1 / len(factors)
        )
        for name in factors
    }
    first, *rest = ((shares[x] * factor).where(shares[x] > 0, 0) for x, factor in factors.items())
    return sum(rest, first)


def pooled_hours(factor: xr.DataArray, calendar: Calendar, seasons: Iterable[int]) -> xr.DataArray:
    """The part of a series that lies in these seasons."""
    return factor.isel(time=np.isin(season_of(factor.indexes["time"], calendar), list(seasons)))


@dataclass(frozen=True)
class WindTable:
    """Risk against net demand before this wind, with a row for each of the model's predictions."""

    table: RiskTable
    capacity_mw: xr.DataArray
    mean_mw: xr.DataArray
    """On `row`."""

    def mean_output(self, row: xr.DataArray) -> xr.DataArray:
        return xr.apply_ufunc(
            lambda rows, means: np.interp(rows, np.arange(len(means)), means),
            row,
            self.mean_mw,
            input_core_dims=[["period"], ["row"]],
            output_core_dims=[["period"]],
            vectorize=True,
            dask="parallelized",
            output_dtypes=[float],
        )


def wind_table(
    wind: ModelledWind,
    scenarios: Scenarios,
    capacities: np.ndarray,
    probability: xr.DataArray,
    spread_mw: xr.DataArray,
) -> WindTable:
    """For a fleet with this `probability`, on `capacity`, of each of these capacities."""
    wind_mw = _capacity(scenarios, wind.series)
    if wind.model is None:
        assert wind.pooled is not None
        factor = as_fraction(wind.pooled).clip(0, 1)
        odds, predictors = (factor / (1 - factor).clip(min=1e-12)), np.zeros(1)
    else:
        odds = xr.ufuncs.exp(wind.model["residual"].where(wind.model["used"]))
        predictors = _ROW_PREDICTORS
    reach = NORMAL_REACH * float(spread_mw.max())
    span = capacities[-1] - capacities[0] + 2 * reach + wind_mw
    steps_per_mw = (_STEPS - 10) / span.clip(min=1)
    origin = capacities[0] - reach - 3 / steps_per_mw
    table, mean_mw = xr.apply_ufunc(
        _tabulate,
        odds.drop_vars([name for name in odds.coords if name not in odds.dims]),
        probability,
        wind_mw.chunk(1),
        spread_mw.chunk(1),
        origin,
        steps_per_mw,
        kwargs={"capacities": capacities, "predictors": predictors},
        input_core_dims=[["time"], ["capacity"], [], [], [], []],
        output_core_dims=[TABLE_DIMS, ["row"]],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float, float],
        dask_gufunc_kwargs={
            "output_sizes": {"row": len(predictors), "step": _STEPS, "piece": 3},
            "allow_rechunk": True,
        },
        keep_attrs=False,
    )
    rows = RiskTable(table, origin, steps_per_mw, index_steps=len(predictors))
    return WindTable(rows, wind_mw, mean_mw)


def season_levels(model: xr.Dataset, season: xr.DataArray, *, fill: bool) -> xr.DataArray:
    """The season whose effect each takes: its own, or if not fitted, NaN or the latest."""
    fitted = fitted_levels(model, "season")
    return season.where(season.isin(fitted), max(fitted) if fill else np.nan)


def predictor_of(row: xr.DataArray) -> xr.DataArray:
    return _ROW_PREDICTORS[0] + row * _ROW_SPACING


def _capacity(scenarios: Scenarios, series: Iterable[str]) -> xr.DataArray:
    names = list(series)
    return by_scenario(scenarios, lambda each: sum(each.renewables_mw.get(n, 0) for n in names))


def wind_rows(wind: ModelledWind, frame: SeasonFrame, *, hourly: bool) -> Moving:
    """The row of the wind's table that each period reads."""
    if wind.model is None or wind.te is None:
        return frame.moving(None, hourly=hourly)
    te = frame.moving(te_as_fitted(wind.te, wind.model), hourly=hourly)
    time = frame.stamps(hourly=hourly, padded=True)
    if not hourly and is_hourly(wind.te):
        time = on_stamps(frame.calendar.peak_times, time)
    elif not hourly:
        first = wind.te.indexes["time"][0]
        time = time + (first - first.normalize()).to_numpy()
    # Ten Fourier terms fitted to part of a year swing wildly outside it, where shifts reach.
    first_day, last_day = frame.date.min("day"), frame.date.max("day")
    time_of_year = time.clip(first_day - 12 * HOUR.to_numpy(), last_day + 1.5 * DAY.to_numpy())
    season, offset = time["season"], wind.season_offset
    season = season_levels(wind.model, season, fill=offset is not None)
    variables = {"te": te.values, "season": season, **time_variables(time, time_of_year)}
    predictor = predict(frame.with_refits_in_blocks(wind.model), variables)
    if offset is not None:
        predictor = predictor + offset.reindex(season=frame.seasons)
    return Moving((predictor - _ROW_PREDICTORS[0]) / _ROW_SPACING, te.start)


def _tabulate(
    odds: np.ndarray,
    probability: np.ndarray,
    wind_mw: float,
    spread_mw: float,
    origin: float,
    steps_per_mw: float,
    *,
    capacities: np.ndarray,
    predictors: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    odds = np.sort(odds[~np.isnan(odds)])
    table, mean_mw = np.full((_STEPS, len(predictors), 3), np.nan), np.full(len(predictors), np.nan)
    if not len(odds):
        return table, mean_mw
    fleet = _shared_out((capacities - origin) * steps_per_mw, probability)
    # Even with no error to add, this centres each node's mass on it, as interpolation needs.
    fleet = add_normal_error(fleet, max(spread_mw * steps_per_mw, 1e-3))
    for row, predictor in enumerate(predictors):
        output = wind_mw * odds / (odds + np.exp(-predictor))
        mass = convolve(fleet, _shared_out(output * steps_per_mw, np.full(len(odds), 1.0)))
        table[:, row] = lines(mass[:_STEPS].cumsum(), steps_per_mw, continuous=True)
        mean_mw[row] = output.mean()
    return table, mean_mw


def _shared_out(positions: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """Mass on the grid, each piece split between its two nodes so that its mean is kept."""
    below = positions.astype(int)
    above = mass * (positions - below)
    return np.bincount(below, mass - above, _STEPS) + np.bincount(below + 1, above, _STEPS)
