"""The paper's way to the conditional risk: simulated wind, as a check on the exact sum."""

import numpy as np
import xarray as xr

from climrisk.models.wind import simulate_wind
from climrisk.risk.assessment import CASE_DIMS, METRICS, evaluate, on_cube_dims, unshifted
from climrisk.risk.frame import PADDED_DIMS
from climrisk.risk.wind import predictor_of


def simulate_conditional_risk(
    system: xr.Dataset, model: xr.Dataset, *, traces: int = 1000, seed: int = 0
) -> xr.Dataset:
    """Each metric at zero shift as `*_simulated`, the mean over wind traces, with its error.

    `system` was built on this wind `model` (Wilson 2018, section IV). With hourly demand and no
    demand model there is no `lole_days`: a trace's worst hour is not the worst expected hour.
    """
    system = unshifted(system)
    traced = system.drop_vars("wind_table")
    for prefix, dim in zip(("peak", "hourly"), PADDED_DIMS, strict=True):
        if dim in system.dims:
            predictor = predictor_of(system[f"{prefix}_wind_row"])
            wind = system["wind_mw"] * simulate_wind(model, predictor, traces=traces, seed=seed)
            traced[f"{prefix}_renewables_mw"] = system[f"{prefix}_renewables_mw"] + wind
    by_trace = evaluate(traced)
    if "hour_edges" in system and not system.attrs["modelled"]:
        del by_trace["lole_days"]
    found = {}
    for name, risk in by_trace.items():
        error = risk.std("trace", ddof=1, skipna=False) / np.sqrt(traces)
        for suffix, values in (("", risk.mean("trace", skipna=False)), ("_standard_error", error)):
            long_name = f"{METRICS[name]['long_name']}: simulated{suffix.replace('_', ' ')}"
            values = on_cube_dims(values, system, (*CASE_DIMS, "season"))
            found[f"{name}_simulated{suffix}"] = values.assign_attrs(
                METRICS[name], long_name=long_name
            )
    return xr.Dataset(found)
