"""Say which seasons cannot be assessed, and why."""

from contextlib import nullcontext
from dataclasses import replace

import dask
import pandas as pd
import xarray as xr

from climrisk.calendar import DAY, describe_seasons
from climrisk.errors import ClimriskError, about, listing, warn
from climrisk.risk.system.parts import Area, System


def check_coverage(system: System) -> System:
    """Warn of each season that will be NaN. This computes which those are.

    Parameters
    ----------
    system : System

    Returns
    -------
    System
        The same, with that worked out once for every later question.

    Raises
    ------
    ClimriskError
        If no season is complete, or the weather shifts run off the record's ends.

    Examples
    --------
    >>> from climrisk.risk import ieee_rts
    >>> check_coverage(ieee_rts()).sizes["season"]
    1
    """
    flags = dask.compute({name: area.coverage for name, area in system.areas.items()})[0]
    system = system.change(lambda name, area: replace(area, coverage=flags[name].map(_shared)))
    usable = {}
    for name, area in system.areas.items():
        with about(f"Area '{name}'") if system.has_areas else nullcontext():
            usable[name] = _check_area(area, system, f" (area '{name}')" * system.has_areas)
    if not system.covered.any():
        spans = "; ".join(f"'{name}' has {describe_seasons(x)}" for name, x in usable.items())
        raise ClimriskError(f"The areas have no complete season in common: {spans}.")
    return system


def _shared(flag: xr.DataArray) -> xr.DataArray:
    """Once for all scenarios, if they agree. They then share their draws of seasons too."""
    if "scenario" not in flag.dims or (flag.any("scenario") != flag.all("scenario")).any():
        return flag
    return flag.all("scenario")


def _check_area(area: Area, system: System, place: str) -> list[int]:
    flags = area.coverage.broadcast_like(system["season"]).broadcast_like(system["residual"])
    is_case, has_weather, has_shifted, has_demand = xr.broadcast(
        *(flags[x] for x in ("is_case", "has_weather", "has_shifted_weather", "has_demand"))
    )
    unshifted = is_case & has_weather & has_demand
    outrun, usable = _seasons(unshifted & ~has_shifted), _seasons(unshifted)
    if outrun and (usable[0] in outrun or usable[-1] in outrun):
        raise _outrun_error(system, outrun, [season for season in usable if season not in outrun])
    if not usable:
        needs, spans = "demand", ""
        if area.needs_weather:
            needs = "both demand and weather"
            spans = (
                f" Demand is complete in: {describe_seasons(_seasons(has_demand)) or 'none'}. "
                f"Weather is complete in: {describe_seasons(_seasons(has_weather)) or 'none'}."
            )
        raise ClimriskError(
            f"No season has {needs} for every one of its days, so none can be assessed.{spans}\n"
            "Fill the gaps, or set 'calendar.season' to a period that the data cover."
        )
    _warn_left_out(
        unshifted & ~has_shifted, f"the weather shifts reach a gap in the weather{place}"
    )
    _warn_left_out(is_case & ~has_weather, f"the weather has gaps{place}")
    kinds = [kind for kind in system["residual"].values if kind != "stochastic"]
    scope = f" with {' or '.join(kinds)} residuals" if len(kinds) < system.sizes["residual"] else ""
    lacking = is_case & has_weather & ~has_demand
    _warn_left_out(lacking, f"demand has gaps or was not fitted{place}", scope if kinds else "")
    return usable


def _seasons(flag: xr.DataArray) -> list[int]:
    anywhere = flag.any([dim for dim in flag.dims if dim != "season"])
    return anywhere["season"].values[anywhere.values].tolist()


def _warn_left_out(flag: xr.DataArray, cause: str, scope: str = "") -> None:
    if not (seasons := _seasons(flag)):
        return
    for kind in ("scenario", "climate"):
        by_label = flag.any([dim for dim in flag.dims if dim != kind])
        if not by_label.all():
            scope += f" in {kind} {listing(flag[kind].values[by_label.values])}"
    subject = "Season {} is" if len(seasons) == 1 else "Seasons {} are"
    warn(f"{subject.format(describe_seasons(seasons))} not assessed{scope}: {cause}.")


def _outrun_error(system: System, outrun: list[int], rest: list[int]) -> ClimriskError:
    earliest, latest = (int(shift) for shift in system["weather_shift"].values[[0, -1]])
    first, last = map(pd.Timestamp, system.axes["date"].sel(season=outrun[0]).values[[0, -1]])
    years = f", or set 'calendar.years' from {rest[0]} to {rest[-1]}" if rest else ""
    return ClimriskError(
        f"Weather shifts of {earliest} to {latest} days outrun the weather in season "
        f"{describe_seasons(outrun)}. Season {outrun[0]} needs weather from "
        f"{first + earliest * DAY:%Y-%m-%d} to {last + latest * DAY:%Y-%m-%d}.\n"
        f"Add that weather, shorten 'risk.weather_shift_days'{years}."
    )
