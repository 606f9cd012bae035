"""The stages that put a target season under other weather: rescaling, peaks and substitution."""

import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from climrisk import models
from climrisk.errors import ClimriskError, about, suggest, warn
from climrisk.models.arrays import described
from climrisk.models.formula import formula_variables
from climrisk.models.hourly import on_times
from climrisk.models.seasons import CALENDAR_VARIABLES, check_season, latest_complete_season
from climrisk.risk.series import daily_peak
from climrisk.study.demand import hourly_variables, with_variables
from climrisk.study.demand_studies.outputs import along, prefixed, side_by_side, store, tabulate
from climrisk.study.flow import Output
from climrisk.study.recipe.demand_studies import (
    ColdSpellSection,
    PeaksSection,
    RescaleSection,
    TargetSeasonSection,
)
from climrisk.study.recipe.root import Recipe
from climrisk.study.variables import Variables, check_factors, known_dates
from climrisk.weather.climates import in_own_seasons

_ESTIMATES = {
    "median_peak": ("MW", "median of the season's peak"),
    "one_in_20_peak": ("MW", "peak exceeded in one season of 20"),
    "seasons": ("1", "complete seasons of weather behind the estimate"),
}


@about("demand.rescale")
def rescale_history(
    recipe: Recipe,
    variables: Variables,
    output: Output,
    daily: xr.Dataset | None = None,
    model: xr.Dataset | None = None,
    peak_table: xr.Dataset | None = None,
    peak_model: xr.Dataset | None = None,
) -> xr.DataArray:
    assert recipe.demand and recipe.demand.rescale
    section, demand, calendar = (
        recipe.demand.rescale,
        variables.demand["demand"],
        variables.calendar,
    )
    observed_peak = daily_peak(demand, calendar)
    days = calendar.days(variables.seasons_of(known_dates(observed_peak)))
    seasons = on_times(days["season"], demand.indexes["time"], calendar)
    if section.method == "model":
        assert daily is not None and model is not None
        results = _by_model(recipe, variables, section, daily, model)
    elif section.method == "quantile":
        results = models.rescale_by_quantile(
            demand,
            seasons.where(demand.notnull()),
            season=latest_complete_season(seasons, demand.notnull(), of_days=days["season"])
            if section.season is None
            else section.season,
            quantile=section.quantile,
            span=section.span,
        )
    else:
        peaks, season = _acs_peaks(recipe, variables, section, peak_table, peak_model)
        if years := recipe.calendar.years:
            seasons = seasons.where(seasons.isin(years.values()))
        results = models.rescale_by_peaks(demand, seasons, peaks, season=season)
        results = described(
            results.assign(acs_peak=peaks), acs_peak=("MW", "Average Cold Spell peak")
        )
    season = results.attrs["season"]
    results = described(
        results.assign(observed_peak=observed_peak, peak=daily_peak(results["demand"], calendar)),
        demand=("MW", f"demand rescaled to season {season}"),
        observed_peak=("MW", "daily peak demand"),
        peak=("MW", f"daily peak demand rescaled to season {season}"),
    )
    results = store(output, "rescaled", results.assign_attrs(method=section.method))
    rows = along(results, "date").sel(date=known_dates(results["peak"]))
    tabulate(output, "rescaled", rows.transpose(..., "date"))
    if "season" in results.dims:
        tabulate(output, "rescaling_factors", along(results, "season"))
    return results["demand"]


@about("demand.peaks")
def forecast_peaks(
    recipe: Recipe,
    variables: Variables,
    peak_table: xr.Dataset,
    peak_model: xr.Dataset,
    output: Output,
) -> None:
    assert recipe.demand and recipe.demand.peaks
    section, options = recipe.demand.peaks, recipe.demand.peaks.average_cold_spell
    season = _target_season(section.season, peak_model, peak_table)

    if not options:
        _warn_of_idle_season(section, "peaks", peak_model)

    def estimate(weather: _Weather) -> xr.Dataset:
        estimates, extras = _gaussian(weather, section, peak_model, peak_table, season)
        if options:
            drawn = _cold_spell(weather, options, peak_model, [season], section.parameters())
            drawn = drawn.squeeze("season", drop=True)
            drawn = drawn.rename(acs_peak="median_peak", whole_seasons="seasons")
            drawn["seasons"] = drawn["seasons"].broadcast_like(drawn["median_peak"])
            estimates = side_by_side([estimates, drawn], "estimate")
        return described(estimates, **_ESTIMATES).assign(extras.data_vars)

    names = {*_names(peak_model), *(options.unmetered_mw if options else ())}
    results = _Weather(recipe, variables, variables.daily(names)).in_each_climate(estimate)
    results = store(output, "peaks", results.drop_attrs(deep=False).assign_attrs(season=season))
    tabulate(output, "peaks", along(results, "estimate"), season=season)


@about("demand.peaks.scores")
def score_peaks(
    recipe: Recipe, peak_table: xr.Dataset, peak_model: xr.Dataset, output: Output
) -> None:
    assert recipe.demand and recipe.demand.peaks and recipe.demand.peaks.scores
    scores = models.score_peak_forecasts(
        peak_model,
        peak_table,
        **recipe.demand.peaks.model_dump(include={"rescale_residuals", "part_seasons"}),
        **recipe.demand.peaks.scores.model_dump(),
    )
    scores = store(output, "peak_scores", scores)
    tabulate(output, "peak_scores", scores.drop_dims("season"))
    tabulate(output, "peak_forecasts", along(scores, "season"))


@about("demand.substitution")
def substitute_seasons(
    recipe: Recipe,
    variables: Variables,
    peak_table: xr.Dataset,
    peak_model: xr.Dataset,
    output: Output,
    quantile_model: xr.Dataset | None = None,
) -> None:
    assert recipe.demand and recipe.demand.substitution
    section = recipe.demand.substitution
    season = _target_season(section.season, peak_model, peak_table)
    fits = [each for each in (peak_model, quantile_model) if each is not None]
    swapped = _swapped(variables, _names(*fits), section.weather)
    draws: dict = {"block_length": section.block_days, "seed": section.seed}

    def substitute(weather: _Weather, model: xr.Dataset, refits: xr.Dataset) -> xr.Dataset:
        own = [name for name in swapped if name in weather.series]
        peaks = models.substitute_weather(
            model,
            weather.on_every_season(own, targets=[season]),
            season=season,
            weather=own,
            confidence=section.confidence,
            bootstrap=refits,
            **draws,
        )
        peaks = peaks.dropna("weather_season", how="all", subset=["peak"])
        if not peaks.sizes["weather_season"]:
            raise ClimriskError(
                f"No season's weather is complete, or season {season} lacks days of a variable "
                "that is not swapped. Give complete seasons, or choose another 'season'."
            )
        return peaks.compute()

    parts: list[xr.Dataset] = []
    for fit in fits:
        check_season(fit, peak_table, season)
        table = with_variables(peak_table, variables, [fit.attrs["formula"]])
        refits = models.bootstrap_fit(fit, table, replicates=section.replicates, **draws)
        work = functools.partial(substitute, model=fit, refits=refits.compute())
        peaks = _Weather(recipe, variables, variables.daily(_names(fit))).in_each_climate(work)
        parts.append(prefixed(peaks, "quantile") if parts else peaks)
    results = xr.merge(parts, join="outer", compat="override").transpose(..., "replicate")
    results = store(output, "substitution", results)
    tabulate(output, "substitution", results.drop_dims("replicate"), season=season)


@dataclass
class _Weather:
    """A model's variables on `date`, in one climate or in all."""

    recipe: Recipe
    variables: Variables
    series: dict[str, xr.DataArray]
    own_seasons: list[int] = field(default_factory=list)
    """Those of a projection's sequence, which has no observed demand to go with it."""

    def __post_init__(self) -> None:
        self.series = {name: each.compute() for name, each in self.series.items()}

    def on_days_of(self, table: xr.Dataset) -> xr.Dataset:
        return table.assign({name: x.reindex_like(table) for name, x in self.series.items()})

    def on_every_season(self, swapped: list[str], *, targets: Iterable[int]) -> xr.Dataset:
        """Every season of weather that is assessed, with the calendars of the target seasons."""
        calendar, years, seasons = (
            self.variables.calendar,
            self.recipe.calendar.years,
            self.own_seasons,
        )
        if not seasons:
            spans = [calendar.season.label(known_dates(self.series[name])) for name in swapped]
            seasons = [s for span in spans for s in set(span) if not years or s in years.values()]
        table = self.on_days_of(calendar.days([*seasons, *targets]))
        return table.assign(
            {name: table[name].where(table.season.isin(seasons)) for name in swapped}
        )

    def in_each_climate(self, work: Callable[["_Weather"], xr.Dataset]) -> xr.Dataset:
        """The results of `work`, on `climate` and `member` if the recipe has climates.

        They are NaN where a climate lacks a member.
        """
        if not self.recipe.climates:
            return work(self)
        if "member" in self.variables.observed.dims:
            raise ClimriskError(
                "The weather has members of its own, and studies of the peak in several climates "
                "need one observed record. Keep one member, or drop 'climates'."
            )
        has_member = self.variables.indices["has_member"].compute()
        labels = xr.DataArray(np.arange(1700, 2251), dims="season")
        is_own = (in_own_seasons(self.variables.indices, labels) & has_member).broadcast_like(
            labels
        )
        climates = []
        for climate in has_member["climate"].values:
            members = []
            for member in has_member["member"].values[has_member.sel(climate=climate).values]:
                case = {"climate": climate, "member": member}
                series = {
                    name: each.sel({dim: case[dim] for dim in case if dim in each.dims}, drop=True)
                    for name, each in self.series.items()
                }
                seasons = labels.values[is_own.sel(case).values].tolist()
                with about(f"Climate '{climate}'"):
                    results = work(_Weather(self.recipe, self.variables, series, seasons))
                members.append(results.expand_dims(member=[member]))
            climates.append(side_by_side(members, "member").expand_dims(climate=[climate]))
        return side_by_side(climates, "climate").reindex(member=has_member["member"].values)


def _names(*fits: xr.Dataset) -> set[str]:
    return {name for model in fits for name in formula_variables(model.attrs["formula"])}


def _fitted_seasons(model: xr.Dataset, table: xr.Dataset) -> list[int]:
    return np.unique(table["season"].where(model["used"]).to_series().dropna()).astype(int).tolist()


def _target_season(given: int | None, model: xr.Dataset, table: xr.Dataset) -> int:
    season = latest_complete_season(table["season"], model["used"]) if given is None else given
    check_season(model, table, season)
    return season


def _warn_of_idle_season(section: TargetSeasonSection, key: str, model: xr.Dataset) -> None:
    sets_residuals = section.rescale_residuals and section.mean_absolute_residual_mw is None
    if section.season is not None and "season" not in _names(model) and not sets_residuals:
        warn(f"'demand.{key}.season' has no effect, as the formula has no season terms.")


def _swapped(variables: Variables, names: set[str], given: list[str] | None) -> list[str]:
    """The variables that are taken from other seasons: those given, or else the weather's."""
    names = names - CALENDAR_VARIABLES
    for name in sorted(set(given or ()) - names):
        raise ClimriskError(
            f"'weather' names '{name}', which is no variable of the formula that could be "
            f"weather. {suggest(name, sorted(names))}"
        )
    if given:
        return given
    moving = sorted(name for name in names if variables.moves_with_weather(name))
    if not moving:
        raise ClimriskError(
            "The formula has no variable that is known to be weather. Add one, or list those that "
            "are under 'weather'."
        )
    for name in sorted(names.intersection(map(str, variables.demand)) - set(moving)):
        warn(
            f"The demand table's '{name}' keeps the target season's values under other seasons' "
            "weather. If it is weather, list it with the rest under that study's 'weather'."
        )
    return moving


def _by_model(
    recipe: Recipe,
    variables: Variables,
    section: RescaleSection,
    table: xr.Dataset,
    model: xr.Dataset,
) -> xr.Dataset:
    demand, season = variables.demand["demand"], _target_season(section.season, model, table)
    _warn_of_idle_season(section, "rescale", model)

    def rescale(weather: _Weather) -> xr.Dataset:
        rescaled = models.rescale_demand(
            model,
            weather.on_days_of(table),
            season=season,
            parameters=section.parameters(),
            rescale_residuals=section.rescale_residuals,
        )
        # Under a model of the peak, each day keeps its observed shape.
        ratio = on_times(rescaled / model["observed"], demand.indexes["time"], variables.calendar)
        return (demand * ratio).to_dataset(name="demand")

    series = (
        hourly_variables(variables, _names(model))
        if "hour" in model.dims
        else variables.daily(_names(model))
    )
    results = _Weather(recipe, variables, series).in_each_climate(rescale)
    return results.transpose(..., "time").assign_attrs(season=season)


def _acs_peaks(
    recipe: Recipe,
    variables: Variables,
    section: RescaleSection,
    table: xr.Dataset | None,
    model: xr.Dataset | None,
) -> tuple[xr.DataArray, int]:
    """Each season's ACS peak, as published or as modelled, and the target season."""
    if given := section.acs_peaks_mw:
        peaks = xr.DataArray(pd.Series(given).sort_index().rename_axis("season"))
        return peaks, max(given) if section.season is None else section.season
    assert table is not None and model is not None
    if "season" not in _names(model):
        raise ClimriskError(
            "The model has no season terms, so every season has the same ACS peak. Add C(season) "
            "to its formula, or give 'acs_peaks_mw'."
        )
    options = section.average_cold_spell
    series = variables.daily({*_names(model), *options.unmetered_mw}, observed=True)
    season, seasons = _target_season(section.season, model, table), _fitted_seasons(model, table)
    peaks = _cold_spell(_Weather(recipe, variables, series), options, model, seasons)["acs_peak"]
    return peaks.sel(estimate="cold_spell", drop=True), season


def _cold_spell(
    weather: _Weather,
    options: ColdSpellSection,
    model: xr.Dataset,
    seasons: Sequence[int],
    parameters: models.TargetParameters | None = None,
) -> xr.Dataset:
    swapped = _swapped(weather.variables, _names(model), options.weather)
    table = weather.on_every_season(swapped, targets=seasons)
    check_factors({name: table[name] for name in options.unmetered_mw})
    outputs = [capacity * table[name] for name, capacity in options.unmetered_mw.items()]
    return models.average_cold_spell(
        model,
        table,
        seasons=seasons,
        parameters=parameters,
        weather=swapped,
        unmetered=sum(outputs[1:], outputs[0]) if outputs else None,
        **options.model_dump(include={"winters", "block_days", "shift_days", "seed"}),
    )


def _gaussian(
    weather: _Weather, section: PeaksSection, model: xr.Dataset, table: xr.Dataset, season: int
) -> tuple[xr.Dataset, xr.Dataset]:
    """Its row of the estimates, and what only this estimate has."""
    label = {"estimate": np.array(["gaussian"], dtype=object)}
    if weather.own_seasons:
        warn(
            "A projection's sequence has no observed demand to rescale, so no Gaussian forecast "
            "of the peak. 'demand.peaks.average_cold_spell' gives its peaks."
        )
        return xr.Dataset(dict.fromkeys(_ESTIMATES, np.nan)).expand_dims(label), xr.Dataset()
    forecast = models.forecast_peak(
        model,
        weather.on_days_of(table),
        season=season,
        parameters=section.parameters(),
        rescale_residuals=section.rescale_residuals,
        part_seasons=section.part_seasons,
    ).rename(peak_mean="median_peak")
    return forecast[list(_ESTIMATES)].expand_dims(label), forecast.drop_vars(_ESTIMATES)
