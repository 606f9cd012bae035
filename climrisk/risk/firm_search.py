"""Searches along the risk curve for a number of firm MW, each done whole inside a Dask task."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from climrisk.risk.assessment import evaluate
from climrisk.risk.blocks import cell_chunks
from climrisk.risk.frame import BLOCK_VALUES, PADDED_DIMS
from climrisk.risk.solve import bracket_crossing

# Powers of two, so that a search ends on one grid whatever else is in its block.
_RESOLUTION_MW = 2.0**-7
_FIRST_REACH_MW = 2.0**12

# Risks that differ by less are the same sum in another order.
_ROUNDING = 1e-11

# About as many look-ups take as long as setting up one evaluation of the curve.
_LOOK_UPS_PER_CALL = 2**20
_MOST_HALVINGS = 7


@dataclass(frozen=True)
class _Curve:
    """A system's mean risk, as a function of the MW added to every hour's demand."""

    system: xr.Dataset
    weights: xr.DataArray
    metric: str
    over: list[str]

    def __call__(self, load: xr.DataArray | float) -> xr.DataArray:
        system = self.system.assign(firm_mw=self.system["firm_mw"] - load)
        risk, weight = xr.broadcast(evaluate(system, [self.metric])[self.metric], self.weights)
        dims = [dim for dim in risk.dims if dim in self.over]
        total = weight.sum(dims)
        return (risk * weight).where(weight > 0, 0).sum(dims, skipna=False) / total.where(total > 0)

    def most_load(self, target: xr.DataArray | float) -> xr.DataArray:
        """The greatest load on the grid whose risk is within the target."""
        labels = _labels(self.system, self.weights)
        look_ups = self.system.sizes.get("hour", self.system.sizes["day"])
        look_ups *= math.prod(map(len, labels.values()))
        low, _ = bracket_crossing(
            self,
            target * (1 + _ROUNDING),
            scale=_FIRST_REACH_MW,
            tolerance=_RESOLUTION_MW,
            halvings=int(np.clip(np.log2(_LOOK_UPS_PER_CALL / look_ups), 1, _MOST_HALVINGS)),
        )
        return low // _RESOLUTION_MW * _RESOLUTION_MW

    def load_for(self, target: xr.DataArray, *, at_most: xr.DataArray) -> xr.DataArray:
        """LOLE is a staircase, so a range of loads may give the target. Take one within a limit."""
        load = self.most_load(target)
        if not (is_beyond := at_most < load).any():
            return load
        return load.where(~(is_beyond & (self(at_most) >= target * (1 - _ROUNDING))), at_most)


def in_blocks(
    solve: Callable[..., xr.Dataset],
    systems: list[xr.Dataset],
    weights: xr.DataArray,
    over: list[str],
    *,
    names: list[str],
    **options: object,
) -> xr.Dataset:
    """Run a whole search in each task, so that a block's data are worked out only once."""
    inputs = [*systems, weights.reset_coords(drop=True).to_dataset(name="weight")]
    labels = _labels(*inputs)
    sizes = {dim: len(index) for dim, index in labels.items() if dim not in over}
    per_cell = systems[0].sizes["day"] * np.prod([len(labels.get(dim, [0])) for dim in {*over}])
    chunks = cell_chunks(sizes, most_cells=int(BLOCK_VALUES // per_cell))
    for each in systems:
        tables = [each[name] for name in ("table", "wind_table") if name in each]
        chunks |= {dim: 1 for table in tables for dim in chunks if dim in table.dims}
    inputs = [each.chunk({dim: chunks.get(str(dim), -1) for dim in each.dims}) for each in inputs]
    cells = xr.DataArray(coords={dim: labels[dim] for dim in chunks}, dims=list(chunks))
    return xr.map_blocks(
        solve,
        inputs[0],
        inputs[1:],
        kwargs={"over": over, "dims": list(chunks), **options},
        template=xr.Dataset(dict.fromkeys(names, cells.chunk(chunks))),
    )


def secure_block(
    system: xr.Dataset,
    weights: xr.Dataset,
    *,
    over: list[str],
    dims: list[str],
    metric: str,
    standard: float,
) -> xr.Dataset:
    """The least firm `mw` that meets the standard."""
    spare = _Curve(system, weights["weight"], metric, over).most_load(standard)
    return _filling({"mw": 0 - spare}, dims, system, weights)


def value_block(
    system: xr.Dataset,
    without: xr.Dataset,
    weights: xr.Dataset,
    *,
    over: list[str],
    dims: list[str],
    metric: str,
) -> xr.Dataset:
    """The `efc_mw` and `elcc_mw` of the supply that `without` lacks."""
    ours, theirs = (_Curve(each, weights["weight"], metric, over) for each in (system, without))
    risk, risk_without = ours(0), theirs(0)
    least, most = _range_of_output(system, without, over)
    has_risk = (risk > 0) | (risk_without > 0)
    found = {
        "efc_mw": 0 - theirs.load_for(risk.where(has_risk), at_most=-least),
        "elcc_mw": ours.load_for(risk_without.where(has_risk), at_most=most),
    }
    return _filling(found, dims, system, weights)


def _range_of_output(
    system: xr.Dataset, without: xr.Dataset, over: list[str]
) -> tuple[xr.DataArray, xr.DataArray]:
    """The least and the most MW that one system's supply can be above the other's."""
    name = "hourly_renewables_mw" if "hour_edges" in system else "peak_renewables_mw"
    extra = system[name] + system["firm_mw"] - without[name] - without["firm_mw"]
    wind = system.get("wind_mw", 0) - without.get("wind_mw", 0)
    least, most = extra + np.minimum(wind, 0), extra + np.maximum(wind, 0)
    dims = [dim for dim in least.dims if dim in (*PADDED_DIMS, *over)]
    return least.fillna(np.inf).min(dims), most.fillna(-np.inf).max(dims)


def _filling(found: dict[str, xr.DataArray], dims: list[str], *inputs: xr.Dataset) -> xr.Dataset:
    labels = _labels(*inputs)
    cells = xr.DataArray(0.0, coords={dim: labels[dim] for dim in dims}, dims=dims)
    return xr.Dataset({name: (cells + x).reset_coords(drop=True) for name, x in found.items()})


def _labels(*inputs: xr.Dataset | xr.DataArray) -> dict[Hashable, pd.Index]:
    return {dim: index for each in inputs for dim, index in each.indexes.items()}
