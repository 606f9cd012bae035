"""Lay one area out along the cube's dimensions, ready to be assessed."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Literal

import numpy as np
import xarray as xr

from climrisk.calendar import Calendar
from climrisk.errors import ClimriskError, suggest, warn
from climrisk.risk.cube import labelled
from climrisk.risk.series import is_hourly
from climrisk.risk.system.demand import Demand, demand_as_given, modelled_demand
from climrisk.risk.system.fleet import Fleet, Units, distributions, lay_out_units
from climrisk.risk.system.frame import SeasonFrame
from climrisk.risk.system.labelled_units import (
    as_fitted,
    as_fraction,
    in_mw,
    model_in_mw,
    with_index_as_tabulated,
)
from climrisk.risk.system.parts import LONE, Area, Moving, Periods, Residual, System
from climrisk.risk.system.renewables import (
    CLEAR_SKY,
    capacities,
    named_factors,
    read_where,
    renewable_output,
)
from climrisk.risk.system.scenarios import HOURS_A_DAY, Scenario, Scenarios, by_scenario
from climrisk.risk.system.storage import Store, gather_stores, named_inflows
from climrisk.risk.system.table import NEGLIGIBLE, likely_capacities, risk_table
from climrisk.risk.system.wind import ModelledWind, WindTable, wind_rows, wind_table

if TYPE_CHECKING:
    from climrisk.risk.engines import Engine

RESIDUALS = ("empirical", "stochastic", "moving")
LONGEST_REALISTIC_SHIFT = 21


def build_system(
    capacity: xr.DataArray | xr.Dataset | Fleet | None,
    demand: xr.DataArray | None,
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
    daily_risk: Literal["worst_hour", "peak_hour"] = "worst_hour",
    leave_out: Mapping[str, xr.DataArray] | None = None,
    inflows: Mapping[str, xr.DataArray] | None = None,
    engine: "Engine | None" = None,
) -> System:
    """Lay a power system of one area out in every case, for the other functions here to question.

    Series stay lazy, and any further dimensions of theirs broadcast. One whose `units` say kelvin,
    GW, per cent or the like is converted, which may read its values. This also computes the fleet's
    distribution, the range of its weather index, and the demand model's residuals.

    Parameters
    ----------
    capacity : Dataset, Fleet, DataArray or None
        The units from `io.read_fleet`, a `Fleet`, or only their `capacity_distribution`, which
        serves the exact engine alone. None is an area with no units.
    demand : DataArray or None
        Observed MW on `time`: hourly, or one peak a day. None is an area with no demand.
    calendar : Calendar
        The system's zone, season, holidays and peak hour.
    seasons : iterable of int
        The seasons to assess.
    scenarios : mapping of str to Scenario, optional
        By name. The default is one, "base", with nothing changed.
    capacity_factors : mapping of str to DataArray, optional
        The series that scenarios name, from 0 to 1 on `time` or `date`. Given `NAME_clear_sky`
        too, a weather shift moves the clearness of `NAME` and keeps the date's own sun.
    model : Dataset, optional
        A fit of the daily peak along `date`, or one for each `hour`. Without one, `demand` is
        assessed as given.
    weather : mapping of str to DataArray, optional
        The formula's variables that move with a weather shift, on `date` or on `time`.
    dated : mapping of str to DataArray, optional
        Its variables that stay with the date, beyond those of the calendar. One that goes by the
        weekday moves with a weekday shift.
    residuals : sequence of str
        Any of "empirical" (each date's own), "stochastic" (normal) and "moving" (the residual of
        the date whose weather is taken).
    weekday_shifts : iterable of int
        Shift k turns Monday into Monday + k. Zero is always included.
    weather_shifts : iterable of int
        Shift τ gives day t the weather of day t + τ. Zero is always included.
    profile : {"observed", "shifted_weekday"}
        Whether a day turned into another weekday keeps its hourly shape.
    load_uncertainty : float, default 0
        The standard deviation of an error in all demand, as a fraction.
    wind : ModelledWind, optional
        A distribution that stands in for some of the capacity factors.
    cases : DataArray, optional
        Which combinations of climate, member, season and residual exist. The rest are NaN, and no
        gap is reported for them.
    daily_risk : {"worst_hour", "peak_hour"}
        What `lole_days` counts where hours are known: each day's riskiest hour, or as in
        Bhattacharya (2026) its peak net of the renewables at the calendar's peak hour.
    leave_out : mapping of str to DataArray, optional
        Flags on `date` of days that the fit left out. Under stochastic residuals each kind keeps
        its mean dip, as holidays do.
    inflows : mapping of str to DataArray, optional
        The series that stores name, in MW on `time` or `date`. They move with a weather shift.
    engine : Exact or Simulation, optional
        What every question is put to. The default is `Exact()`, unless the system has demand
        response or a store with more than a power, an energy and an efficiency.

    Returns
    -------
    System

    Examples
    --------
    >>> fleet = xr.Dataset({"capacity_mw": ("unit", [100]), "availability": ("unit", [0.9])})
    >>> time = pd.date_range("2025-01-01", "2025-12-31 23:00", freq="h")
    >>> demand = xr.DataArray(np.full(len(time), 80.0), {"time": time})
    >>> build_system(fleet, demand, calendar=Calendar(), seasons=[2025]).sizes["scenario"]
    1
    """
    scenarios = scenarios or {"base": Scenario()}
    fleet = Fleet(units=capacity) if isinstance(capacity, xr.Dataset) else capacity
    if isinstance(fleet, Fleet):
        fleet = with_index_as_tabulated(fleet)
    known = dict(capacity_factors or {})
    for name in named_factors(scenarios, known):
        known |= {x: as_fraction(known[x]) for x in (name, name + CLEAR_SKY) if x in known}
    installed_mw = _installed_mw(fleet)
    demand = None if demand is None else in_mw(demand, installed_mw)
    model = None if model is None else model_in_mw(model, installed_mw)
    weekday_shift = labelled("weekday_shift", sorted({0, *weekday_shifts}))
    residual = labelled("residual", dict.fromkeys(residuals))
    by_hour = model is not None and "hour" in model.dims
    cells = len(scenarios) * len(residual) * len(weekday_shift) * (HOURS_A_DAY if by_hour else 1)
    frame = SeasonFrame(calendar, seasons, weather_shifts, cells_per_season=cells)
    _check_choices(residual=residual.values, daily_risk=[daily_risk], profile=[profile])
    _check_shifts(scenarios, residual, weekday_shift, frame, model is not None or demand is None)
    factors = named_factors(scenarios, known)
    by_day = [name for name, factor in factors.items() if not is_hourly(factor)]
    lacks_hours = (capacities(scenarios, by_day) > 0).any("series")
    hourly = (demand is None or is_hourly(demand)) and not lacks_hours.all()
    if model is None or demand is None:
        load = demand_as_given(demand, frame, scenarios, hourly=hourly)
    else:
        weather, dated = weather or {}, dated or {}
        variables = as_fitted({**dated, **weather}, model, calendar)
        load = modelled_demand(
            model,
            demand,
            frame,
            scenarios,
            weather={name: variables[name] for name in weather},
            dated={name: variables[name] for name in dated},
            leave_out=leave_out or {},
            residual=residual,
            weekday_shift=weekday_shift,
            turns_profiles=profile == "shifted_weekday",
            hourly=hourly,
        )
    views = [True, False] if hourly else [False]
    times = [frame.local_times(hourly=each) for each in views]
    units, configurations, states = _fleet(fleet, scenarios, times)
    observed = {name: x for name, x in factors.items() if not wind or name not in wind.series}
    periods, reads = [], []
    for is_by_hour, local, configuration in zip(views, times, configurations, strict=True):
        output, series = renewable_output(scenarios, observed, known, frame, hourly=is_by_hour)
        own = replace(
            _demand_in_periods(load, frame, output, hourly=is_by_hour),
            configuration=configuration,
            index_step=_index_steps(fleet, units, frame, hourly=is_by_hour),
            component=local.dt.hour if load.residual.sd_mw.sizes["component"] > 1 else None,
            wind_row=wind_rows(wind, frame, hourly=is_by_hour) if wind else None,
        )
        periods.append(own)
        reads.append([*load.weather, *series, *filter(None, [own.index_step, own.wind_row])])
    storage = {name: scenario.storage for name, scenario in scenarios.items()}
    inflow = {
        name: frame.moving(in_mw(each, _turbine_mw(scenarios, name)), hourly=hourly)
        for name, each in named_inflows(storage, inflows or {}).items()
    }
    resources: dict = {name: {**x.storage, **x.demand_response} for name, x in scenarios.items()}
    read = reads[0] + [
        read_where(series, by_scenario(scenarios, partial(_has_inflow, name=name)) > 0)
        for name, series in inflow.items()
    ]
    coverage = _coverage(load, read, frame, cases, residual)
    is_mixed = hourly and bool(lacks_hours.any())
    if is_mixed:
        at_peaks = _coverage(load, reads[-1], frame, cases, residual)
        for name in ("has_weather", "has_shifted_weather"):
            coverage[name] = xr.where(lacks_hours, at_peaks[name], coverage[name])
    steps = len(units.levels) if units else 1
    area = Area(
        periods=periods[0],
        daily=periods[-1],
        calendar=calendar,
        first_hour=frame.first_hour,
        daily_peak_mw=load.peak_mw,
        level_mw=load.pivot_level_mw + by_scenario(scenarios, lambda x: x.level_mw or 0),
        pivot_level_mw=load.pivot_level_mw,
        has_one_level=load.has_one_level,
        firm_mw=by_scenario(scenarios, lambda x: x.firm_mw - x.reserve_mw),
        residual=load.residual,
        units=units,
        distribution=fleet.to_series() if isinstance(fleet, xr.DataArray) else None,
        table=states and risk_table(*states, load.residual.sd_mw, index_steps=steps),
        wind=_wind(wind, scenarios, units, states, periods[0], load.residual) if wind else None,
        stores=gather_stores(resources, inflow),
        coverage=coverage,
        has_demand=demand is not None,
        needs_weather=bool(read),
        counts_peaks=hourly and daily_risk == "peak_hour",
        lacks_hours=lacks_hours if is_mixed else None,
    )
    labels = [labelled("scenario", scenarios), residual, frame.weather_shift, weekday_shift]
    axes = xr.Dataset({"date": frame.date, "in_season": frame.in_season})
    axes = axes.assign_coords({each.name: each for each in labels})
    system = System({LONE: area}, axes, hourly, load_uncertainty, engine=engine)
    system.warn_of_uncounted_storage()
    return system


def _installed_mw(fleet: Fleet | xr.DataArray | None) -> float:
    if isinstance(fleet, xr.DataArray):
        return float(fleet["capacity_mw"].max())
    return float(np.sum(fleet.units.get("capacity_mw", 0))) if fleet else 0.0


def _turbine_mw(scenarios: Scenarios, inflow: str) -> float:
    """The size that this series would have if it kept the largest store that it feeds running."""
    fed = [store for scenario in scenarios.values() for store in _stores_fed(scenario, inflow)]
    return max((store.power_mw / store.inflow_scale for store in fed), default=0.0)


def _has_inflow(scenario: Scenario, *, name: str) -> bool:
    return bool(_stores_fed(scenario, name))


def _stores_fed(scenario: Scenario, inflow: str) -> list[Store]:
    stores = scenario.storage.values()
    return [store for store in stores if store.inflow == inflow and store.inflow_scale]


def _demand_in_periods(
    load: Demand, frame: SeasonFrame, output: Moving, *, hourly: bool
) -> Periods:
    edges = frame.edges(hourly=hourly)
    if hourly and load.hourly is not None:
        return Periods(edges, load.peak_mw if load.is_scaled else None, load.hourly, output)
    ones = xr.DataArray(np.ones(frame.date.sizes["day"]), dims="period")
    return Periods(edges, load.peak_mw, ones, output)


def _fleet(
    fleet: Fleet | xr.DataArray | None, scenarios: Scenarios, times: list[xr.DataArray]
) -> tuple[Units | None, list[xr.DataArray | None], tuple[np.ndarray, np.ndarray] | None]:
    """The units, their configuration at each time, and their capacities with probabilities."""
    if not isinstance(fleet, xr.DataArray):
        units, configurations = lay_out_units(fleet, scenarios, times)
        return units, configurations, distributions(units, negligible=NEGLIGIBLE)
    for name in (name for name, each in scenarios.items() if each.retire or each.add_units):
        raise ClimriskError(
            f"Scenario '{name}' changes the fleet, of which only the distribution was given. "
            "Give 'build_system' the fleet itself."
        )
    return None, [None] * len(times), likely_capacities(fleet)


def _index_steps(
    fleet: Fleet | xr.DataArray | None, units: Units | None, frame: SeasonFrame, *, hourly: bool
) -> Moving | None:
    if not isinstance(fleet, Fleet) or units is None or len(units.levels) == 1:
        return None
    index, levels = frame.moving(fleet.index, hourly=hourly), np.unique(units.levels)
    steps = xr.apply_ufunc(
        np.interp,
        index.values,
        kwargs={"xp": levels, "fp": np.arange(len(levels))},
        dask="parallelized",
        output_dtypes=[float],
    )
    return replace(index, values=steps)


def _wind(
    wind: ModelledWind,
    scenarios: Scenarios,
    units: Units | None,
    states: tuple[np.ndarray, np.ndarray] | None,
    periods: Periods,
    residual: Residual,
) -> WindTable:
    if states is None or (units and not units.is_steady) or periods.component is not None:
        raise ClimriskError(
            "A wind model needs a fleet and a stochastic residual that are the same in every hour. "
            "Drop it, or else the fleet's outage rates, de-rating, ratings by season and planned "
            "outages, and stochastic residuals under 'by_hour'."
        )
    probability = xr.DataArray(states[1], dims=("row", "capacity"))
    own = 0 if periods.configuration is None else periods.configuration.isel(period=0)
    # A table for each replicate would not fit, so they share the mean of their spreads.
    spread = residual.sd_mw.mean(
        [x for x in ("component", "replicate") if x in residual.sd_mw.dims]
    )
    return wind_table(wind, scenarios, states[0], probability.isel(row=own), spread)


def _coverage(
    load: Demand,
    read: list[Moving],
    frame: SeasonFrame,
    cases: xr.DataArray | None,
    residual: xr.DataArray,
) -> xr.Dataset:
    has_weather = has_shifted = frame.is_complete(read, shifted=False)
    if len(frame.weather_shift) > 1:
        has_shifted = frame.is_complete(read, shifted=True)
    flags = {
        "has_weather": has_weather,
        "has_shifted_weather": has_shifted,
        "has_demand": load.has_every_day,
        "is_case": True if cases is None else cases.sel(season=frame.seasons, residual=residual),
    }
    coverage = xr.Dataset(flags)
    return coverage.all("hour") if "hour" in coverage.dims else coverage


def _check_choices(**given: Iterable[str]) -> None:
    known = {
        "residual": RESIDUALS,
        "daily_risk": ("worst_hour", "peak_hour"),
        "profile": ("observed", "shifted_weekday"),
    }
    for key, words in given.items():
        for word in sorted(set(map(str, words)) - set(known[key])):
            raise ClimriskError(f"'{word}' is not a kind of {key}. {suggest(word, known[key])}")


def _check_shifts(
    scenarios: Scenarios,
    residual: xr.DataArray,
    weekday_shift: xr.DataArray,
    frame: SeasonFrame,
    can_shift: bool,
) -> None:
    need_a_model = {
        "stochastic residuals": "stochastic" in residual,
        "moving residuals": "moving" in residual,
        "weekday shifts": len(weekday_shift) > 1,
        "weather shifts": len(frame.weather_shift) > 1,
        "new coefficients": any(each.coefficients for each in scenarios.values()),
    }
    for what, is_asked in need_a_model.items():
        if is_asked and not can_shift:
            raise ClimriskError(
                f"The study asks for {what}, which need a model of demand. Add 'demand.model', "
                "or drop them to assess the demand as given."
            )
    longest = int(abs(frame.weather_shift).max())
    if longest > LONGEST_REALISTIC_SHIFT:
        warn(
            f"Weather is shifted by up to {longest} days. Past {LONGEST_REALISTIC_SHIFT} it may "
            "be unrealistic for the time of year."
        )
