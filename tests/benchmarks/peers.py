"""The peers' side of each benchmark. It runs in their own environment, without climrisk."""

import numpy as np
import pandas as pd

PEER_CELLS = 500


def riskmodels_lole(folder):
    from riskmodels.adequacy.acg_models import NonSequential

    fleet = pd.read_csv(f"{folder}/fleet.csv").rename(columns={"capacity_mw": "capacity"})
    table = NonSequential.from_generator_df(fleet)
    cells = dict(np.load(f"{folder}/cells.npz"))
    first_scenarios = cells["wind_mw"][: PEER_CELLS // len(cells["demand"])]

    def work():
        return [
            [
                table.cdf(demand - mw * wind).sum()
                for demand, wind in zip(cells["demand"], cells["wind"], strict=True)
            ]
            for mw in first_scenarios
        ]

    work.scale = len(cells["wind_mw"]) / len(first_scenarios)
    return work


def atlite_series(folder):
    import atlite
    import scipy.sparse
    import xarray as xr

    cutout = atlite.Cutout(f"{folder}/cutout.nc")
    weights = xr.load_dataset(f"{folder}/weights.nc").sortby("latitude")
    people, farms = (
        scipy.sparse.csr_matrix(weights[name].values.reshape(1, -1)) for name in ("people", "farms")
    )
    curve = pd.read_csv(f"{folder}/curve.csv")
    turbine = {
        "V": curve["wind_speed"].to_numpy(),
        "POW": curve["power"].to_numpy(),
        "P": 1.0,
        "hub_height": 100,
    }

    def work():
        temperature = cutout.temperature(matrix=people, aggregate_time=None)
        wind = cutout.wind(turbine=turbine, matrix=farms, aggregate_time=None)
        return {"temperature": temperature.values.ravel(), "onshore": wind.values.ravel()}

    return work
