"""The capacity to secure: the firm MW that brings a system to its standard."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
import xarray as xr

from climrisk.errors import ClimriskError
from climrisk.risk.assessment import evaluate
from climrisk.risk.bootstrap import bootstrap_risk, by_source
from climrisk.risk.cube import (
    CASE_DIMS,
    CUBE_DIMS,
    ERROR,
    Ends,
    Method,
    at_zero_shift,
    checked_method,
    labelled,
    mean_of_seasons,
    on_cube_dims,
    percentiles,
    with_fits,
    with_replicates,
)
from climrisk.risk.engines import engine_of
from climrisk.risk.search import (
    ROUNDING,
    Curve,
    bracket_crossing,
    crossing,
    reweighted_crossing,
    solve,
)
from climrisk.risk.season_draws import season_counts, season_draws
from climrisk.risk.standards import Standard, standards_by_area
from climrisk.risk.system.parts import System
from climrisk.risk.upper_bound import Grid, first_crossing, studentized_draws

SECURE = "capacity_to_secure_mw"


def capacity_to_secure(
    system: System,
    *,
    lole_days: Standard = None,
    lole_hours: Standard = None,
    eeu_mwh: Standard = None,
    over: Sequence[str] = (),
    eeu_ppm: Standard = None,
) -> xr.DataArray:
    """The least firm MW to add to each scenario so that its mean risk meets a standard.

    With the exact engine this is lazy, and leaves out storage. The simulation computes at once.

    Parameters
    ----------
    system : System
    lole_days, lole_hours, eeu_mwh, eeu_ppm : float or mapping of str to float
        The standard, per season: one for all areas, or one for each area named.
    over : sequence of str
        Dimensions to take the mean over besides the complete seasons, such as "weekday_shift".

    Returns
    -------
    DataArray
        MW on the cube's other dimensions. A negative value is capacity to spare. Each area's is
        found with its neighbours as they are. From the simulation, it has the coordinate
        `standard_error`.

    Examples
    --------
    >>> from climrisk.risk import ieee_rts
    >>> round(capacity_to_secure(ieee_rts(), lole_hours=3).values.item())
    147
    """
    standards = checked_standards(
        system, lole_days=lole_days, lole_hours=lole_hours, eeu_mwh=eeu_mwh, eeu_ppm=eeu_ppm
    )
    found = secure_areas(system, equal_weights(system, over), standards, ["season", *over])
    needed = on_cells(found[SECURE], system, without=over).assign_attrs(_described(standards))
    if SECURE + ERROR not in found:
        return needed
    error = on_cells(found[SECURE + ERROR], system, without=over).variable
    error.attrs = {"units": "MW", "long_name": f"{needed.attrs['long_name']}: standard error"}
    return needed.assign_coords(standard_error=error)


def bootstrap_capacity_to_secure(
    system: System,
    refitted: Mapping[str, System],
    *,
    lole_days: Standard = None,
    lole_hours: Standard = None,
    eeu_mwh: Standard = None,
    seasons: bool = False,
    replicates: int = 1000,
    seed: int = 0,
    eeu_ppm: Standard = None,
    interval: Method | None = None,
    wind_jackknife: System | None = None,
) -> xr.DataArray:
    """The capacity to secure at zero shift in each replicate of `bootstrap_risk`.

    With the exact engine the replicates are lazy. The simulation, and an interval, compute at once.

    Parameters
    ----------
    system, refitted, seasons, replicates, seed, wind_jackknife
        As for `bootstrap_risk`. They give the same sources and the same draws.
    lole_days, lole_hours, eeu_mwh, eeu_ppm : float or mapping of str to float
        As for `capacity_to_secure`.
    interval : {"studentized", "percentile"}, optional
        Also give a 90% interval. The studentized one holds each capacity at which the standard
        lies within the risk's own interval, and an end that the record cannot bound is infinite.

    Returns
    -------
    DataArray
        MW by case, `source` and `replicate`. An interval's ends are the coordinates `low` and
        `high`.

    Examples
    --------
    >>> from climrisk.risk import ieee_rts
    >>> system = ieee_rts(seasons=[2001, 2002])
    >>> bootstrap_capacity_to_secure(system, {}, lole_hours=3, seasons=True, replicates=5).size
    5
    """
    standards = checked_standards(
        system, lole_days=lole_days, lole_hours=lole_hours, eeu_mwh=eeu_mwh, eeu_ppm=eeu_ppm
    )
    draws = season_draws(system, replicates=replicates, seed=seed) if seasons else None
    return bootstrap_secured(system, refitted, standards, draws, interval, wind_jackknife)


def bootstrap_secured(
    system: System,
    refitted: Mapping[str, System],
    standards: Mapping[str, tuple[str, float]],
    draws: xr.DataArray | None,
    interval: Method | None,
    wind_jackknife: System | None,
    needed: xr.DataArray | None = None,
) -> xr.DataArray:
    """`needed` is the capacity to secure itself, if that is known already."""
    once, seasons = equal_weights(system, ()), draws is not None
    as_drawn = once if draws is None else once * season_counts(draws)
    if needed is None:
        needed = secure_areas(system.unshifted(), once, standards, ["season"])[SECURE]
    needed = at_zero_shift(needed.reset_coords(drop=True))
    if "area" not in needed.dims:
        needed = needed.expand_dims(area=list(system.areas))

    def solve_source(each: System, resampled: bool) -> xr.DataArray:
        each = each.unshifted()
        found = secure_areas(each, as_drawn if resampled else once, standards, ["season"], needed)
        return at_zero_shift(on_cells(found[SECURE], each))

    attrs = _described(standards)
    found = by_source(solve_source, system, refitted, seasons=seasons)
    found = found.rename(f"{SECURE}_bootstrap").assign_attrs(
        attrs, long_name=f"{attrs['long_name']}: bootstrap"
    )
    if interval is None:
        return found
    if checked_method(interval) == "percentile":
        found = found.compute()
        low, high = percentiles(found)
    else:
        system = system.with_engine(engine_of(system)).unshifted().persist()
        refitted = {source: each.unshifted() for source, each in refitted.items()}
        jackknife = wind_jackknife and wind_jackknife.unshifted()
        of_area = partial(_studentized_ends, system, refitted, jackknife, draws, standards, needed)
        both = in_areas(system, list(standards), of_area)
        low, high = (on_cube_dims(both[x], system.labels, CASE_DIMS) for x in ("low", "high"))
    for end, values in {"low": low, "high": high}.items():
        long_name = f"{attrs['long_name']}: {end} end of its 90% interval"
        found.coords[end] = (values.dims, values.values, attrs | {"long_name": long_name})
    return found


def _studentized_ends(
    system: System,
    refitted: Mapping[str, System],
    jackknife: System | None,
    draws: xr.DataArray | None,
    standards: Mapping[str, tuple[str, float]],
    needed: xr.DataArray,
    area: str,
) -> xr.Dataset:
    metric, standard = standards[area]
    needed = needed.sel(area=area, drop=True).compute()

    def secured(each: System, load: xr.DataArray | float = 0) -> System:
        return each.with_load(area, load - needed.fillna(0))

    def by_season(load: xr.DataArray) -> xr.DataArray:
        risk = evaluate(secured(system, load), [metric])[metric].sel(area=area, drop=True)
        return at_zero_shift(risk).compute()

    # A fit's factor on the risk changes slowly with capacity, so it is taken at one.
    fits = None
    if refitted:
        fits = bootstrap_risk(
            secured(system),
            {source: secured(each) for source, each in refitted.items()},
            normalised=metric == "eeu_ppm",
            wind_jackknife=jackknife and secured(jackknife),
        )
        fits = at_zero_shift(with_replicates(fits, metric).drop_sel(source="all", errors="ignore"))
        fits = (fits.sel(area=area, drop=True) if system.has_areas else fits).compute()
    grid = Grid.of(secured(system), area)
    load = plausible_loads(by_season, metric, standard, draws=draws, fits=fits, grid=grid)
    return (needed - load).to_dataset("end")


def plausible_loads(
    by_season: Callable[[xr.DataArray], xr.DataArray],
    metric: str,
    standard: float,
    *,
    draws: xr.DataArray | None,
    fits: xr.Dataset | None,
    grid: Grid,
) -> xr.DataArray:
    """On `end`, the added MW at which each end of the risk's interval meets the standard.

    `by_season` gives the risk under a load, and `fits` has its replicates under none. With none,
    the mean risk meets the standard.
    """
    unloaded = by_season(xr.DataArray(0.0))
    is_complete = unloaded.notnull()
    if fits is not None:
        fits = fits.assign({metric: unloaded}).map(mean_of_seasons, args=[is_complete])

    def ends(load: xr.DataArray) -> Ends:
        risk = by_season(load)
        drawn = (
            mean_of_seasons(risk, is_complete) if draws is None else studentized_draws(risk, draws)
        )
        return percentiles(drawn) if fits is None else with_fits(drawn, fits, metric)

    # An end past a quarter to a half of peak demand is no bound, so the search is stopped there.
    reach = grid.reach_mw
    most, _ = bracket_crossing(
        lambda load: ends(load)[0].where(load < reach, np.inf).where(load > -reach, 0),
        standard * (1 + ROUNDING),
        scale=reach / 4,
        tolerance=reach / 2**11,
        halvings=3,
    )
    most = most.where(abs(most) < 0.99 * reach, np.inf)
    least = first_crossing(lambda load: ends(load)[1], standard, grid)
    return xr.concat(xr.broadcast(most, least), labelled("end", ["low", "high"]))


def checked_standards(system: System, **levels: Standard) -> dict[str, tuple[str, float]]:
    standards = standards_by_area(system, **levels)
    days = int(system.axes["in_season"].sum("day").min())
    for metric, standard in standards.values():
        most = {"lole_days": days, "lole_hours": 24 * days}.get(metric, np.inf)
        if not 0 < standard < most:
            raise ClimriskError(
                f"No capacity is just enough for {metric} = {standard:g}. Give a standard above 0"
                + (f" and below {most:g}, the length of a season." if most < np.inf else ".")
            )
    return standards


def _described(standards: Mapping[str, tuple[str, float]]) -> dict[str, str]:
    each = dict.fromkeys(f"{metric} of {level:g}" for metric, level in standards.values())
    return {"units": "MW", "long_name": f"firm capacity to add for {' or '.join(each)}"}


def equal_weights(system: System, over: Sequence[str]) -> xr.DataArray:
    known = [dim for dim in dict.fromkeys([*CUBE_DIMS, *system.sizes]) if dim != "area"]
    if isinstance(over, str) or not {*over} <= {*known}:
        raise ClimriskError(f"'over' takes a list of these: {', '.join(map(str, known))}.")
    return system.covered.astype(float)


def on_cells(found: xr.DataArray, system: System, without: Sequence[str] = ()) -> xr.DataArray:
    return on_cube_dims(
        found, system.labels, [x for x in CUBE_DIMS if x not in ("season", *without)]
    )


def in_areas(system: System, names: list[str], found: Callable[[str], xr.Dataset]) -> xr.Dataset:
    """On `area`. Those that are not named are NaN."""
    each = xr.concat(xr.broadcast(*map(found, names)), labelled("area", names), data_vars="all")
    return each.reindex(area=list(system.areas))


def secure_areas(
    system: System,
    weights: xr.DataArray,
    standards: Mapping[str, tuple[str, float]],
    over: list[str],
    near: xr.DataArray | None = None,
) -> xr.Dataset:
    """`near` is the answer under equal weights, from which a simulated bootstrap starts."""
    system = system.with_engine(engine_of(system))

    def of_area(area: str) -> xr.Dataset:
        metric, standard = standards[area]
        question = partial(_needed, area=area, metric=metric, standard=standard, over=over)
        if near is not None and engine_of(system).pilot:
            question = partial(question, near=near.sel(area=area, drop=True))
        return solve(question, [system], weights, over, [SECURE])

    return in_areas(system, list(standards), of_area)


def _needed(
    weights: xr.DataArray,
    system: System,
    *,
    area: str,
    metric: str,
    standard: float,
    over: list[str],
    near: xr.DataArray | None = None,
) -> dict[str, xr.DataArray]:
    curve = Curve(system, area, metric, weights, over)
    if near is not None and "replicate" in weights.dims and "replicate" not in system:
        return {SECURE: 0 - reweighted_crossing(curve, standard, -near)}
    return in_mw(SECURE, crossing(curve, standard), sign=-1)


def in_mw(name: str, found: xr.Dataset, *, sign: int) -> dict[str, xr.DataArray]:
    errors = {name + ERROR: found["error_mw"]} if "error_mw" in found else {}
    return {name: 0 + sign * found["load_mw"], **errors}
