"""What a daily sequence does to risk with no change of climate.

The "model" is the demo's own weather as daily means, 3 degrees too warm and a fifth too windy.
Run it with: python -m tests.benchmarks.daily_sequence
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from ruamel.yaml import YAML

import climrisk
from climrisk.study.demo import write_demo


def biased_days(path):
    grid = xr.load_dataset(path).rename(valid_time="time")
    hours = xr.Dataset(
        {"tas": grid["t2m"] + 3, "sfcWind": 1.2 * np.hypot(grid["u10"], grid["v10"])}
    )
    days = hours.coarsen(time=24, coord_func="min").mean()
    days["tas"].attrs, days["sfcWind"].attrs = {"units": "K"}, {"units": "m s-1"}
    return days


def main(folder):
    path, yaml = write_demo(folder), YAML(typ="safe")
    winters = sorted((folder / "inputs" / "era5").iterdir())
    xr.concat([biased_days(each) for each in winters], "time").to_netcdf(folder / "model.nc")
    window = {"from": 2010, "to": 2019}
    projection = {"grid": "model.nc", "method": "sequence", "baseline": window, "future": window}
    recipe = yaml.load(path)
    recipe["calendar"]["years"] = {"from": 2010, "to": 2018}
    recipe["climates"] = {"observed": {}, "sequence": {"projection": projection}}
    recipe["risk"] = {"residuals": "stochastic", "calibrate": {"lole_days": 0.1}}
    yaml.dump(recipe, path)
    climrisk.run(path, folder)
    table = pd.read_csv(folder / "climates.csv").query("climate == 'sequence'")
    print(table[["scenario", "metric", "reference", "value", "relative_change"]])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
