import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from climrisk.errors import ClimriskError
from climrisk.io.downloads import ERA5, MERRA2, Area, parse_area, parse_months, parse_years


@pytest.mark.parametrize(
    "text",
    [
        "61,-9,49,3",
        " [61.0, −9, 49, +3] ",
        "61/351/49/3",
        "61 -9 49 3",
        "61N,9W,49N,3E",
        "3°E; 9°W; 49° N; 61°N",
        "west=-9, south=49, east=3, north=61",
        "S:49 N:61 W:-9 E:3",
    ],
)
def test_forms_of_an_area(text):
    assert parse_area(text) == (61, -9, 49, 3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("61,-9,49", "four numbers"),
        ("61,5,-9,49,3", "four numbers"),
        ("61-9,49,3", "four numbers"),
        ("nan,-9,49,3", "four numbers"),
        ("-9,49,3,61", "lies south"),
        ("61,3,49,-9", "lies east"),
        ("161,-9,49,3", "±90"),
        ("61N,-9W,49N,3E", "minus sign"),
        ("61N,9,49N,3", "two with W or E"),
        ("n=61,n=49,w=-9,e=3", "named once"),
    ],
)
def test_an_area_is_never_guessed(text, cause):
    with pytest.raises(ClimriskError, match=cause):
        parse_area(text)


def test_the_whole_world_has_each_longitude_once():
    assert parse_area("90,0,-90,360").on_grid(ERA5.spacing, margin=2) == (90, -180, -90, 179.75)


@given(st.lists(st.tuples(st.floats(-90, 90), st.floats(-180, 360)), min_size=1, max_size=5))
def test_an_area_holds_the_points_that_it_was_drawn_around(points):
    lat, lon = np.array(points).T
    area = Area.around(lat, lon).on_grid(MERRA2.spacing, margin=1)
    assert all(area.contains(Area(y, x, y, x)) for y, x in points)
    assert area.on_grid(MERRA2.spacing) == area


@pytest.mark.parametrize(
    "text", ["2023-2025", "2023 to 2025", "2025..2023", "2023–25", "2023-now", "[2023, 2024:2025]"]
)
def test_forms_of_years(text):
    assert parse_years(text) == [2023, 2024, 2025]


@pytest.mark.parametrize("text", ["20", "2010-06", "2009-10", "2020-2021-2022", "1-99999999", "x"])
def test_years_that_are_not_understood(text):
    with pytest.raises(ClimriskError, match="not understood"):
        parse_years(text)


@pytest.mark.parametrize("text", ["12-2", "01,02,12", "Dec to February"])
def test_forms_of_months(text):
    assert parse_months(text) == [1, 2, 12]


def test_variables_by_any_of_their_names():
    names = ["100m_u_component_of_wind", "T2M", "wind_speed", "u10"]
    assert ERA5.resolve(names) == ("temperature", "u10", "v10", "u100")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"area": None, "out": None}, "Missing: --area, --out"),
        ({"months": "13"}, "not understood"),
        ({"years": "1920"}, "ERA5 runs from 1940-01"),
        ({"product": "merra2", "variables": "u100"}, "Choose from: temperature"),
        ({"out": "memory://weather"}, "local folder"),
        ({"out": __file__}, "folder"),
    ],
)
def test_mistakes_in_the_options(fetch, options, cause):
    assert cause in fetch(fails=True, **options).error


def test_the_commands_import_nothing_heavy():
    heavy = "{'numpy', 'cdsapi', 'earthaccess'} & set(sys.modules)"
    code = f"import sys, climrisk.cli.fetch; print({heavy})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
