"""Sequential simulation: the hours of a season in order, for storage, events and tails."""

import functools
import math

import numpy as np
import xarray as xr

from climrisk.errors import ClimriskError
from climrisk.models.blocks import random_stream
from climrisk.risk.assessment import CUBE_DIMS, assess, covered, on_cube_dims
from climrisk.risk.blocks import cell_chunks
from climrisk.risk.outages import Chains, outage_chains
from climrisk.risk.outcomes import STATISTICS, TOTALS, statistics, storage_efc
from climrisk.risk.periods import pieces_of
from climrisk.risk.sequential_block import INPUT_DIMS, simulate_block
from climrisk.risk.storage import STORAGE_DIMS

WIND_HAS_NO_SEQUENCE = (
    "gives each hour's wind a distribution but not how long a calm lasts, on which storage and "
    "events depend"
)

_SAMPLES_PER_TASK = 2500
_CELLS_PER_TASK = 64
_TOTALS_PER_TASK = 2**24
_FIRM_STEPS = 512

_NO_STORES = xr.DataArray(np.zeros((1, 3)), dims=STORAGE_DIMS)
_STORAGE_EFC = {"units": "MW", "long_name": "firm capacity that gives the same EEU as the stores"}


def simulate_sequential(
    system: xr.Dataset,
    fleet: xr.Dataset,
    *,
    samples: int = 10_000,
    seed: int = 0,
    mttr_h: float | None = None,
) -> xr.Dataset:
    """Simulate each season of each cell of the cube `samples` times, lazily, with its stores.

    Gives the cube's metrics, the number, length and depth of events, and the tail of a season's
    outcome: for each season, and as `*_all_seasons` for the whole ones taken together. With
    stores there is also `storage_efc_mw`. Each variable has a `*_standard_error`.

    A sample's numbers depend on the seed, its season and its own number alone, so every scenario,
    climate and shift meets the same outages.

    Args:
        system: From `build_system`, with hourly data and no wind model.
        fleet: The units that the system was built on, with `mttr_h` or `mttf_h`.
        samples: How many times each season is simulated.
        seed: The seed of outages, stochastic residuals and load uncertainty.
        mttr_h: The repair time of units that have neither mean time.
    """
    _check(system, samples)
    chains = outage_chains(fleet, mttr_h=mttr_h)
    totals, gaps = _simulate(system, chains, samples=samples, seed=seed)
    ratings = system.get("storage", _NO_STORES)
    by_season, together, efc = xr.apply_ufunc(
        _estimate,
        totals,
        gaps,
        ratings.isel(rating=0).sum("store"),
        kwargs={"samples": samples},
        input_core_dims=[
            ["season", "batch", "sample", "total"],
            ["season", "batch", "node", "moment"],
            [],
        ],
        output_core_dims=[["season", "statistic", "kind"], ["statistic", "kind"], ["kind"]],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float] * 3,
        dask_gufunc_kwargs={"output_sizes": {"statistic": len(STATISTICS), "kind": 2}},
    )
    cells = [dim for dim in CUBE_DIMS if dim != "season"]
    by_season, together = on_cube_dims(by_season, system), on_cube_dims(together, system, cells)
    found: dict[str, xr.Variable] = {}
    for number, (name, attrs) in enumerate(STATISTICS.items()):
        found |= _with_error(name, by_season.variable.isel(statistic=number), attrs)
        attrs = attrs | {"long_name": f"{attrs['long_name']}: all seasons together"}
        found |= _with_error(f"{name}_all_seasons", together.variable.isel(statistic=number), attrs)
    if "storage" in system:
        found |= _with_error(
            "storage_efc_mw", on_cube_dims(efc, system, cells).variable, _STORAGE_EFC
        )
    return xr.Dataset(found, assess(system).coords, {"samples": samples})


def _check(system: xr.Dataset, samples: int) -> None:
    if "hour_edges" not in system:
        raise ClimriskError(
            "A sequential simulation needs hourly data, and demand or a capacity factor has one "
            "value a day. Give them by the hour, or drop 'risk.sequential' and any storage."
        )
    if "wind_table" in system:
        raise ClimriskError(
            f"A wind model {WIND_HAS_NO_SEQUENCE}. Simulate a system built without 'wind'."
        )
    if samples < 2:
        raise ClimriskError(f"A standard error needs at least 2 samples, not {samples}.")


def _with_error(name: str, pair: xr.Variable, attrs: dict[str, str]) -> dict[str, xr.Variable]:
    value, error = pair.isel(kind=0), pair.isel(kind=1)
    value.attrs, error.attrs = attrs, attrs | {"long_name": f"{attrs['long_name']}: standard error"}
    return {name: value, f"{name}_standard_error": error}


def _simulate(
    system: xr.Dataset, chains: Chains, *, samples: int, seed: int
) -> tuple[xr.DataArray, xr.DataArray]:
    """The kernel's totals and gaps, from a task for each season, batch and block of cells."""
    batches = math.ceil(samples / _SAMPLES_PER_TASK)
    batch_size = math.ceil(samples / batches)
    nodes = _FIRM_STEPS + 1 if "storage" in system else 1
    per_cell = system.sizes["season"] * (samples * len(TOTALS) + 2 * batches * nodes)
    chunks = cell_chunks(
        system.sizes, most_cells=min(_CELLS_PER_TASK, _TOTALS_PER_TASK // per_cell)
    ) | {"season": 1, "batch": 1}
    keys = [
        random_stream(seed, season, purpose="sequential").integers(2**64, dtype=np.uint64)
        for season in system["season"].values
    ]
    inputs = pieces_of(system, hourly=True) | {
        "peak_renewables": system["peak_renewables_mw"],
        "day_shift": system["day_shift"],
        "spread": system["residual_sd_mw"],
        "autocorrelation": system.get("residual_autocorrelation", xr.DataArray(0.0)),
        "stores": system.get("storage", _NO_STORES),
        "is_covered": covered(system),
        "key": xr.DataArray(keys, {"season": system["season"].values}),
        "first_sample": xr.DataArray(np.arange(batches) * batch_size, dims="batch"),
    }
    # The kernel takes one autocorrelation for a block.
    chunks |= dict.fromkeys(map(str, inputs["autocorrelation"].dims), 1)
    totals, gaps = xr.apply_ufunc(
        simulate_block,
        *(x.chunk({dim: chunks.get(str(dim), -1) for dim in x.dims}) for x in inputs.values()),
        kwargs={
            "names": list(inputs),
            "chains": chains,
            "samples": samples,
            "batch_size": batch_size,
            "nodes": nodes,
            **{name: system.attrs[name] for name in ("modelled", "load_uncertainty")},
        },
        input_core_dims=[INPUT_DIMS.get(name, []) for name in inputs],
        output_core_dims=[["sample", "total"], ["node", "moment"]],
        dask="parallelized",
        output_dtypes=[float, float],
        dask_gufunc_kwargs={
            "output_sizes": {
                "sample": batch_size,
                "total": len(TOTALS),
                "node": nodes,
                "moment": 2,
            },
        },
        keep_attrs=False,
    )
    return totals.chunk(season=-1, batch=-1), gaps.chunk(season=-1, batch=-1)


def _estimate(
    totals: np.ndarray, gaps: np.ndarray, power_mw: float, *, samples: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A cell's statistics for each season and for the whole ones together, and its stores' EFC."""
    totals = totals.reshape(len(totals), -1, len(TOTALS))[:, :samples]
    is_whole = ~np.isnan(totals[:, 0, 0])
    by_season = [statistics(totals[at : at + whole]) for at, whole in enumerate(is_whole)]
    whole = totals if is_whole.all() else totals[is_whole]
    unserved = whole[..., TOTALS.index("eeu_mwh")].sum()
    # Batches are added in turn, so that the sum does not depend on the blocks' layout.
    gaps = functools.reduce(np.add, np.moveaxis(gaps[is_whole], 1, 0))
    efc = storage_efc(gaps, power_mw, unserved, samples)
    return np.stack(by_season), statistics(whole), np.array(efc)
