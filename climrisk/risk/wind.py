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
from climrisk.risk.frame import SeasonFrame
from climrisk.risk.scenarios import Scenarios, by_scenario, setting
from climrisk.risk.series import is_hourly, on_dates
from climrisk.risk.table import NORMAL_REACH, add_normal_error, convolve, likely_capacities, lines

WIND_TABLE_DIMS = ("wind_step", "wind_row", "piece")

_ROW_SPACING = 0.125
_ROW_PREDICTORS = np.arange(-8, 8.001, _ROW_SPACING)
_STEPS = 8192


@dataclass(frozen=True, kw_only=True)
class ModelledWind:
    """The capacity-factor `series` that are replaced by a distribution, and what gives it.

    Give either `pooled`, the combined factors on `time` that any hour draws from, or a `model`
    of the combined factor from `fit_wind_model` with the unwarmed `te` to feed it.
    `season_offset`, on `season`, is added to the model's logit. With it, a season that was not
    fitted starts from the latest that was.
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
    first, *rest = (shares[name] * factor for name, factor in factors.items())
    return sum(rest, first)


def pooled_hours(factor: xr.DataArray, calendar: Calendar, seasons: Iterable[int]) -> xr.DataArray:
    """The part of a series that lies in these seasons."""
    return factor.isel(time=np.isin(season_of(factor.indexes["time"], calendar), list(seasons)))


def wind_variables(
    wind: ModelledWind,
    scenarios: Scenarios,
    capacity: xr.DataArray,
    spread_mw: xr.DataArray,
    frame: SeasonFrame,
    *,
    hourly: bool,
) -> dict[str, xr.DataArray]:
    """A system's table of risk under this wind, and the row of it that each period reads."""
    wind_mw = _capacity(scenarios, wind.series)
    if wind.model is None:
        assert wind.pooled is not None
        factor = wind.pooled.clip(0, 1)
        odds, predictors = (factor / (1 - factor).clip(min=1e-12)), np.zeros(1)
    else:
        odds, predictors = (
            xr.ufuncs.exp(wind.model["residual"].where(wind.model["used"])),
            _ROW_PREDICTORS,
        )
    variables = _table(capacity, spread_mw, wind_mw, odds, predictors)
    variables["peak_wind_row"] = _rows(wind, frame, hourly=False)
    if hourly:
        variables["hourly_wind_row"] = _rows(wind, frame, hourly=True)
    return variables | {"wind_mw": wind_mw}


def season_levels(model: xr.Dataset, season: xr.DataArray, *, fill: bool) -> xr.DataArray:
    """The season whose effect each takes: its own, or if not fitted, NaN or the latest."""
    fitted = fitted_levels(model, "season")
    return season.where(season.isin(fitted), max(fitted) if fill else np.nan)


def predictor_of(row: xr.DataArray) -> xr.DataArray:
    return _ROW_PREDICTORS[0] + row * _ROW_SPACING


def _capacity(scenarios: Scenarios, series: Iterable[str]) -> xr.DataArray:
    names = list(series)
    return by_scenario(scenarios, lambda each: sum(each.renewables_mw.get(n, 0) for n in names))


def _rows(wind: ModelledWind, frame: SeasonFrame, *, hourly: bool) -> xr.DataArray:
    if wind.model is None or wind.te is None:
        return frame.zeros("hour" if hourly else "day")
    if hourly:
        te, time = frame.by_hour(wind.te, padded=True), frame.padded_stamps("hour")
    else:
        te = frame.by_day(on_dates(wind.te, frame.calendar), padded=True)
        time = frame.padded_stamps("peak" if is_hourly(wind.te) else "day")
        if not is_hourly(wind.te):
            first = wind.te.indexes["time"][0]
            time = time + (first - first.normalize()).to_numpy()
    # Ten Fourier terms fitted to part of a year swing wildly outside it, where shifts reach.
    first_day, last_day = frame.date.min("day"), frame.date.max("day")
    time_of_year = time.clip(first_day - 12 * HOUR.to_numpy(), last_day + 1.5 * DAY.to_numpy())
    season, offset = time["season"], wind.season_offset
    season = season_levels(wind.model, season, fill=offset is not None)
    variables = {"te": te, "season": season, **time_variables(time, time_of_year)}
    predictor = predict(frame.with_refits_in_blocks(wind.model), variables)
    if offset is not None:
        predictor = predictor + offset.reindex(season=frame.seasons)
    return (predictor - _ROW_PREDICTORS[0]) / _ROW_SPACING


def _table(
    capacity: xr.DataArray,
    spread_mw: xr.DataArray,
    wind_mw: xr.DataArray,
    odds: xr.DataArray,
    predictors: np.ndarray,
) -> dict[str, xr.DataArray]:
    capacities, probability = likely_capacities(capacity)
    reach = NORMAL_REACH * float(spread_mw.max())
    span = capacities[-1] - capacities[0] + 2 * reach + wind_mw
    steps_per_mw = (_STEPS - 10) / span.clip(min=1)
    origin = capacities[0] - reach - 3 / steps_per_mw
    table, mean_mw = xr.apply_ufunc(
        _tabulate,
        odds.drop_vars([name for name in odds.coords if name not in odds.dims]),
        wind_mw.chunk(1),
        spread_mw.chunk(1),
        origin,
        steps_per_mw,
        kwargs={"capacities": capacities, "probability": probability, "predictors": predictors},
        input_core_dims=[["time"], [], [], [], []],
        output_core_dims=[WIND_TABLE_DIMS, ["wind_row"]],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float, float],
        dask_gufunc_kwargs={
            "output_sizes": {"wind_row": len(predictors), "wind_step": _STEPS, "piece": 3},
            "allow_rechunk": True,
        },
        keep_attrs=False,
    )
    return {
        "wind_table": table,
        "wind_origin_mw": origin,
        "wind_steps_per_mw": steps_per_mw,
        "mean_wind_mw": mean_mw,
    }


def _tabulate(
    odds: np.ndarray,
    wind_mw: float,
    spread_mw: float,
    origin: float,
    steps_per_mw: float,
    *,
    capacities: np.ndarray,
    probability: np.ndarray,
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
