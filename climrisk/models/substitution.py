"""One season's peak under every season's weather, after the Edinburgh report, section 5."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from climrisk.errors import ClimriskError
from climrisk.models.blocks import resample_blocks
from climrisk.models.bootstrap import bootstrap_fit
from climrisk.models.prediction import predict
from climrisk.models.sample import described, in_memory, sample_dimension, units_of
from climrisk.models.seasons import Substitution, warn_of_part_seasons


def substitute_weather(
    model: xr.Dataset,
    data: xr.Dataset,
    *,
    season: int,
    weather: Sequence[str] | None = None,
    block_length: int = 5,
    replicates: int = 1000,
    confidence: float = 0.95,
    seed: int = 0,
    bootstrap: xr.Dataset | None = None,
) -> xr.Dataset:
    """The peak of `season`, had it had the weather of each `weather_season`.

    The season keeps its terms and its calendar. The `weather` variables (by default all but the
    calendar's) are swapped by `dsn`. Days left out of the fit, such as holidays, do not count.
    `peak` is the largest prediction, and `peak_mean`, `peak_low` and `peak_high` describe it over
    block-bootstrap refits. For least squares, `outcome_*` add resampled blocks of residuals: the
    interval of the peak that would be observed. Pass a `bootstrap` from `bootstrap_fit` where
    `data` is not the weather that was fitted, such as a warmer climate's.

    The report leaves the target season out of the resamples and puts its fitted terms back.
    Here it is resampled like any other, so the doubt about its own terms is in the interval.
    """
    check_confidence(confidence)
    swap = Substitution.of(model, data, season=season, weather=weather)
    if bootstrap is None:
        bootstrap = bootstrap_fit(
            model, data, block_length=block_length, replicates=replicates, seed=seed
        )

    def peak_of(daily: xr.DataArray) -> xr.DataArray:
        return daily.where(swap.counted, -np.inf).max("day", skipna=False)

    predicted = predict(model, swap.values)
    peak = peak_of(predicted)
    if in_memory(predicted):
        with_weather = predicted.dropna("weather_season", how="all")["weather_season"]
        warn_of_part_seasons(peak.sel(weather_season=with_weather), dim="weather_season")
    refitted = predict(bootstrap, swap.values)
    draws = {"peak": (peak_of(refitted), "largest predicted value")}
    if "residual_standard_error" in model:
        residuals = resample_blocks(
            model.residual.where(model.used),
            dim=sample_dimension(model),
            block_length=block_length,
            size=swap.days.size,
            seasons=data.season,
            replicates=bootstrap.sizes["replicate"],
            seed=seed,
        )
        draws["outcome"] = (peak_of(refitted + residuals.rename(draw="day")), "peak with residuals")
    units = units_of(model.observed)
    results = described(peak.to_dataset(name="peak"), peak=(units, "largest predicted value"))
    for name, (peaks, meaning) in draws.items():
        results = results.assign(_summaries(peaks, name, confidence, units, meaning))
    return results.assign_attrs(season=int(season), confidence=confidence, seed=seed)


def check_confidence(confidence: float) -> None:
    if not 0 < confidence < 1:
        raise ClimriskError(f"A confidence lies between 0 and 1, such as 0.95. Got {confidence}.")


def _summaries(
    peaks: xr.DataArray, name: str, confidence: float, units: str, meaning: str
) -> dict[str, xr.DataArray]:
    whole = peaks.chunk(replicate=-1)
    summaries = {
        "bootstrap": peaks,
        "mean": peaks.mean("replicate", skipna=False),
        "low": _quantile(whole, (1 - confidence) / 2),
        "high": _quantile(whole, (1 + confidence) / 2),
    }
    return {
        f"{name}_{kind}": each.assign_attrs(units=units, long_name=f"{meaning}, {kind}")
        for kind, each in summaries.items()
    }


def _quantile(peaks: xr.DataArray, share: float) -> xr.DataArray:
    # DataArray.quantile would overwrite the `quantile` dimension of a quantile fit.
    return xr.apply_ufunc(
        np.quantile,
        peaks,
        kwargs={"q": share, "axis": -1},
        input_core_dims=[["replicate"]],
        dask="parallelized",
        output_dtypes=[float],
    )
