"""Lay a power system out along the cube's dimensions, ready to be assessed."""

import operator
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from typing import Literal

import numpy as np
import xarray as xr

from climrisk.calendar import DAY, Calendar
from climrisk.errors import ClimriskError, listing, suggest, warn
from climrisk.models.design import fitted_levels
from climrisk.models.formula import formula_variables
from climrisk.risk.frame import PADDED_DIMS, SeasonFrame, labelled
from climrisk.risk.profiles import daily_profiles
from climrisk.risk.scenarios import (
    Scenario,
    Scenarios,
    Variables,
    by_scenario,
    central_peak,
    check_slopes,
    pivot_level,
    renewable_output,
)
from climrisk.risk.series import daily_peak, is_hourly, on_dates
from climrisk.risk.storage import storage_ratings
from climrisk.risk.table import risk_table
from climrisk.risk.wind import ModelledWind, wind_variables

RESIDUALS = ("empirical", "stochastic")
LONGEST_REALISTIC_SHIFT = 21


def build_system(
    capacity: xr.DataArray,
    demand: xr.DataArray,
    *,
    calendar: Calendar,
    seasons: Iterable[int],
    scenarios: Scenarios | None = None,
    capacity_factors: Mapping[str, xr.DataArray] | None = None,
    model: xr.Dataset | None = None,
    weather: Mapping[str, xr.DataArray] | None = None,
    dated: Mapping[str, xr.DataArray] | None = None,
    residuals: Sequence[str] = ("empirical",),
    weekday_shifts: Iterable[int] = (0,),
    weather_shifts: Iterable[int] = (0,),
    profile: Literal["observed", "shifted_weekday"] = "observed",
    load_uncertainty: float = 0.0,
    wind: ModelledWind | None = None,
    cases: xr.DataArray | None = None,
) -> xr.Dataset:
    """Gather, lazily, all that `assess` and `calibrate` need. The variables inside are private.

    Args:
        capacity: The fleet's `capacity_distribution`.
        demand: Observed MW on `time`: hourly, or one peak a day.
        calendar: The system's zone, season, holidays and peak hour.
        seasons: The seasons to assess.
        scenarios: By name. The default is one, "base", with nothing changed.
        capacity_factors: The series that scenarios name, on `time` or `date`.
        model: A fit of the daily peak along `date`. Without one, `demand` is assessed as given.
        weather: The formula's variables that move with a weather shift, on `date`.
        dated: Its variables that stay with the date, beyond those of the calendar.
        residuals: "empirical", "stochastic" or both.
        weekday_shifts: Shift k turns Monday into Monday + k. Zero is always included.
        weather_shifts: Shift τ gives day t the weather of day t + τ. Zero is always included.
        profile: Whether a day turned into another weekday keeps its hourly shape.
        load_uncertainty: The standard deviation of an error in all demand, as a fraction.
        wind: A distribution that stands in for some of the capacity factors.
        cases: Which combinations of climate, member, season and residual exist. The rest are NaN,
            and no gap is reported for them.
    """
    scenarios = scenarios or {"base": Scenario()}
    weekday_shift = labelled("weekday_shift", sorted({0, *weekday_shifts}))
    residual = labelled("residual", dict.fromkeys(residuals))
    cells = len(scenarios) * len(residual) * len(weekday_shift)
    frame = SeasonFrame(calendar, seasons, weather_shifts, cells_per_season=cells)
    _check_options(scenarios, model, residual, weekday_shift, frame.weather_shift)
    factors = _named_factors(scenarios, capacity_factors or {})
    hourly = is_hourly(demand) and all(map(is_hourly, factors.values()))

    padded = {name: frame.by_day(series, padded=True) for name, series in (weather or {}).items()}
    if model is None:
        system = _as_given(demand, frame, scenarios, hourly=hourly)
    else:
        system = _modelled(model, frame, scenarios, padded, dated or {}, residual, weekday_shift)
        if hourly:
            turned = weekday_shift if profile == "shifted_weekday" else None
            system["profile"] = daily_profiles(demand, model["observed"], frame, turned)
        if hourly and "stochastic" in residual and "replicate" not in model.dims:
            system["residual_autocorrelation"] = _autocorrelation(model)
    observed = {name: x for name, x in factors.items() if not wind or name not in wind.series}
    supply, read = _renewables(scenarios, observed, frame, hourly=hourly)
    spread = _spreads(scenarios, model, residual)
    if wind:
        modelled = wind_variables(wind, scenarios, capacity, spread, frame, hourly=hourly)
        supply |= modelled
        read += [x for x in modelled.values() if {*x.dims} & {*PADDED_DIMS}]
    system.update({**supply, **risk_table(capacity, spread)})
    system.update(
        {
            "firm_mw": by_scenario(scenarios, lambda each: each.firm_mw),
            "level_mw": system["pivot_level_mw"]
            + by_scenario(scenarios, lambda each: each.level_mw or 0),
            "residual_sd_mw": spread,
            "date": frame.date,
            "in_season": frame.in_season,
            "day_edges": frame.day_edges,
            "day_shift": frame.day_shift,
        }
    )
    if hourly:
        system["hour_edges"] = frame.hour_edges
    if storing := [f"'{name}'" for name, each in scenarios.items() if each.storage]:
        system["storage"] = storage_ratings({name: x.storage for name, x in scenarios.items()})
        warn(
            f"Only the sequential simulation counts the storage in scenario {listing(storing)}. "
            "The cube, its summary, calibration and the capacity figures are all WITHOUT storage. "
            "A run gives the risk with it in sequential.csv."
        )
    read += padded.values()
    system["has_weather"] = system["has_shifted_weather"] = frame.is_whole(read, shifted=False)
    if len(frame.weather_shift) > 1:
        system["has_shifted_weather"] = frame.is_whole(read, shifted=True)
    if cases is not None:
        system["is_case"] = cases.sel(season=frame.seasons, residual=residual)
        system["has_demand"] = system["has_demand"] & system["is_case"]
    system.attrs = {"modelled": model is not None, "load_uncertainty": load_uncertainty}
    return system.assign_coords(residual=residual, weekday_shift=weekday_shift)


def _as_given(
    demand: xr.DataArray, frame: SeasonFrame, scenarios: Scenarios, *, hourly: bool
) -> xr.Dataset:
    peak = frame.by_day(daily_peak(demand, frame.calendar))
    system = xr.Dataset(
        {
            "peak_mw": peak,
            "pivot_level_mw": by_scenario(scenarios, lambda _: 0),
            "has_demand": _has_every_day(peak, frame),
        }
    )
    return system.assign(demand_mw=frame.by_hour(demand)) if hourly else system


def _modelled(
    model: xr.Dataset,
    frame: SeasonFrame,
    scenarios: Scenarios,
    padded_weather: Mapping[str, xr.DataArray],
    dated: Mapping[str, xr.DataArray],
    residual: xr.DataArray,
    weekday_shift: xr.DataArray,
) -> xr.Dataset:
    check_slopes(scenarios, model)
    days, model = frame.days(), frame.with_refits_in_blocks(model)
    staying = {name: frame.by_day(series) for name, series in dated.items()}
    variables: Variables = {
        **{str(name): frame.in_blocks(days[name]) for name in days},
        **staying,
        **{name: frame.shifted(padded) for name, padded in padded_weather.items()},
        "weekday": frame.in_blocks((days["weekday"] + weekday_shift) % 7),
        "season": _latest_season(model, frame.calendar),
    }
    for name in formula_variables(model.attrs["formula"]) - variables.keys():
        raise ClimriskError(f"The demand model needs '{name}'. Pass it in 'weather' or 'dated'.")
    unexplained = xr.where(
        residual == "empirical",
        frame.by_day(model["residual"]),
        frame.in_blocks(_holiday_dip(model, frame.calendar) * days["holiday"]),
    )
    peak = central_peak(scenarios, model, variables) + unexplained
    whole = [_has_every_day(each, frame) for each in (unexplained, *staying.values())]
    return xr.Dataset(
        {
            "peak_mw": peak,
            "pivot_level_mw": pivot_level(scenarios, model, variables),
            "has_demand": reduce(operator.and_, whole),
        }
    )


def _latest_season(model: xr.Dataset, calendar: Calendar) -> int:
    levels = fitted_levels(model, "season")
    if levels or "season" not in formula_variables(model.attrs["formula"]):
        return int(max(levels, default=0))
    return int(calendar.season.label(model.indexes["date"][model["used"].values]).max())


def _holiday_dip(model: xr.Dataset, calendar: Calendar) -> xr.DataArray:
    """The mean residual of the holidays that the fit left out, pooled over seasons."""
    dates = model.indexes["date"]
    holiday = xr.DataArray(calendar.is_holiday(dates), coords={"date": dates})
    left_out = model["residual"].where(holiday & ~model["used"])
    return left_out.sum("date") / left_out.count("date").clip(min=1)


def _autocorrelation(model: xr.Dataset) -> xr.DataArray:
    """Of the fit's residuals, from one date to the next."""
    today = model["residual"].where(model["used"]).reset_coords(drop=True)
    yesterday = today.assign_coords(date=today.indexes["date"] + DAY).reindex_like(today)
    squares = (today**2 + yesterday**2).sum("date") / 2
    return (today * yesterday).sum("date") / squares.where(squares > 0, 1)


def _has_every_day(daily: xr.DataArray, frame: SeasonFrame) -> xr.DataArray:
    return (daily.notnull() | ~frame.in_season).all("day")


def _named_factors(
    scenarios: Scenarios, known: Mapping[str, xr.DataArray]
) -> dict[str, xr.DataArray]:
    factors = {}
    for label, scenario in scenarios.items():
        for name, capacity_mw in scenario.renewables_mw.items():
            if name not in known:
                raise ClimriskError(
                    f"Scenario '{label}' has capacity for '{name}', but there is no such "
                    f"capacity-factor series. {suggest(name, known) or 'Add it to the weather.'}"
                )
            if capacity_mw:
                factors[name] = known[name]
    return factors


def _renewables(
    scenarios: Scenarios, factors: Mapping[str, xr.DataArray], frame: SeasonFrame, *, hourly: bool
) -> tuple[dict[str, xr.DataArray], list[xr.DataArray]]:
    """Each scenario's output, and the padded series that it is made of."""
    at_peak = {
        name: frame.by_day(on_dates(series, frame.calendar), padded=True)
        for name, series in factors.items()
    }
    output = {"peak_renewables_mw": renewable_output(scenarios, at_peak, frame.zeros("day"))}
    by_hour = {name: frame.by_hour(x, padded=True) for name, x in factors.items() if hourly}
    if hourly:
        output["hourly_renewables_mw"] = renewable_output(scenarios, by_hour, frame.zeros("hour"))
    return output, [*at_peak.values(), *by_hour.values()] or [frame.zeros("day")]


def _spreads(
    scenarios: Scenarios, model: xr.Dataset | None, residual: xr.DataArray
) -> xr.DataArray:
    """The standard deviation of the normal residual, which is zero for empirical ones."""
    if model is None:
        return xr.zeros_like(residual, dtype=float)
    fitted = float(model["residual_standard_error"])
    spread = by_scenario(
        scenarios, lambda each: fitted if each.residual_sd_mw is None else each.residual_sd_mw
    )
    if len(np.unique(spread)) == 1:
        spread = spread.isel(scenario=0, drop=True)
    return spread * (residual == "stochastic")


def _check_options(
    scenarios: Scenarios,
    model: xr.Dataset | None,
    residual: xr.DataArray,
    weekday_shift: xr.DataArray,
    weather_shift: xr.DataArray,
) -> None:
    for kind in set(residual.values.tolist()) - set(RESIDUALS):
        raise ClimriskError(f"'{kind}' is not a kind of residual. {suggest(kind, RESIDUALS)}")
    need_a_model = {
        "stochastic residuals": "stochastic" in residual,
        "weekday shifts": len(weekday_shift) > 1,
        "weather shifts": len(weather_shift) > 1,
        "new coefficients": any(each.coefficients for each in scenarios.values()),
    }
    for what, is_asked in need_a_model.items():
        if is_asked and model is None:
            raise ClimriskError(
                f"The study asks for {what}, which need a model of demand. Add 'demand.model', "
                "or drop them to assess the demand as given."
            )
    longest = int(abs(weather_shift).max())
    if longest > LONGEST_REALISTIC_SHIFT:
        warn(
            f"Weather is shifted by up to {longest} days. Past {LONGEST_REALISTIC_SHIFT} it may "
            "be unrealistic for the time of year."
        )
