"""Say which seasons cannot be assessed, and why."""

import pandas as pd
import xarray as xr

from climrisk.calendar import DAY, describe_seasons
from climrisk.errors import ClimriskError, listing, warn

_FLAGS = ["has_weather", "has_shifted_weather", "has_demand"]


def check_coverage(system: xr.Dataset) -> xr.Dataset:
    """Warn of each season that will be NaN, and return the system with that worked out.

    It is an error if no season is whole, or if the weather shifts run off the record's ends.
    """
    flags = system[_FLAGS].compute()
    flags = flags.broadcast_like(system["season"]).broadcast_like(system["residual"])
    is_case, has_weather, has_shifted, has_demand = xr.broadcast(
        system.get("is_case", xr.DataArray(True)), *(flags[name] for name in _FLAGS)
    )
    unshifted = has_weather & has_demand
    outrun = _seasons(unshifted & ~has_shifted)
    usable = _seasons(unshifted)
    if outrun and (usable[0] in outrun or usable[-1] in outrun):
        raise _outrun_error(system, outrun, [season for season in usable if season not in outrun])
    if not usable:
        raise ClimriskError(
            "No season has both demand and weather for every one of its days, so none can be "
            f"assessed. Demand is whole in: {describe_seasons(_seasons(has_demand)) or 'none'}. "
            f"Weather is whole in: {describe_seasons(_seasons(has_weather)) or 'none'}.\n"
            "Fill the gaps, or set 'calendar.season' to a period that the data cover."
        )
    _warn_left_out(unshifted & ~has_shifted, "the weather shifts reach a gap in the weather")
    _warn_left_out(is_case & ~has_weather, "the weather has gaps")
    scope = " with empirical residuals" if system.sizes["residual"] > 1 else ""
    _warn_left_out(is_case & has_weather & ~has_demand, "demand has gaps or was not fitted", scope)
    return system.assign(system[_FLAGS].compute().data_vars)


def _seasons(flag: xr.DataArray) -> list[int]:
    anywhere = flag.any([dim for dim in flag.dims if dim != "season"])
    return anywhere["season"].values[anywhere.values].tolist()


def _warn_left_out(flag: xr.DataArray, cause: str, scope: str = "") -> None:
    if not (seasons := _seasons(flag)):
        return
    by_climate = flag.any([dim for dim in flag.dims if dim != "climate"])
    if not by_climate.all():
        scope += f" in climate {listing(flag['climate'].values[by_climate.values])}"
    subject = "Season {} is" if len(seasons) == 1 else "Seasons {} are"
    warn(f"{subject.format(describe_seasons(seasons))} not assessed{scope}: {cause}.")


def _outrun_error(system: xr.Dataset, outrun: list[int], rest: list[int]) -> ClimriskError:
    earliest, latest = (int(shift) for shift in system["weather_shift"].values[[0, -1]])
    first, last = map(pd.Timestamp, system["date"].sel(season=outrun[0]).values[[0, -1]])
    years = f", or set 'calendar.years' from {rest[0]} to {rest[-1]}" if rest else ""
    return ClimriskError(
        f"Weather shifts of {earliest} to {latest} days outrun the weather in season "
        f"{describe_seasons(outrun)}. Season {outrun[0]} needs weather from "
        f"{first + earliest * DAY:%Y-%m-%d} to {last + latest * DAY:%Y-%m-%d}.\n"
        f"Add that weather, shorten 'risk.weather_shift_days'{years}."
    )
