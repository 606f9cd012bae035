"""assetra's side of the sequential benchmark. It runs in its own environment, without climrisk."""

import numpy as np
import pandas as pd
import xarray as xr

PEER_YEARS = 1000


def assetra_lole(folder, years):
    """Hours short in each trial. All the trials are held at once, so a part is timed and scaled."""
    from assetra.simulation import ProbabilisticSimulation
    from assetra.system import EnergySystemBuilder
    from assetra.units import DemandUnit, StochasticUnit

    load = pd.read_csv(f"{folder}/load.csv", index_col="time", parse_dates=True)["demand"]
    demand = xr.DataArray(load.to_numpy(), coords={"time": load.index.as_unit("ns")})
    builder = EnergySystemBuilder()
    builder.add_unit(DemandUnit(0, demand))
    for number, unit in enumerate(pd.read_csv(f"{folder}/units.csv").itertuples(), 1):
        capacity, outage_rate = float(unit.capacity_mw), unit.forced_outage_rate
        hourly = (xr.full_like(demand, each) for each in (capacity, outage_rate))
        builder.add_unit(StochasticUnit(number, capacity, *hourly))
    system = builder.build()

    def work():
        np.random.seed(0)  # noqa: NPY002 (assetra draws from the global generator)
        simulation = ProbabilisticSimulation(load.index[0], load.index[-1], PEER_YEARS)
        simulation.assign_energy_system(system)
        simulation.run()
        hours = (simulation.net_hourly_capacity_matrix < 0).sum("time").values
        return [hours.mean(), hours.std(ddof=1) / np.sqrt(PEER_YEARS)]

    work.scale = years / PEER_YEARS
    return work
