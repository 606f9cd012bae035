"""What simulated seasons say beyond their means: events, tails, and the worth of the stores."""

import functools
from dataclasses import replace

import numpy as np
import xarray as xr

from climrisk.errors import ClimriskError
from climrisk.risk.cube import CUBE_DIMS, ERROR, METRICS, TOTALS, on_cube_dims
from climrisk.risk.engines import engine_of
from climrisk.risk.engines.simulation import Simulation, mean_and_error
from climrisk.risk.engines.simulation_arrays import ENERGY_TOTALS, SAMPLE_TOTALS
from climrisk.risk.system.fleet import capacity_distribution, fixed_units
from climrisk.risk.system.network import by_subject
from climrisk.risk.system.parts import LONE, System

_FIRM_STEPS = 512
_STORAGE_EFC = {"units": "MW", "long_name": "firm capacity that gives the same EEU as the stores"}

_TAIL = 0.05
_NORMAL_REACH = 1.96


def _described(units: str, long_name: str) -> dict[str, str]:
    return {"units": units, "long_name": long_name}


STATISTICS = {name: METRICS[name] for name in TOTALS} | {
    "shortfall_days": _described("d", "expected days with a shortfall in any hour, per season"),
    "events": _described("1", "expected runs of hours with a shortfall, per season"),
    "event_length_hours": _described("h", "mean length of an event"),
    "event_depth_mw": _described("MW", "mean of an event's largest shortfall"),
    "no_shortfall_probability": _described("1", "probability of a season with no shortfall"),
    "lole_hours_p95": _described("h", "95th percentile of a season's hours with a shortfall"),
    "lole_hours_cvar95": _described("h", "mean hours with a shortfall in the worst 5% of seasons"),
    "eeu_mwh_p95": _described("MW h", "95th percentile of a season's energy unserved"),
    "eeu_mwh_cvar95": _described("MW h", "mean energy unserved in the worst 5% of seasons"),
}
_ACCOUNTS = {
    "discharge_mwh": _described("MW h", "energy that stores give, per season"),
    "response_mwh": _described("MW h", "demand turned down, per season"),
    "charge_mwh": _described("MW h", "energy that stores gain from the grid, per season"),
    "spill_mwh": _described(
        "MW h", "inflow that does not fit and losses between stores, per season"
    ),
    "final_store_mwh": _described("MW h", "energy in store at the season's end"),
}

Estimate = tuple[float, float]


def simulate_sequential(
    system: System,
    fleet: xr.Dataset | None = None,
    *,
    samples: int = 10_000,
    seed: int = 0,
    mttr_h: float | None = None,
) -> xr.Dataset:
    """Simulate each season of each case hour by hour, lazily, for its events and their spread.

    Parameters
    ----------
    system : System
        With hourly data and no wind model.
    fleet : Dataset, optional
        Its units, if it was built on their distribution alone. Other units are refused.
    samples, seed, mttr_h
        As for `Simulation`. The system's own engine plays no part.

    Returns
    -------
    Dataset
        The cube's metrics, the number, length and depth of events, and the tail of a season's
        outcome: for each season, and as `*_all_seasons` for the complete ones taken together. One
        area with stores has `storage_efc_mw`, and reservoirs and demand response have accounts of
        their energy. Each variable has a `*_standard_error`.

    Examples
    --------
    >>> from climrisk.risk import ieee_rts
    >>> found = simulate_sequential(ieee_rts(), samples=1000)
    >>> round(found["events"].values.item())
    2
    """
    engine = Simulation(samples=samples, seed=seed, mttr_h=mttr_h)
    system = (system if fleet is None else _with_units(system, fleet)).with_engine(engine)
    engine_of(system)
    stores = [area.stores for area in system.areas.values() if area.stores]
    has_efc = bool(stores) and not system.has_areas
    drawn = engine.draw(
        system, nodes=1 + _FIRM_STEPS * has_efc, accounts=any(each.unusual for each in stores)
    ).chunk(season=-1, batch=-1, subject=1)
    named = _named(drawn.sizes["total"])
    by_season, together, efc = xr.apply_ufunc(
        _estimate,
        drawn["totals"],
        drawn["gaps"],
        stores[0].power_mw if has_efc else 0.0,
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
        dask_gufunc_kwargs={"output_sizes": {"statistic": len(named), "kind": 2}},
    )
    cells = [dim for dim in CUBE_DIMS if dim != "season"]
    found: dict[str, xr.Variable] = {}
    coords: dict = {}
    for prefix in by_subject(by_season, system):
        each, whole = (
            on_cube_dims(by_subject(values, system)[prefix], system.labels, dims)
            for values, dims in [(by_season, CUBE_DIMS), (together, cells)]
        )
        coords |= dict(each.coords)
        for number, (name, attrs) in enumerate(named.items()):
            attrs = attrs | {"long_name": attrs["long_name"] + ": all areas" * bool(prefix)}
            found |= _with_error(prefix + name, each.variable.isel(statistic=number), attrs)
            attrs = attrs | {"long_name": f"{attrs['long_name']}: all seasons together"}
            pair = whole.variable.isel(statistic=number)
            found |= _with_error(f"{prefix}{name}_all_seasons", pair, attrs)
    if has_efc:
        pair = on_cube_dims(efc.squeeze("subject"), system.labels, cells).variable
        found |= _with_error("storage_efc_mw", pair, _STORAGE_EFC)
    return xr.Dataset(found, coords, {"samples": samples})


def _with_units(system: System, fleet: xr.Dataset) -> System:
    if system.has_areas:
        raise ClimriskError("A system of areas has its own fleets. Build each area on its units.")
    area, units = system.areas[LONE], fixed_units(fleet)
    if area.units is not None:
        tables = (
            x.table.query("~is_added")[["capacity_mw", "availability"]] for x in (area.units, units)
        )
        own, given = (each.sort_values(list(each)).to_numpy() for each in tables)
    else:
        assert area.distribution is not None
        own = area.distribution.reset_index().to_numpy()
        given = capacity_distribution(fleet).to_series().reset_index().to_numpy()
    if own.shape != given.shape or not np.allclose(own, given, rtol=1e-6, atol=1e-12):
        raise ClimriskError(
            "This fleet is not the one that the system was built on. Build the system again on "
            "it, or pass the original."
        )
    return replace(system, areas={LONE: replace(area, units=area.units or units)})


def _named(totals: int) -> dict[str, dict[str, str]]:
    return STATISTICS | (_ACCOUNTS if totals > len(SAMPLE_TOTALS) else {})


def _with_error(name: str, pair: xr.Variable, attrs: dict[str, str]) -> dict[str, xr.Variable]:
    value, error = pair.isel(kind=0), pair.isel(kind=1)
    value.attrs, error.attrs = attrs, attrs | {"long_name": f"{attrs['long_name']}: standard error"}
    return {name: value, name + ERROR: error}


def _estimate(
    totals: np.ndarray, gaps: np.ndarray, power_mw: float, *, samples: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A cell's statistics for each season and for all complete ones, and its stores' EFC."""
    totals = totals.reshape(len(totals), -1, totals.shape[-1])[:, :samples]
    is_complete = ~np.isnan(totals[:, 0, 0])
    by_season = [statistics(totals[at : at + whole]) for at, whole in enumerate(is_complete)]
    whole = totals if is_complete.all() else totals[is_complete]
    unserved = whole[..., TOTALS.index("eeu_mwh")].sum()
    # Batches are added in turn, so that the sum does not depend on the blocks' layout.
    gaps = functools.reduce(np.add, np.moveaxis(gaps[is_complete], 1, 0))
    efc = storage_efc(gaps, power_mw, unserved, samples)
    return np.stack(by_season), statistics(whole), np.array(efc)


def statistics(totals: np.ndarray) -> np.ndarray:
    """The `STATISTICS` and their errors, of totals on (season, sample, total) taken together."""
    if not len(totals):
        return np.full((len(_named(totals.shape[-1])), 2), np.nan)
    total = dict(zip((*SAMPLE_TOTALS, *ENERGY_TOTALS), np.moveaxis(totals, -1, 0), strict=False))
    found = {name: mean_and_error(values) for name, values in total.items() if name != "depth_mw"}
    found["event_length_hours"] = _ratio(total["lole_hours"], total["events"])
    found["event_depth_mw"] = _ratio(total["depth_mw"], total["events"])
    found["no_shortfall_probability"] = mean_and_error(total["events"] == 0)
    for name in ("lole_hours", "eeu_mwh"):
        found[f"{name}_p95"], found[f"{name}_cvar95"] = _tail(total[name])
    return np.array([found[name] for name in _named(totals.shape[-1])])


def storage_efc(gaps: np.ndarray, power_mw: float, unserved_mwh: float, samples: int) -> Estimate:
    """The firm MW that leaves as much energy unserved as the stores do, in the same samples.

    `gaps` has, on (season, node), the sum and the sum of squares over samples of the energy that
    the stores save beyond each firm capacity from 0 to `power_mw`. The error is the gap's own,
    over its slope. If the stores leave nothing unserved, the value is only the deepest deficit
    that was drawn, and has no error.
    """
    if len(gaps) and not power_mw:
        return 0.0, 0.0
    gap = gaps[..., 0].sum(axis=0)
    if not gap[0] > 0:
        return np.nan, np.nan
    # The stores cannot beat their own power, but for rounding.
    gap[-1] = min(gap[-1], 0)
    above = int(np.argmax(gap <= 0))
    fall, step = gap[above - 1] - gap[above], power_mw / (len(gap) - 1)
    position = above + gap[above] / fall
    squares = (gaps[..., 1] - gaps[..., 0] ** 2 / samples).sum(axis=0).clip(min=0)
    error = np.interp(position, np.arange(len(gap)), np.sqrt(squares * samples / (samples - 1)))
    return position * step, error * step / fall if unserved_mwh else np.nan


def _ratio(amount: np.ndarray, count: np.ndarray) -> Estimate:
    """The amount per event. A single sample with events cannot show how that varies."""
    if not (mean_count := mean_and_error(count)[0]):
        return np.nan, np.nan
    ratio = mean_and_error(amount)[0] / mean_count
    error = mean_and_error(amount - ratio * count)[1] / mean_count
    return ratio, error if np.count_nonzero(count) > 1 else np.nan


def _tail(values: np.ndarray) -> tuple[Estimate, Estimate]:
    """The percentile, with an error from the interval of its rank, and the mean beyond it."""
    ordered = np.sort(values, axis=None)

    def quantile(share: float) -> float:
        return ordered[min(max(int(np.ceil(share * len(ordered) - 1e-9)), 1), len(ordered)) - 1]

    percentile = quantile(1 - _TAIL)
    reach = _NORMAL_REACH * max(
        mean_and_error(values > percentile)[1], mean_and_error(values >= percentile)[1]
    )
    width = quantile(1 - _TAIL + reach) - quantile(1 - _TAIL - reach)
    excess, error = mean_and_error((values - percentile).clip(min=0) / _TAIL)
    return (percentile, width / (2 * _NORMAL_REACH)), (percentile + excess, error)
