"""The stages that fit the wind model, and that store it with its checks."""

import numpy as np
import xarray as xr

from climrisk import risk
from climrisk.calendar import Calendar, describe_seasons
from climrisk.errors import ClimriskError, listing, suggest, warn
from climrisk.models.formula import formula_variables
from climrisk.models.regression import NotEstimableError
from climrisk.models.wind import (
    check_wind_assumptions,
    fit_wind_model,
    wind_residual_memory,
    wind_residuals_by_te,
)
from climrisk.risk.cube import at_zero_shift
from climrisk.risk.series import daily_peak, is_hourly, on_dates
from climrisk.risk.system.parts import LONE
from climrisk.risk.system.scenarios import Scenarios
from climrisk.risk.system.wind import combined_factor
from climrisk.risk.wind_traces import simulate_conditional_risk
from climrisk.study.climates.wind import pooled_wind, wind_to_fit, with_sequences
from climrisk.study.flow import Output
from climrisk.study.recipe.root import Recipe
from climrisk.study.system import Layout
from climrisk.study.variables import Variables, is_wind, shared_dates

# In a store of results, "residual" is the cube's dimension.
_STORED_NAMES = {name: f"logit_{name}" for name in ("observed", "fitted", "residual")}
_DAYS_OF_LAGS = 14
_WHOLE_SHARE = 0.9
_CLIPPED_SHARE_TO_MENTION = 0.01


def model_wind(recipe: Recipe, variables: Variables, scenarios: Scenarios) -> risk.ModelledWind:
    options = recipe.risk.wind_model
    factors = variables.capacity_factors(scenarios)
    series = modelled_series(options.series, list(factors))
    if any("time" not in factors[name].dims for name in series):
        raise ClimriskError(
            f"The wind model needs {listing(series)} by the hour, like the rest of the weather."
        )
    factor, observed = (
        combined_factor(scenarios, {name: each[name] for name in series}).compute()
        for each in (factors, variables.capacity_factors(scenarios, observed=True))
    )
    if options.kind == "independent":
        pooled = pooled_wind(
            variables, factor, _fitted_seasons(recipe, variables.calendar, [observed])
        )
        return risk.ModelledWind(series=series, pooled=pooled)
    te = _unwarmed_te(variables, observed)
    model = fit_wind_model(
        wind_to_fit(variables, factor, observed),
        te.compute(),
        calendar=variables.calendar,
        seasons=_fitted_seasons(recipe, variables.calendar, [observed.rename("wind"), te]),
        harmonics=options.harmonics,
        clip=options.clip,
        te_degree=options.te_degree,
    )
    share = float((model["n_clipped"] / model["n_observations"]).max())
    if share > _CLIPPED_SHARE_TO_MENTION:
        warn(
            f"The wind model moved {share:.1%} of capacity factors to {options.clip:g} from 0 or 1."
        )
    wind = risk.ModelledWind(series=series, model=model, te=te)
    return with_sequences(variables, wind, factor, clip=options.clip)


def store_wind(recipe: Recipe, layout: Layout, system: risk.System, output: Output) -> xr.Dataset:
    """Write the fit, the checks of its assumptions, and the risk with and without it.

    The result is the unshifted cube under the wind that blew.
    """
    area, options = layout.areas[LONE], recipe.risk.wind_model
    wind, demand_model = area["wind"], area.get("model")
    _warn_of_wind_in_demand(demand_model, wind.series)
    as_observed = layout.system({LONE: {"wind": None}}).held_to(system, coverage=False)
    observed, modelled = (
        at_zero_shift(risk.assess(each.unshifted(), normalised=recipe.risk.is_normalised))
        .drop_vars("level_mw")
        .compute()
        for each in (as_observed, system)
    )
    parts, model = [_renamed(observed, "observed"), _renamed(modelled, "modelled")], wind.model
    if model is not None:
        per_day = 24 if is_hourly(model["residual"]) else 1
        # A short record has fewer.
        lags = min(_DAYS_OF_LAGS * per_day, int(model["n_observations"].min()) - 1)
        parts += [
            model.drop_vars("season").rename(_STORED_NAMES),
            wind_residual_memory(model, lags=lags),
            wind_residuals_by_te(model),
            *_checks(area["variables"], model, system, season_effects=demand_model is not None),
        ]
    if model is not None and options.traces:
        parts.append(
            simulate_conditional_risk(system, model, traces=options.traces, seed=options.seed)
        )
    stored = xr.merge(parts, join="exact", compat="override", combine_attrs="drop_conflicts")
    output.store(
        "wind",
        stored.drop_attrs(deep=False).assign_attrs(model.attrs if model else {}, kind=options.kind),
    )
    return observed


def _renamed(cube: xr.Dataset, wind: str) -> xr.Dataset:
    return xr.Dataset(
        {
            f"{name}_{wind}_wind": each.assign_attrs(long_name=f"{each.long_name}: {wind} wind")
            for name, each in cube.items()
        }
    )


def modelled_series(named: list[str] | None, in_scenarios: list[str]) -> tuple[str, ...]:
    for name in set(named or []) - set(in_scenarios):
        raise ClimriskError(
            f"'risk.wind_model.series' has '{name}', to which no scenario gives capacity. "
            f"{suggest(name, in_scenarios)}"
        )
    series = named or list(filter(is_wind, in_scenarios))
    if not series:
        raise ClimriskError(
            "The wind model has no wind to model. Give a scenario 'renewables_mw', and name "
            "its wind series in 'risk.wind_model.series'."
        )
    return tuple(dict.fromkeys(series))


def _fitted_seasons(recipe: Recipe, calendar: Calendar, weather: list[xr.DataArray]) -> list[int]:
    """The seasons named; else those assessed and, for the conditional model, all complete ones."""
    options, assessed = recipe.risk.wind_model, recipe.calendar.years
    dates = shared_dates({str(each.name): on_dates(each, calendar) for each in weather})
    days = calendar.season.label(dates).value_counts().sort_index()
    whole = {s for s in days.index if days[s] >= _WHOLE_SHARE * len(calendar.season.dates(s))}
    needed = set(days.index) & set(assessed.values() if assessed else [])
    is_conditional = options.kind == "conditional"
    if options.fit_years:
        fitted = set(days.index) & set(options.fit_years.values())
    else:
        fitted = whole | needed if is_conditional or not assessed else needed
    if not fitted:
        raise ClimriskError(
            "The wind model has no season to fit: its weather is complete in "
            f"{describe_seasons(whole) or 'none'}. Change 'risk.wind_model.fit_years'."
        )
    if is_conditional and needed - fitted:
        raise ClimriskError(
            f"Season {describe_seasons(needed - fitted)} is assessed, so it needs its own effect "
            "in the wind model. Widen 'risk.wind_model.fit_years' to include it."
        )
    return sorted(fitted)


def _unwarmed_te(variables: Variables, factor: xr.DataArray) -> xr.DataArray:
    """The model's TE slope is a fact of weather, not of climate: warming would invent wind."""
    te = variables.series("te", "The conditional wind model needs TE.", observed=True)
    if "time" not in te.dims or is_hourly(te) != is_hourly(factor):
        raise ClimriskError(
            "The conditional wind model needs TE and wind at the same step: both by the hour, "
            "or both by the day."
        )
    return te


def _warn_of_wind_in_demand(model: xr.Dataset | None, series: tuple[str, ...]) -> None:
    names = formula_variables(model.attrs["formula"]) if model else set()
    for name in sorted(name for name in names if "wind" in name or name in series):
        warn(
            f"The demand model has a term in '{name}', but the wind model takes wind and demand "
            "to be independent given TE. Calm days lower that demand, so risk may be overstated."
        )


def _checks(
    variables: Variables, model: xr.Dataset, system: risk.System, *, season_effects: bool
) -> list[xr.Dataset]:
    calendar = variables.calendar
    days = calendar.days(system["season"].values)
    logit = model["observed"].isel(climate=0, member=0, drop=True, missing_dims="ignore")
    factor = 1 / (1 + np.exp(-logit))
    series = {
        "demand": daily_peak(variables.demand["demand"], calendar),
        "te": on_dates(model["te"], calendar),
        "wind": on_dates(factor, calendar),
    }
    daily = days.assign(
        {name: x.reset_coords(drop=True).reindex_like(days) for name, x in series.items()}
    )
    try:
        return [check_wind_assumptions(daily.compute(), season_effects=season_effects)]
    except NotEstimableError as error:
        warn(f"The wind model's assumptions were not checked. {str(error).splitlines()[0]}")
        return []
