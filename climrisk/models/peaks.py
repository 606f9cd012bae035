"""Gaussian forecasts of a season's peak, after Wheatcroft et al. 2022, section IV-E."""

import functools
from statistics import NormalDist

import numpy as np
import xarray as xr

from climrisk.calendar import describe_seasons
from climrisk.errors import ClimriskError, warn
from climrisk.models.blocks import random_stream
from climrisk.models.design import Design
from climrisk.models.rescaling import TargetParameters, rescale_demand
from climrisk.models.sample import batched, described, in_memory, units_of
from climrisk.models.seasons import SeasonGrid, counted_days, season_peaks, warn_of_part_seasons
from climrisk.models.substitution import check_confidence

_APPROACHES = ("idealised", "persistence", "benchmark")
_FEWEST_SEASONS = 3


def forecast_peak(
    model: xr.Dataset,
    data: xr.Dataset,
    *,
    season: int,
    parameters: TargetParameters | None = None,
    rescale_residuals: bool = True,
    part_seasons: bool = False,
) -> xr.Dataset:
    """The normal distribution fitted to every season's peak, once rescaled to `season`.

    `peak_mean` is also its median, the counterpart of the ACS peak, and `one_in_20_peak` is its
    95% quantile. Days left out of the fit, such as holidays, do not count. Seasons that lack days
    are left out unless `part_seasons` is set.
    """
    rescaled = rescale_demand(
        model, data, season=season, parameters=parameters, rescale_residuals=rescale_residuals
    )
    counted = counted_days(model, data)
    peaks = season_peaks(rescaled, data, counted=counted, part_seasons=part_seasons)
    _warn_of_peaks_passed_over(rescaled, data, peaks)
    warn_of_part_seasons(peaks, dim="season")
    outputs: dict[str, list] = {"peak_mean": [], "peak_standard_deviation": [], "seasons": []}
    fit = batched(_normal, [(peaks, ["season"])], outputs)
    high = fit.peak_mean + NormalDist().inv_cdf(0.95) * fit.peak_standard_deviation
    units = units_of(model.observed)
    return described(
        fit.assign(rescaled_peak=peaks, one_in_20_peak=high),
        rescaled_peak=(units, f"peak rescaled to season {season}"),
        peak_mean=(units, "mean and median of the forecast peak"),
        peak_standard_deviation=(units, "standard deviation of the forecast peak"),
        one_in_20_peak=(units, "peak exceeded in one season of 20"),
        seasons=("1", "seasons behind the forecast"),
    ).assign_attrs(season=int(season))


def score_peak_forecasts(
    model: xr.Dataset,
    data: xr.Dataset,
    *,
    history: int = 7,
    rescale_residuals: bool = True,
    part_seasons: bool = False,
    confidence: float = 0.95,
    replicates: int = 9999,
    seed: int = 0,
) -> xr.Dataset:
    """Forecast each season's peak from all earlier ones, once there are `history` of them.

    By `approach`, earlier peaks are rescaled to the season's own terms ("idealised"), to those of
    the fitted season before it ("persistence"), or not at all ("benchmark"). The forecast is
    normal, with the sample standard deviation. Ignorance is −log₂ of its density at the outcome,
    and relative ignorance is that less the benchmark's: below zero is better. Its mean has a BCa
    bootstrap interval. As in the paper, the terms come from one fit of all seasons.
    Days and seasons count as in `forecast_peak`.
    """
    check_confidence(confidence)
    if history < 2:
        raise ClimriskError(f"A forecast needs a history of two seasons or more, not {history}.")
    fitted = Design.of(model).levels.get("season")
    if not fitted:
        raise ClimriskError("Peak forecasts need a model with C(season) in its formula.")
    peaks_of = functools.partial(
        season_peaks, data=data, counted=counted_days(model, data), part_seasons=part_seasons
    )
    observed = peaks_of(model.observed.where(model.residual.notnull())).sel(season=fitted)
    warn_of_part_seasons(observed, dim="season")
    _warn_of_peaks_passed_over(model.observed, data, observed)
    rescaled = [
        rescale_demand(model, data, season=target, rescale_residuals=rescale_residuals)
        for target in fitted
    ]
    peaks = peaks_of(xr.concat(rescaled, "_target", coords="minimal", compat="override"))
    forecasts = batched(
        functools.partial(_forecasts, history=history),
        [(peaks.sel(season=fitted), ["_target", "season"]), (observed, ["season"])],
        {name: ["approach", "season"] for name in ("peak_mean", "peak_standard_deviation")},
        sizes={"approach": len(_APPROACHES)},
    ).assign_coords(approach=np.array(_APPROACHES, dtype=object))
    if in_memory(forecasts.peak_mean):
        forecasts = forecasts.dropna("season", how="all")
    interval = functools.partial(_interval, confidence=confidence, replicates=replicates, seed=seed)
    scores = _scored(forecasts.assign(observed_peak=observed), interval, units_of(model.observed))
    return scores.assign_attrs(confidence=confidence, seed=seed)


def _warn_of_peaks_passed_over(series: xr.DataArray, data: xr.Dataset, peaks: xr.DataArray) -> None:
    if not in_memory(peaks):
        return
    grid = SeasonGrid.of(data)
    higher = grid.cut(series.reindex_like(data[grid.dim])) > peaks
    seasons = higher["season"][higher.any([dim for dim in higher.dims if dim != "season"])]
    if seasons.size:
        warn(
            f"In season {describe_seasons(seasons.values)} demand is highest on a day that is left "
            "out of the fit. The statistics of peaks do not count that day."
        )


def _normal(peaks: np.ndarray) -> tuple:
    peaks = peaks[~np.isnan(peaks)]
    if len(peaks) < _FEWEST_SEASONS:
        raise ClimriskError(
            f"A forecast of the peak needs at least {_FEWEST_SEASONS} whole seasons, "
            f"and there are {len(peaks)}."
        )
    return peaks.mean(), peaks.std(ddof=1), len(peaks)


def _forecasts(rescaled: np.ndarray, observed: np.ndarray, *, history: int) -> tuple:
    whole = np.flatnonzero(~np.isnan(observed) & ~np.isnan(rescaled).any(axis=0))
    if len(whole) < history + _FEWEST_SEASONS:
        raise ClimriskError(
            f"Scoring peak forecasts needs {history + _FEWEST_SEASONS} whole seasons ({history} of "
            f"history and {_FEWEST_SEASONS} to score), and there are {len(whole)}.\n"
            "Fit more seasons, or ask for a shorter history."
        )
    mean, spread = np.full((2, len(_APPROACHES), len(observed)), np.nan)
    for target in whole[history:]:
        earlier = np.stack([rescaled[target], rescaled[target - 1], observed])
        earlier = earlier[:, whole[whole < target]]
        mean[:, target], spread[:, target] = earlier.mean(axis=1), earlier.std(axis=1, ddof=1)
    return mean, spread


def _scored(forecasts: xr.Dataset, interval: functools.partial, units: str) -> xr.Dataset:
    spread = forecasts.peak_standard_deviation
    distance = (forecasts.observed_peak - forecasts.peak_mean) / spread
    ignorance = (np.log(spread * np.sqrt(2 * np.pi)) + distance**2 / 2) / np.log(2)
    relative = ignorance - ignorance.sel(approach="benchmark", drop=True)
    names = ("mean_relative_ignorance", "relative_ignorance_low", "relative_ignorance_high")
    summary = batched(interval, [(relative, ["season"])], {name: [] for name in names})
    return described(
        forecasts.assign(summary.data_vars).assign(
            ignorance=ignorance, relative_ignorance=relative
        ),
        peak_mean=(units, "mean of the forecast peak"),
        peak_standard_deviation=(units, "standard deviation of the forecast peak"),
        observed_peak=(units, "observed peak"),
        ignorance=("bit", "ignorance score"),
        relative_ignorance=("bit", "ignorance less the benchmark's"),
        mean_relative_ignorance=("bit", "mean ignorance less the benchmark's"),
        relative_ignorance_low=("bit", "low end of the interval of the mean relative ignorance"),
        relative_ignorance_high=("bit", "high end of the interval of the mean relative ignorance"),
    )


def _interval(scores: np.ndarray, *, confidence: float, replicates: int, seed: int) -> tuple:
    from scipy.stats import bootstrap

    scores = scores[~np.isnan(scores)]
    if np.ptp(scores) == 0:
        return scores[0], scores[0], scores[0]
    random = random_stream(seed, 0, purpose="relative ignorance")
    result = bootstrap(
        (scores,), np.mean, n_resamples=replicates, confidence_level=confidence, rng=random
    )
    return scores.mean(), *result.confidence_interval
