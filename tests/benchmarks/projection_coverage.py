"""How often the 90% interval of a projection's change in LOLE holds the true change.

Each trial has its own observed winters, and its own model run with 20 years in each window. Both
have the same synthetic weather: red noise about a seasonal cycle, in winters mild and cold.
Run it with: python -m tests.benchmarks.projection_coverage
"""

import itertools

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import brentq
from scipy.special import ndtr

from climrisk.risk import compare_climates
from climrisk.risk.season_draws import resample_seasons
from climrisk.study.demo.weather import red_noise
from climrisk.weather import projected_change

MONTHS, DAYS = [11, 12, 1, 2, 3], 30
CYCLE = np.repeat([7.5, 5.2, 4.4, 4.6, 6.3], DAYS)
DAILY_SD, WINTER_SD, MEMORY_DAYS = 2.6, 0.6, 5
SLOPE_MW, SPREAD_MW = 562, 2500
LOLE, REPLICATES, BATCH, BATCHES = 0.1, 400, 250, 4
CASE = {"member": ["none"], "weather_shift": [0], "weekday_shift": [0]}


def winters(rng, *shape):
    """Daily temperature on (..., day)."""
    days = np.moveaxis(red_noise((len(CYCLE), *shape), MEMORY_DAYS, rng), 0, -1)
    return CYCLE + DAILY_SD * days + WINTER_SD * rng.standard_normal((*shape, 1))


def true_lole(margin, warming):
    spread = np.hypot(SPREAD_MW, SLOPE_MW * np.hypot(DAILY_SD, WINTER_SD))
    return ndtr(-(margin + SLOPE_MW * (CYCLE + warming)) / spread).sum()


def daily_lole(temperature):
    return ndtr(-(MARGIN_MW + SLOPE_MW * temperature) / SPREAD_MW).sum(axis=-1)


def coverage(now, later, warming, rng, **options):
    """Of the percentile interval over seasons alone, and of the default."""
    risk = xr.concat([now, later], pd.Index(["now", "later"], name="climate")).expand_dims(CASE)
    seasons = risk.sizes["season"]
    draws = rng.integers(seasons, size=(REPLICATES, seasons))
    drawn = resample_seasons(risk, xr.DataArray(draws, dims=("replicate", "season")))
    cube = risk.to_dataset(name="lole_days")
    cube["lole_days_bootstrap"] = drawn.expand_dims(source=["seasons"])
    truth, shares = true_lole(MARGIN_MW, warming) - LOLE, []
    for method, left_out in ("percentile", None), ("studentized", options.pop("left_out", None)):
        found = compare_climates(cube, interval=method, left_out=left_out, **options)
        low, high = (found[f"lole_days_change_{x}"].sel(climate="later") for x in ("low", "high"))
        shares.append(float(((low <= truth) & (truth <= high)).mean()))
    return shares


def of_change_factors(seasons, warming, rng):
    stamps = pd.date_range("2000-11", "2061-03", freq="MS")
    stamps = stamps[stamps.month.isin(MONTHS)]
    means = winters(rng, BATCH, 61).reshape(BATCH, -1, DAYS).mean(axis=-1)
    # Trials lie along `scenario`, which both functions broadcast over.
    run = xr.DataArray(
        means + warming * (stamps.year > 2030), {"scenario": range(BATCH), "time": stamps}
    )
    observed = winters(rng, BATCH, seasons)

    def lole(change):
        by_month = change.sel(month=MONTHS).transpose(..., "scenario", "month").values
        dims = [*(dim for dim in change.dims if dim == "left_out"), "scenario", "season"]
        changed = observed + np.repeat(by_month, DAYS, -1)[..., None, :]
        return xr.DataArray(daily_lole(changed), dims=dims)

    change, left_out = (
        projected_change(
            {"temperature": run}, baseline=(2001, 2020), future=(2041, 2060), jackknife=groups
        )["temperature_change"]
        for groups in (0, 10)
    )
    others = lole(left_out).expand_dims(CASE | {"climate": ["later"]}).to_dataset(name="lole_days")
    return coverage(lole(0 * change), lole(change), warming, rng, left_out=others)


def of_sequences(seasons, warming, rng):
    """A model's own future against its own baseline, with no bias to adjust."""
    now, later = (
        xr.DataArray(daily_lole(winters(rng, BATCH, seasons) + rise), dims=("scenario", "season"))
        for rise in (0, warming)
    )
    return coverage(now, later, warming, rng, own_seasons=["now", "later"])


MARGIN_MW = brentq(lambda mw: true_lole(mw, 0) - LOLE, 0, 5e4)

if __name__ == "__main__":
    for trial, records in (of_change_factors, (7, 15, 30)), (of_sequences, (15, 30)):
        for warming, seasons in itertools.product((0, 2), records):
            shares = [trial(seasons, warming, np.random.default_rng(x)) for x in range(BATCHES)]
            percentile, default = np.mean(shares, axis=0)
            label = f"{trial.__name__}, +{warming} K, {seasons} winters"
            print(f"{label}: {default:.1%}, by percentiles {percentile:.1%}", flush=True)
