"""Values, units, several files, and NESO's vintages."""

import numpy as np
import pytest

from climrisk.errors import ClimriskError, ClimriskWarning
from climrisk.io.tables import read_demand, read_series
from climrisk.study.recipe.tables import TableSource

nan = np.nan


def daily(header, cells, first=1):
    rows = (f"2021-01-{day:02},{cell}" for day, cell in enumerate(cells, first))
    return "\n".join([f"date,{header}", *rows]) + "\n"


@pytest.mark.parametrize(
    ("header", "cells", "name", "expected"),
    [
        ("Temperature [K]", [273.15, 283.15], "temperature", [0, 10]),
        ("temperature_f", [32, 50], "temperature", [0, 10]),
        ("TE", ["−1.5", "(2)", "3-"], "te", [-1.5, -2, -3]),
        ("Wind speed (km/h)", [36, 18], "wind_speed", [10, 5]),
        ("onshore", ["50%", "5 %", 0], "onshore", [0.5, 0.05, 0]),
        ("Solar (%)", [50, 5], "solar", [0.5, 0.05]),
        ("Relative humidity (%)", [50, 95], "relative_humidity", [50, 95]),
        ("x", [1, "NA", "", "---", "#N/A", "[x]", 2], "x", [1, nan, nan, nan, nan, nan, 2]),
        ("Holiday", ["TRUE", "false"], "holiday", [1, 0]),
        ("Flow", [-999, -1000, 500], "flow", [-999, -1000, 500]),
        ("2 m (rural)", [1, 2], "x2_m_rural", [1, 2]),
    ],
)
def test_values(write, header, cells, name, expected):
    data = read_series(write(daily(header, cells)))
    np.testing.assert_allclose(data[name], expected, atol=1e-12)


def test_the_letter_of_a_zone_is_not_a_unit(write):
    data = read_series(write(daily("Zone F", [5, 6])), columns={"temperature": "zone f"})
    assert list(data.temperature) == [5, 6]


@pytest.mark.parametrize(
    ("header", "sentinel"),
    [("temperature", -999), ("te", -99.9), ("wind_speed", 999.9), ("value", -9999)]
    + [("demand", each) for each in (0, -5, 99999)],
)
def test_a_sentinel_is_missing_and_reported(write, header, sentinel):
    with pytest.warns(ClimriskWarning, match=f"line 3: '{sentinel}'.*read as missing"):
        data = read_series(write(daily(header, [5, sentinel, 6])))
    np.testing.assert_array_equal(data[header], [5, nan, 6])


def test_marks_of_the_users_own(write):
    data = read_series(write(daily("x", [5, "gap", "-1.0", 6])), missing=["gap", -1])
    np.testing.assert_array_equal(data.x, [5, nan, nan, 6])


def test_kelvin_is_evident_but_fahrenheit_is_not(write):
    with pytest.warns(ClimriskWarning, match="can only be in K"):
        data = read_series(write(daily("temperature", [273.15, 283.15])))
    np.testing.assert_allclose(data.temperature, [0, 10], atol=1e-12)
    path = write(daily("temperature", [50, 86]))
    with pytest.raises(ClimriskError, match=r"line 3: '86'.*outside -90 to 60 degC"):
        read_series(path)
    np.testing.assert_allclose(read_series(path, units={"temperature": "F"}).temperature, [10, 30])


def test_flags_and_words(write):
    path = write(daily("Xmas,Kind", ["1,Weekend", "NA,weekday"]))
    with pytest.warns(ClimriskWarning, match="fill"):
        assert np.isnan(read_series(path, columns={"xmas": "Xmas"}).xmas[1])
    with pytest.raises(ClimriskError, match=r"'Weekend'.*'codes'"):
        read_series(path, columns={"kind": "Kind"})
    data = read_series(path, fill={"xmas": 0}, codes={"kind": {"Weekday": 1, "Weekend": 0}})
    assert (list(data.xmas), list(data.kind)) == ([1, 0], [0, 1])


def test_one_place_of_a_long_table(write):
    path = write("Code,Year,Value\nGBR,2020,67\nIRL,2020,5\nGBR,2021,68\nIRL,2021,6\n")
    with pytest.raises(ClimriskError, match="'where'"):
        read_series(path)
    assert list(read_series(path, where={"code": "irl"}).value) == [5, 6]
    with pytest.raises(ClimriskError, match="Did you mean 'GBR'"):
        read_series(path, where={"code": "GB"})


def test_files_of_different_dialects_and_columns(write):
    paths = [
        write("Load (GW);Datum\n1,5;04.01.2021\n"),
        write(daily("demand", [1100, 1200])),
        write(daily("temp", [1, 2, 3, 4])),
    ]
    data = read_series(paths, columns={"demand": ["demand", "load"], "temperature": "temp"})
    np.testing.assert_array_equal(data.demand[[0, 1, 2, 3]], [1100, 1200, nan, 1500])
    assert list(data.temperature) == [1, 2, 3, 4]


def test_a_file_that_lacks_a_column_is_named(write):
    paths = [write(daily("x,y", ["1,2"])), write(daily("x", [3], 2), "late.csv")]
    with pytest.warns(ClimriskWarning, match=r"late.csv: has no column for 'y'"):
        read_series(paths, columns={"x": "x", "y": "y"})


def test_overlaps(write):
    old = write(daily("x", [1, 2, "NA"]), "old.csv")
    assert list(read_series([old, write(daily("x", [2, 3], 2))]).x) == [1, 2, 3]
    paths = [old, write(daily("x", [4, 3], 2), "new.csv")]
    with pytest.raises(ClimriskError, match=r"old.csv, line 3 has 2 and .*new.csv, line 2 has 4"):
        read_series(paths)
    for rule, value in {"first": 2, "last": 4, "mean": 3}.items():
        with pytest.warns(ClimriskWarning, match=f"The {rule} is taken"):
            assert list(read_series(paths, duplicates=rule).x) == [1, value, 3]


def test_files_that_do_not_fit_together(write):
    hourly = write("time,x\n" + "".join(f"2021-02-01 0{hour}:00,1\n" for hour in range(3)))
    with pytest.raises(ClimriskError, match=r"is hourly, but .* is daily"):
        read_series([hourly, write(daily("x", [1, 2, 3]))])
    with pytest.raises(ClimriskError, match=r"in GWh in .* but in TWh"):
        read_series([write(daily("x (GWh)", [1])), write(daily("x (TWh)", [1], 2))])


NESO = "SETTLEMENT_DATE,SETTLEMENT_PERIOD,ND,TSD,EMBEDDED_WIND_GENERATION,EMBEDDED_SOLAR_GENERATION"


def neso(day, periods, *, header=NESO, more=""):
    rows = [f"{day},{period},{30000 + period},0,200,10{more}" for period in range(1, periods + 1)]
    return "\n".join([header, *reversed(rows)]) + "\n"


@pytest.mark.parametrize(
    ("day", "periods", "first"),
    [
        ("01-JAN-2009", 48, "2009-01-01T00"),
        ("01-Jun-23", 48, "2023-05-31T23"),
        ("2025-03-30", 46, "2025-03-30T00"),
        ("2025-10-26T00:00:00", 50, "2025-10-25T23"),
    ],
)
def test_neso_gross_demand(write, day, periods, first):
    data = read_demand(write(neso(day, periods, header=NESO.lower() if periods == 46 else NESO)))
    assert data.time[0] == np.datetime64(first)
    np.testing.assert_array_equal(data.demand, np.arange(30211.5, 30211 + periods, 2))


def test_neso_forecast_rows_are_left_out(write):
    header = NESO + ",FORECAST_ACTUAL_INDICATOR"
    text = neso("2025-01-01", 48, header=header, more=",A") + neso(
        "2025-01-02", 48, header=header, more=",F"
    )
    assert read_demand(write(text)).sizes == {"time": 24}


def test_neso_other_columns(write):
    path = write(neso("2025-01-01", 2))
    assert read_demand(path, columns={"demand": "ND"}).demand.item() == 30001.5
    data = read_demand(path, columns={"wind": "embedded wind generation"})
    assert (data.demand.item(), data.wind.item()) == (30211.5, 200)


def test_neso_without_embedded_solar(write):
    with pytest.warns(ClimriskWarning, match="no EMBEDDED_SOLAR_GENERATION"):
        data = read_demand(write(neso("01-JAN-2008", 2).replace(",10\n", ",NA\n")))
    assert data.demand.item() == 30201.5


def test_neso_period_past_the_end_of_the_day(write):
    with pytest.raises(ClimriskError, match=r"line 2: '48'.*past the end of its day"):
        read_demand(write(neso("2025-03-30", 48)))


def test_recipe_options_reach_the_reader(write):
    path = write(daily("Load", [1.5, -1]))
    assert TableSource.model_validate(path).table == [path]
    source = TableSource.model_validate({"table": path, "units": {"demand": "GW"}, "missing": -1})
    data = read_demand(source.table, **source.reader_options())
    np.testing.assert_array_equal(data.demand, [1500, nan])
