"""The Average Cold Spell peak, as Wheatcroft et al. 2022 describe it in section II."""

import functools
from collections.abc import Sequence

import numpy as np
import xarray as xr

from climrisk.errors import ClimriskError, warn
from climrisk.models.blocks import random_stream
from climrisk.models.rescaling import TargetParameters, predict_target
from climrisk.models.sample import batched, described, in_memory, sample_dimension, units_of
from climrisk.models.seasons import SeasonGrid, Substitution

_ESTIMATES = ("cold_spell", "direct")
_SOURCES = ("weather_season", "_offset", "day")


def average_cold_spell(
    model: xr.Dataset,
    data: xr.Dataset,
    *,
    seasons: int | Sequence[int],
    parameters: TargetParameters | None = None,
    weather: Sequence[str] | None = None,
    unmetered: xr.DataArray | None = None,
    winters: int = 20_000,
    block_days: int = 7,
    shift_days: int = 0,
    seed: int = 0,
) -> xr.Dataset:
    """The median (`acs_peak`) and 95% quantile (`one_in_20_peak`) of each target season's peak.

    Demand is the model's prediction on the season's calendar, less `unmetered` generation (MW on
    each date, for as many seasons as it covers), plus residuals drawn at random from all those
    fitted. Days left out of the fit, such as holidays, do not count. The "cold_spell" `estimate`
    builds each of `winters` from blocks of `weather`, each from a random season, and likewise
    but independently for `unmetered`. The "direct" one draws whole seasons, with their own
    unmetered generation. The paper does not say where a block may come from: here it is the same
    time of the season, give or take `shift_days`. Every season and batch uses the same draws.
    """
    if winters < 20 or block_days < 1 or shift_days < 0:
        raise ClimriskError("Ask for 20 winters or more, blocks of a day or more, and a shift ≥ 0.")
    if "residual_standard_error" not in model:
        raise ClimriskError("The ACS peak needs a least-squares fit, to which residuals are added.")
    parameters = parameters or TargetParameters()
    residuals = model.residual.where(model.used)
    dim = sample_dimension(model)
    if parameters.mean_absolute_residual_mw is not None:
        residuals = residuals * parameters.mean_absolute_residual_mw / abs(residuals).mean(dim)
    offsets = xr.DataArray(np.arange(-shift_days, shift_days + 1), dims="_offset")
    kernel = functools.partial(_peaks, winters=winters, block_days=block_days, seed=seed)
    targets, results = np.unique(seasons).tolist(), []
    for season in targets:
        swap = Substitution.of(model, data, season=season, weather=weather, offsets=offsets)
        demand = predict_target(model, swap.values, season, parameters)
        generation = xr.zeros_like(data.dsn, float) if unmetered is None else unmetered
        inputs = [
            (demand, _SOURCES),
            (SeasonGrid.of(data).borrow(generation.reindex_like(data[dim]), swap.days), _SOURCES),
            (swap.counted, ["day"]),
            (residuals, [dim]),
        ]
        outputs = {"acs_peak": ["estimate"], "one_in_20_peak": ["estimate"], "whole_seasons": []}
        results.append(batched(kernel, inputs, outputs, sizes={"estimate": len(_ESTIMATES)}))
    table = xr.concat(results, "season", coords="minimal", compat="override")
    if in_memory(table.whole_seasons) and (fewest := int(table.whole_seasons.min())) < 20:
        warn(f"The 1-in-20 peak rests on {fewest} whole seasons of weather, so it is tentative.")
    units = units_of(model.observed)
    return described(
        table.assign_coords(season=targets, estimate=np.array(_ESTIMATES, dtype=object)),
        acs_peak=(units, "median of the season's peak"),
        one_in_20_peak=(units, "peak exceeded in one season of 20"),
        whole_seasons=("1", "whole seasons of weather behind the direct estimate"),
    ).assign_attrs(winters=winters, block_days=block_days, seed=seed)


def _peaks(
    demand: np.ndarray,
    generation: np.ndarray,
    counted: np.ndarray,
    residuals: np.ndarray,
    *,
    winters: int,
    block_days: int,
    seed: int,
) -> tuple:
    random = random_stream(seed, 0, purpose="average cold spell")
    blocks = (np.arange(len(counted)) // block_days)[counted]
    demand, generation = demand[..., counted], generation[..., counted]
    whole = (demand - generation)[:, demand.shape[1] // 2]
    whole = whole[~np.isnan(whole).any(axis=1)]
    if len(whole) < 2:
        raise ClimriskError(
            "The ACS peak needs at least two whole seasons of weather, and of any unmetered "
            f"generation. There are {len(whole)}."
        )
    residuals = residuals[~np.isnan(residuals)]
    # Seasons take turns, which spares the direct estimate some sampling noise.
    turns = np.arange(winters) % len(whole)
    peaks = np.full((len(_ESTIMATES), winters), -np.inf)
    for block in np.unique(blocks):
        days = blocks == block
        noise = random.choice(residuals, (winters, days.sum()))
        synthetic = _draw(demand[..., days], winters, random)
        synthetic -= _draw(generation[..., days], winters, random)
        for peak, net in zip(peaks, (synthetic, whole[:, days][turns]), strict=True):
            np.maximum(peak, (net + noise).max(axis=1), out=peak)
    return *np.quantile(peaks, [0.5, 0.95], axis=1), len(whole)


def _draw(sources: np.ndarray, winters: int, random: np.random.Generator) -> np.ndarray:
    blocks = sources.reshape(-1, sources.shape[-1])
    blocks = blocks[~np.isnan(blocks).any(axis=1)]
    return blocks[(random.random(winters) * len(blocks)).astype(int)]
