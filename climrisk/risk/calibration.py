"""Set each scenario's level of demand so that it meets a reliability target."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from climrisk.errors import ClimriskError, warn
from climrisk.risk.cube import SHIFTS, at_zero_shift, labelled
from climrisk.risk.engines import engine_of
from climrisk.risk.engines.simulation import sampling_error
from climrisk.risk.search import (
    RESOLUTION_MW,
    Curve,
    bracket_crossing,
    crossing,
    halvings_a_call,
    peak_mw,
)
from climrisk.risk.standards import Standard, standards_by_area
from climrisk.risk.system.parts import System

_TOLERANCE_MW = 1e-4
_MISS_TO_MENTION = 0.005
_MISS_TO_REFUSE = 0.1

_OVER = ("season", "climate", "member", *SHIFTS)

# Newton's method on the areas' levels: its trial step as a share of each peak, and its limits.
_NUDGE, _MOST_NUDGES, _MOST_ROUNDS, _NEAR_ENOUGH = 0.002, 15, 15, 5e-4

Targets = Mapping[str, tuple[str, float]]


def calibrate(
    system: System,
    *,
    lole_days: Standard = None,
    lole_hours: Standard = None,
    eeu_mwh: Standard = None,
    eeu_ppm: Standard = None,
    connected: bool = True,
) -> System:
    """Find the level of demand at which each scenario meets a target. This computes at once.

    The target is met by the mean over seasons at zero shift (Bhattacharya 2026, section 4.1),
    in the first climate, over the seasons that every residual kind covers. The level then holds
    for every shift, climate and member. With empirical residuals risk rises in small steps, and
    the nearest is taken.

    Parameters
    ----------
    system : System
    lole_days, lole_hours, eeu_mwh, eeu_ppm : float or mapping of str to float
        The target, per season: one for all areas, or one for each area named. Others stay as they
        are.
    connected : bool, default True
        Whether areas meet their targets together, with their links, or each alone.

    Returns
    -------
    System
        With one level for each area, scenario and residual kind, and along any dimension that is
        not the cube's own.

    Examples
    --------
    >>> from climrisk.risk import assess, ieee_rts
    >>> round(assess(calibrate(ieee_rts(), lole_hours=3))["level_mw"].values.item())
    -147
    """
    targets = standards_by_area(
        system, lole_days=lole_days, lole_hours=lole_hours, eeu_mwh=eeu_mwh, eeu_ppm=eeu_ppm
    )
    base = system.with_engine(engine_of(system)).unshifted()
    base = (base.isel(climate=0) if "climate" in base else base).compute()
    is_shared = _shared_seasons(base)
    is_used = is_shared.any([dim for dim in is_shared.dims if dim != "season"])
    base = base.isel(season=is_used.values)
    weights = (base.covered & is_shared).astype(float)
    if connected and base.links:
        found = _together(base, targets, weights)
    else:
        found = {
            name: _alone(
                Curve(
                    base.sel(area=name) if base.has_areas else base,
                    name,
                    metric,
                    weights,
                    _OVER,
                    _at_level,
                ),
                target,
            )
            for name, (metric, target) in targets.items()
        }
    for name, cases in found.items():
        area = base.areas[name]
        peak = area.daily_peak_mw.where(base.axes["in_season"] & (weights > 0))
        peak = at_zero_shift(peak + cases["level_mw"] - area.pivot_level_mw)
        cases["lowest_peak_mw"] = peak.min([dim for dim in peak.dims if dim not in cases.dims])
        rows = (
            cases.broadcast_like(base["scenario"]).broadcast_like(base["residual"]).to_dataframe()
        )
        for row in rows.reset_index().to_dict("records"):
            subject = f"Area '{name}' in scenario" if system.has_areas else "Scenario"
            _check(
                row, f"{subject} '{row['scenario']}' ({row['residual']} residuals)", *targets[name]
            )
    return system.with_levels({name: each["level_mw"] for name, each in found.items()})


def _shared_seasons(base: System) -> xr.DataArray:
    """Each scenario's, as another may read a series with gaps."""
    is_covered = base.covered
    if "member" in is_covered.dims:
        # A climate with fewer members than another leaves the spare ones empty.
        is_covered = is_covered | ~is_covered.any([d for d in is_covered.dims if d != "member"])
    is_shared = is_covered.all(
        [dim for dim in is_covered.dims if dim not in ("season", "scenario")]
    )
    if not is_shared.any("season").all():
        raise ClimriskError(
            "No season is complete for every kind of residual, so there is none to calibrate on. "
            "Fill the gaps in demand, or keep only stochastic residuals."
        )
    return is_shared


def _at_level(system: System, area: str, level_mw: xr.DataArray) -> System:
    cases = xr.zeros_like(system.areas[area].firm_mw).broadcast_like(system["residual"])
    return system.with_levels({area: level_mw + cases})


def _alone(curve: Curve, target: float) -> xr.Dataset:
    """The `level_mw`, and the nearest risks `below` and `above` the target."""
    if curve.is_sampled:
        low = crossing(curve, target)["load_mw"]
        high = low + RESOLUTION_MW
        both = curve(xr.concat([low, high], labelled("trial", [0, 1])).fillna(0))
        below, above = both.mean("group").transpose("trial", ...).drop_vars("trial")
        # What is within the sampling error is no miss.
        below = below.where(
            abs(below - target) > sampling_error(both.isel(trial=0, drop=True)), target
        )
    else:
        low, high = bracket_crossing(
            curve,
            target,
            scale=curve.peak_mw,
            tolerance=_TOLERANCE_MW,
            halvings=halvings_a_call(curve.system),
        )
        below, above = curve(low), curve(high)
    level = low.where(abs(target - below) <= abs(above - target), high)
    return xr.Dataset({"level_mw": level, "below": below, "above": above})


def _together(base: System, targets: Targets, weights: xr.DataArray) -> dict[str, xr.Dataset]:
    """All levels move alike until the targets are met on average, and then by Newton's method."""
    area = labelled("area", targets)
    peak = xr.concat(xr.broadcast(*(peak_mw(base, name, _OVER) for name in targets)), area)
    aim = area.copy(data=[float(level) for _, level in targets.values()])
    first = next(iter(targets))

    def at_levels(system: System, _: str, levels: xr.DataArray) -> System:
        for name in targets:
            system = _at_level(system, name, levels.sel(area=name, drop=True))
        return system

    def ratios(system: System, levels: xr.DataArray) -> xr.DataArray:
        metrics = {metric for metric, _ in targets.values()}
        risks = {
            x: Curve(system, first, x, weights, _OVER, at_levels).of_every_area(levels)
            for x in metrics
        }
        own = [risks[metric].sel(area=name, drop=True) for name, (metric, _) in targets.items()]
        return xr.concat(own, area) / aim

    def estimate(values: xr.DataArray) -> xr.DataArray:
        return values.mean("group") if "group" in values.dims else values

    rough = replace(base, engine=engine_of(base).pilot or base.engine)
    share, _ = bracket_crossing(
        lambda share: estimate(ratios(rough, share * peak)).mean("area"),
        1,
        scale=0.25,
        tolerance=_NUDGE,
    )
    levels, best = share * peak, xr.Dataset()
    trial = labelled("trial", range(len(targets) + 1))
    nudges = (trial == area.copy(data=np.arange(len(targets)) + 1)) * _NUDGE * peak
    for _ in range(_MOST_ROUNDS):
        by_group = ratios(base, levels.fillna(0) + nudges)
        ratio, noise = estimate(by_group), xr.DataArray(0.0)
        if "group" in by_group.dims:
            noise = sampling_error(by_group.isel(trial=0, drop=True))
        now = ratio.isel(trial=0, drop=True)
        found = xr.Dataset({"level_mw": levels, "ratio": now.where(abs(now - 1) > noise / 4, 1)})
        found["miss"] = abs(found["ratio"] - 1).max("area")
        if best:
            # A case that is near enough stays so, however long the others take.
            found = best.where(best["miss"] <= found["miss"].clip(min=_NEAR_ENOUGH), found)
        best = found
        if not (best["miss"] > _NEAR_ENOUGH).any():
            break
        step = xr.apply_ufunc(
            _newton_step,
            ratio,
            input_core_dims=[["area", "trial"]],
            output_core_dims=[["area"]],
            vectorize=True,
        )
        levels = levels + step * _NUDGE * peak
    reached = best["ratio"] * aim
    cases = xr.Dataset({"level_mw": best["level_mw"], "below": reached, "above": reached})
    return {name: cases.sel(area=name, drop=True) for name in targets}


def _newton_step(ratio: np.ndarray) -> np.ndarray:
    """In nudges, from each area's risk over its target: as it is, and with each area nudged."""
    miss = np.log(np.nan_to_num(ratio, nan=1).clip(min=1e-6))
    slopes = miss[:, 1:] - miss[:, :1]
    # An area whose risk does not move yet takes the longest step.
    slopes += np.diag(np.where(np.diag(slopes) > 0, 0, abs(miss[:, 0]) / _MOST_NUDGES))
    step = np.linalg.lstsq(slopes, -miss[:, 0], rcond=1e-3)[0]
    return step / max(1, abs(step).max() / _MOST_NUDGES)


def _check(case: Mapping, subject: str, metric: str, target: float) -> None:
    unreachable = f"{subject} cannot be calibrated to {metric} = {target:g}: "
    if not target > 0 or np.isnan(case["level_mw"]):
        most = f" and below the number of {metric[5:]} in a season" * metric.startswith("lole")
        raise ClimriskError(
            f"{unreachable}no level of demand gives that. The target must be above 0{most}."
        )
    if case["lowest_peak_mw"] <= 0:
        raise ClimriskError(
            f"{unreachable}demand would have to fall below zero. Raise the target, or check the "
            "fleet and the scenario's coefficients."
        )
    below, above = case["below"], case["above"]
    cause = f"risk jumps from {below:.4g} to {above:.4g}, as the fleet has so few distinct states"
    cure = "Choose one of those, or give 'level_mw'."
    if below == above:
        cause = f"the nearest found is {below:.4g}, as the links tie its risk to its neighbours'"
        cure = "Calibrate each area alone, with 'connected: false', or change the targets."
    miss = min(abs(target - below), abs(above - target)) / target
    if miss > _MISS_TO_REFUSE:
        raise ClimriskError(f"{unreachable}{cause}. {cure}")
    if miss > _MISS_TO_MENTION:
        warn(f"{subject} misses its target of {metric} = {target:g} by {miss:.1%}: {cause}.")
