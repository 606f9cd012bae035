"""How rare a season was: its worst spell, and return periods from an extreme-value fit."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from climrisk.errors import ClimriskError, listing, warn
from climrisk.models.arrays import batched, check_confidence, described, in_memory, units_of
from climrisk.models.bootstrap import random_stream
from climrisk.models.seasons import SLACK_DAYS, warn_of_part_seasons

FEWEST_SEASONS = 5
PERIODS = (2, 5, 10, 20, 50, 100)
# No return period is given beyond this many times the length of the record.
REACH = 3
# Below −0.5 the likelihood is irregular (Smith 1985), and above 0.5 the variance is infinite.
_WIDEST_SHAPE = 0.5
_DRAWS = (1000, 1000, 4000)
_ENDS = {"": "", "_low": ", low end of its interval", "_high": ", high end of its interval"}


def worst_spells(
    daily: xr.DataArray, seasons: xr.DataArray, *, spell_days: int | Sequence[int] = (1, 3, 7)
) -> xr.DataArray:
    """Each season's highest mean over consecutive days.

    A spell never bridges a missing day or two seasons. A season with over seven days fewer than
    the fullest may lack its worst, so it is NaN, with a warning unless the input is lazy.

    Parameters
    ----------
    daily : DataArray
        One value a day on `date`, in any unit, such as peak net demand in MW.
    seasons : DataArray
        The season of each `date`, as in `Calendar.days`; NaN between seasons.
    spell_days : int or sequence of int
        The lengths of the spells, in days. One day gives the season's peak.

    Returns
    -------
    DataArray
        On `spell_days` and `season` in place of `date`, in the unit of `daily`.

    Examples
    --------
    >>> dates = {"date": pd.date_range("2021-01-01", periods=5)}
    >>> daily = xr.DataArray([9.0, 0, 6, 7, 8], dates)
    >>> worst_spells(daily, xr.DataArray([2021] * 5, dates), spell_days=[1, 3]).values
    array([[9.],
           [7.]])
    """
    lengths = np.unique(spell_days)
    if not len(lengths) or lengths.dtype.kind not in "iu" or lengths[0] < 1:
        raise ClimriskError(f"A spell lasts a whole number of days from 1 up, not {spell_days}.")
    if "date" not in daily.indexes or seasons.dims != ("date",):
        raise ClimriskError("Worst spells need one value a day, and its season, both on 'date'.")
    labels = seasons.to_series().dropna().astype(int).sort_index()
    if labels.empty:
        raise ClimriskError("No date has a season. Label the dates with Calendar.days.")
    dates = pd.date_range(labels.index[0], labels.index[-1], unit="ns")
    known = np.unique(labels)
    codes = pd.Index(known).get_indexer(labels.reindex(dates))
    found = batched(
        functools.partial(_worst, codes=codes, lengths=lengths),
        [(daily.drop_vars("season", errors="ignore").reindex(date=dates), ["date"])],
        {"worst_spell": ["spell_days", "season"], "days": ["season"]},
        sizes={"spell_days": len(lengths), "season": len(known)},
    ).assign_coords(spell_days=lengths, season=known)
    is_complete = found.days >= found.days.max("season") - SLACK_DAYS
    warn_of_part_seasons(found.days.where(is_complete | (found.days == 0)), dim="season")
    return described(
        found.where(is_complete),
        worst_spell=(units_of(daily), "highest mean over consecutive days"),
        spell_days=("day", "length of the spell"),
    ).worst_spell


def return_periods(
    maxima: xr.DataArray,
    *,
    periods: float | Sequence[float] = PERIODS,
    confidence: float = 0.9,
    seed: int = 0,
) -> xr.Dataset:
    """Fit a generalised extreme-value distribution to seasons' maxima (Coles 2001, chapter 3).

    A value's return period is one over the chance that a season exceeds it. Seasons are taken to
    be independent and alike, so remove any trend first, as `rescale_demand` does.

    The fit is SciPy's maximum likelihood, with the shape held within ±0.5. Intervals are quantiles
    of the posterior under flat priors on that shape, the location and the log of the scale. They
    cover well on short records, where those of a bootstrap are too narrow.

    A record of n seasons says little beyond 3n. Levels of longer periods are NaN, and a season's
    period, or the high end of its interval, that would be longer is infinite. A batch with under
    five seasons is NaN. Each NaN comes with a warning, unless the input is lazy.

    Parameters
    ----------
    maxima : DataArray
        On `season`, in any unit, such as `worst_spells` gives. NaN seasons are ignored.
    periods : float or sequence of float
        Return periods to give levels for, in seasons, each above 1.
    confidence : float
        The share that the intervals are to cover.
    seed : int
        Of the draws behind the intervals.

    Returns
    -------
    Dataset
        `maximum` and its `return_period` (seasons) on `season`; `return_level` on `period`; the
        intervals of both, as `_low` and `_high`; the fit's `location`, `scale` and `shape` (ξ,
        which is negative for a bounded tail and is SciPy's −c); and the number of `seasons`.

    Examples
    --------
    >>> gumbel = -np.log(-np.log((np.arange(200) + 0.5) / 200))
    >>> maxima = xr.DataArray(50_000 + 1000 * gumbel, {"season": np.arange(1801, 2001)})
    >>> round(return_periods(maxima, periods=20).return_level.item(), -2)
    53000.0
    """
    check_confidence(confidence)
    wanted = np.unique(np.asarray(periods, dtype=float))
    if not len(wanted) or not (wanted > 1).all():
        raise ClimriskError(f"A return period is more than 1 season, such as 20. Got {periods}.")
    if "season" not in maxima.dims:
        raise ClimriskError("Return periods need a maximum for each 'season': see worst_spells.")
    count, units = maxima.count("season"), units_of(maxima)
    _check_periods(count if in_memory(count) else xr.DataArray(maxima.sizes["season"]), wanted)
    outputs: dict[str, list] = {name: [] for name in ("location", "scale", "shape")}
    descriptions = {
        "location": (units, "location of the extreme-value distribution"),
        "scale": (units, "scale of the extreme-value distribution"),
        "shape": ("1", "shape of the extreme-value distribution; negative for a bounded tail"),
    }
    for name, dim, unit, meaning in (
        ("return_level", "period", units, "level exceeded once in the period"),
        ("return_period", "season", "1", "seasons between maxima as high as this"),
    ):
        outputs |= {name + end: [dim] for end in _ENDS}
        descriptions |= {name + end: (unit, meaning + text) for end, text in _ENDS.items()}
    kernel = functools.partial(_fit, periods=wanted, confidence=confidence, seed=seed)
    results = batched(kernel, [(maxima, ["season"])], outputs, sizes={"period": len(wanted)})
    return described(
        results.assign(maximum=maxima, seasons=count).assign_coords(period=wanted),
        maximum=(units, maxima.attrs.get("long_name", "the season's maximum")),
        seasons=("1", "seasons fitted"),
        period=("1", "return period, in seasons"),
        **descriptions,
    ).assign_attrs(confidence=confidence, seed=seed)


def _worst(values: np.ndarray, *, codes: np.ndarray, lengths: np.ndarray) -> tuple:
    rows = (np.flatnonzero(codes == code) for code in range(codes.max() + 1))
    seasons = [pd.Series(values[x], x).reindex(range(x[0], x[-1] + 1)) for x in rows]
    worst = [[days.rolling(length).mean().max() for days in seasons] for length in lengths]
    return np.array(worst), np.array([days.count() for days in seasons])


def check_record(count: xr.DataArray) -> None:
    """Refuse if no case has enough complete seasons."""
    if (most := int(count.max())) < FEWEST_SEASONS:
        raise ClimriskError(
            f"Return periods need at least {FEWEST_SEASONS} complete seasons, and there are "
            f"{most}. Give a longer record."
        )


def _check_periods(count: xr.DataArray, periods: np.ndarray) -> None:
    check_record(count)
    if ((count > 0) & (count < FEWEST_SEASONS)).any():
        warn(f"Some cases have under {FEWEST_SEASONS} complete seasons, and so no return periods.")
    fewest = int(count.where(count >= FEWEST_SEASONS).min())
    if len(beyond := periods[periods > REACH * fewest]):
        warn(
            f"A record of {fewest} seasons says little past a return period of {REACH * fewest}, "
            f"so it gives no level for {listing(f'{each:g}' for each in beyond)}."
        )


def _fit(maxima: np.ndarray, *, periods: np.ndarray, confidence: float, seed: int) -> tuple:
    from scipy.stats import genextreme

    known = maxima[~np.isnan(maxima)]
    if len(known) < FEWEST_SEASONS:
        return (np.nan,) * 3 + (periods * np.nan,) * 3 + (maxima * np.nan,) * 3
    if not np.isfinite(known).all() or np.ptp(known) == 0:
        raise ClimriskError("Return periods need maxima that are finite, and that differ.")
    centre, size = known.mean(), known.std()
    standard = (known - centre) / size
    draws, weights = _posterior(standard, random_stream(seed, 0, purpose="return periods"))
    c, location, scale = draws[weights.argmax()]
    best = genextreme.fit(standard, c, loc=location, scale=scale, optimizer=_within_bounds)

    def with_interval(function: Callable[..., np.ndarray], x: np.ndarray) -> np.ndarray:
        estimate, shares = function(x, *best), [(1 - confidence) / 2, (1 + confidence) / 2]
        drawn = function(x[:, None], *draws.T)
        low, high = np.quantile(drawn, shares, axis=1, weights=weights, method="inverted_cdf")
        return np.array([estimate, np.minimum(low, estimate), np.maximum(high, estimate)])

    longest = REACH * len(known)
    levels = centre + size * with_interval(genextreme.isf, 1 / periods)
    chances = with_interval(genextreme.sf, (maxima - centre) / size)[[0, 2, 1]]
    rarity = np.where(chances < 1 / longest, np.inf, 1 / chances.clip(min=1 / longest))
    rarity[1] = rarity[1].clip(max=longest)
    parameters = centre + size * best[1], size * best[2], -best[0]
    return *parameters, *np.where(periods <= longest, levels, np.nan), *rarity


def _within_bounds(loss: Callable[..., float], start: np.ndarray, args: tuple, **_: Any) -> Any:
    from scipy.optimize import minimize

    bounds = [(-_WIDEST_SHAPE, _WIDEST_SHAPE), (None, None), (1e-3, None)]
    return minimize(loss, start, args, method="Nelder-Mead", bounds=bounds).x


def _posterior(values: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Draws of SciPy's (c, loc, scale) and their weights, by adaptive importance sampling."""
    from scipy.stats import genextreme, multivariate_t

    # In c, loc and log scale: a Gumbel distribution of standardised values, and room about it.
    mean, spread = np.array([0, -0.45, -0.25]), np.diag([0.08, 4 / len(values), 4 / len(values)])
    for size in _DRAWS:
        proposal = multivariate_t(mean, spread, df=4, seed=random)
        points = proposal.rvs(size)
        points = points[(abs(points[:, 0]) < _WIDEST_SHAPE) & (abs(points[:, 2]) < 10)]
        draws = np.column_stack([points[:, :2], np.exp(points[:, 2])])
        logs = genextreme.logpdf(values[:, None], *draws.T).sum(axis=0) - proposal.logpdf(points)
        weights = np.exp(logs - logs.max())
        mean = np.average(points, axis=0, weights=weights)
        # A little of the last spread keeps one heavy draw from collapsing the next.
        spread = np.cov(points.T, aweights=weights, ddof=0) + spread / 10
    return draws[weights > 0], weights[weights > 0]
