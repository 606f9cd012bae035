"""Set each scenario's level of demand so that it meets a reliability target."""

import xarray as xr

from climrisk.errors import ClimriskError, warn
from climrisk.risk.assessment import covered, evaluate, metrics_of, needed_for, unshifted
from climrisk.risk.solve import bracket_crossing

_TOLERANCE_MW = 1e-4
_MISS_TO_MENTION = 0.005
_MISS_TO_REFUSE = 0.1


def calibrate(
    system: xr.Dataset, *, lole_days: float | None = None, lole_hours: float | None = None
) -> xr.Dataset:
    """The system with one level for each scenario and residual kind, found to meet the target.

    The target is met by the mean over seasons at zero shift (Bhattacharya 2026, section 4.1),
    in the first climate, over the seasons that every residual kind covers. The level then holds
    for every shift, climate and member. With empirical residuals risk rises in small steps, and
    the nearest is taken. This computes that slice of the system.
    """
    if (lole_days is None) == (lole_hours is None):
        raise ClimriskError("Calibrate to one target: give 'lole_days' or 'lole_hours'.")
    metric, target = ("lole_hours", lole_hours) if lole_days is None else ("lole_days", lole_days)
    if metric not in metrics_of(system):
        raise ClimriskError(
            "Calibrating to 'lole_hours' needs hourly demand and hourly capacity factors. "
            "Calibrate to 'lole_days' instead."
        )
    base = unshifted(system).isel(climate=0, drop=True, missing_dims="ignore")
    found = _search(needed_for(base, metric).compute(), metric, target or 0)
    for scenario in found["scenario"].values:
        for residual in found["residual"].values:
            case = found.sel(scenario=scenario, residual=residual)
            _check(case, f"Scenario '{scenario}' ({residual} residuals)", metric, target or 0)
    return system.assign(level_mw=found["level_mw"])


def _search(base: xr.Dataset, metric: str, target: float) -> xr.Dataset:
    is_covered = covered(base).broadcast_like(base["season"])
    if "member" in is_covered.dims:
        # A climate with fewer members than another leaves the spare ones empty.
        is_covered = is_covered | ~is_covered.any([d for d in is_covered.dims if d != "member"])
    is_shared = is_covered.all([dim for dim in is_covered.dims if dim != "season"])
    base = base.isel(season=is_shared.values)
    over = [dim for dim in ("season", "member") if dim in base.dims]
    cases = xr.zeros_like(base["firm_mw"]).broadcast_like(base["residual"])

    def mean_risk(level: xr.DataArray) -> xr.DataArray:
        risk = evaluate(base.assign(level_mw=level + cases), [metric])[metric]
        return risk.mean([dim for dim in over if dim in risk.dims])

    if not is_shared.any():
        raise ClimriskError(
            "No season is whole for every kind of residual, so there is none to calibrate on. "
            "Fill the gaps in demand, or keep only stochastic residuals."
        )
    peak = base["peak_mw"].where(base["in_season"] & covered(base))
    low, high = bracket_crossing(
        mean_risk, target, scale=float(abs(peak).max()), tolerance=_TOLERANCE_MW
    )
    below, above = mean_risk(low), mean_risk(high)
    level = low.where(target - below <= above - target, high)
    peak = peak + level - base["pivot_level_mw"]
    return xr.Dataset(
        {
            "level_mw": level,
            "below": below,
            "above": above,
            "lowest_peak_mw": peak.min([dim for dim in peak.dims if dim not in cases.dims]),
        }
    ).transpose("scenario", "residual")


def _check(case: xr.Dataset, subject: str, metric: str, target: float) -> None:
    unreachable = f"{subject} cannot be calibrated to {metric} = {target:g}: "
    if not target > 0 or case["level_mw"].isnull():
        raise ClimriskError(
            f"{unreachable}no level of demand gives that. The target must be above 0 and below "
            f"the number of {metric.removeprefix('lole_')} in a season."
        )
    if case["lowest_peak_mw"] <= 0:
        raise ClimriskError(
            f"{unreachable}demand would have to fall below zero. Raise the target, or check the "
            "fleet and the scenario's coefficients."
        )
    below, above = float(case["below"]), float(case["above"])
    jump = f"risk jumps from {below:.4g} to {above:.4g}, as the fleet has so few distinct states"
    miss = min(target - below, above - target) / target
    if miss > _MISS_TO_REFUSE:
        raise ClimriskError(f"{unreachable}{jump}. Choose one of those, or give 'level_mw'.")
    if miss > _MISS_TO_MENTION:
        warn(f"{subject} misses its target of {metric} = {target:g} by {miss:.1%}: {jump}.")
