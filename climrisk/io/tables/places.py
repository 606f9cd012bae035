"""Tables of places and the people who live in them."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from climrisk.errors import ClimriskError
from climrisk.io.paths import Paths
from climrisk.io.tables.options import Columns
from climrisk.io.tables.quantities import Quantity
from climrisk.io.tables.records import POSITION, Field, Records, as_dataset, read_records

POSITION_LABELS = {"lat": ("degrees_north", "latitude"), "lon": ("degrees_east", "longitude")}
FIELDS = {
    "name": Field("place placename city town"),
    **POSITION,
    "population": Field(
        "pop totalpopulation people inhabitants residents persons einwohner weight",
        Quantity("", 0, np.inf),
    ),
}


def read_places(paths: Paths, *, columns: Columns | None = None, **options: Any) -> xr.Dataset:
    """Read `lat`, `lon` (-180 to 180) and `population` onto `place`."""
    frame = read_records(paths, FIELDS, read_people, {"columns": columns, **options})
    return as_dataset(frame, "place", POSITION_LABELS | {"population": ("1", "population")})


def read_people(records: Records) -> pd.DataFrame:
    records = records.without_totals("population")
    position, population = records.position(), records.required("population")
    if not population.any():
        raise ClimriskError(f"{records.table.path}: every population is 0. Check the column.")
    return pd.DataFrame({"name": records.names(), **position, "population": population})
