"""The same three hours of demand, saved in many ways."""

import bz2
import datetime as dt
import functools
import gzip
import http.server
import io
import threading
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from climrisk.errors import ClimriskError, ClimriskWarning
from climrisk.io.tables import describe_table, options, read_demand, read_series

TIMES = pd.date_range("2021-01-13", periods=3, freq="h")
DEMAND = [1200.5, 1300, 950.25]
CLEAN = "time,demand\n@0,1200.5\n@1,1300\n@2,950.25\n"


def stamped(text):
    for hour in range(3):
        text = text.replace(f"@{hour}", f"2021-01-13 0{hour}:00")
    return text


def assert_clean(data):
    assert list(data.indexes["time"]) == list(TIMES)
    np.testing.assert_allclose(data.demand, DEMAND, rtol=1e-12)
    assert data.demand.attrs["units"] == "MW"


DIALECTS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace(",", "   "),
    "old Mac": CLEAN.replace("\n", "\r"),
    "trailing separators": CLEAN.replace("\n", ",,\r\n"),
    "empty rows and columns": ",,,\n,time,,demand\n\n,@0,,1200.5\n,,,\n,@1,,1300\n,@2,,950.25\n",
    "German": "Zeit;Last, gesamt\n@0;1.200,5\n@1;1.300\n@2;950,25\n",
    "French": "sep=;\ntime;demand\n@0;1\u202f200,5\n@1;1 300\n@2;950,25\n",
    "Swiss": "time;demand\n@0;1'200.5\n@1;1'300\n@2;950.25\n",
    "thousands": 'time,demand\n@0,"1,200.5"\n@1,"1,300"\n@2,950.25\n',
    "quoted commas": 'time,demand\n@0,"1200,5"\n@1,1300\n@2,"950,25"\n',
    "case": CLEAN.replace("time,demand", " TIME , Total  Load "),
    "titles": "Demand, hourly\nSource,The operator\nIssued,2021-02-01\nYear,2021\n\n" + CLEAN,
    "table above": "lat,lon,zone\n52.5,13.4,GMT\n\n" + CLEAN,
    "footers": CLEAN + "Total,3450.75\n\nSource: the operator, 2021\nRows: 3\n",
    "comments": '# a "note\n' + CLEAN.replace("@1", "# checked\n@1"),
    "header in a comment": "# Made by hand\n# " + CLEAN,
    "repeated header": CLEAN.replace("@2", "time,demand\n@2"),
    "brackets at full width": "time,demand\uff08GW\uff09\n@0,1.2005\n@1,1.3\n@2,0.95025\n",
    "no header": CLEAN.partition("\n")[2],
    "ruler": CLEAN.replace("demand\n", "demand\n----,------\n"),
    "R": '"time" "demand"\n"1" "@0" 1200.5\n"2" "@1" 1300\n"3" "@2" 950.25\n',
    "R unquoted": "Date Time demand\n1 @0 1200.5\n2 @1 1300\n3 @2 950.25\n",
    "pandas": ",time,y\n0,@0,1200.5\n1,@1,1300\n2,@2,950.25\n",
    "unsorted": "time,demand\n@2,950.25\n@0,1200.5\n@1,1300\n@0,1200.5\n",
    "GW": "time,Load (GW)\n@0,1.2005\n@1,1.3\n@2,0.95025\n",
    "kW": "time,demand_kw\n@0,1200500\n@1,1.3e6\n@2,950250\n",
    "row of units": "time,demand\nUTC,GW\n@0,1.2005\n@1,1.3\n@2,0.95025\n",
    "units in cells": "time,demand\n@0,1.2005 GW\n@1,1.3 GW\n@2,0.95025 GW\n",
    "flags": "time,demand\n@0,1200.5*\n@1,1300 [p]\n@2,950.25#\n",
    "lines in a field": 'time,demand,note\n@0,1200.5,"a,\nb"\n@1,1300\n@2,950.25,\n',
}


@pytest.mark.parametrize("text", DIALECTS.values(), ids=DIALECTS)
def test_dialect(write, text):
    assert_clean(read_demand(write(stamped(text))))


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"]
)
def test_encoding(write, encoding):
    path = write("time,Temperature (°F)\n2021-01-13,50\n2021-01-14,32\n", encoding=encoding)
    np.testing.assert_allclose(read_series(path).temperature, [10, 0])


def zipped(content, names=("demand.csv",)):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, content)
    return buffer.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, zipped])
def test_compressed_whatever_the_name(write, pack):
    assert_clean(read_demand(write(pack(stamped(CLEAN).encode()))))


def test_parquet_with_a_zoned_index(tmp_path):
    times = TIMES.tz_localize("UTC").tz_convert("Asia/Tokyo")
    pd.DataFrame({"demand": DEMAND}, times).to_parquet(tmp_path / "demand.parquet")
    assert_clean(read_demand(tmp_path / "demand.parquet"))


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.active.append(["A cover with no data"])
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_workbook(tmp_path):
    rows = [["Demand"], [], ["Date", "Time", "Load"]]
    rows += [[dt.date(2021, 1, 13), dt.time(hour), DEMAND[hour]] for hour in range(3)]
    rows[-1][-1] = "950,25"
    assert_clean(read_demand(workbook(tmp_path / "one.xlsx", Data=rows)))
    two = workbook(tmp_path / "two.xlsx", North=rows[:-1], South=rows)
    assert_clean(read_demand(two, sheet="south"))
    with pytest.raises(ClimriskError, match="Set 'sheet' to one of: North, South"):
        read_demand(two)
    rows[-1][-1] = "#DIV/0!"
    with pytest.raises(ClimriskError, match="row 6: '#DIV/0!' under 'Load'"):
        read_demand(workbook(tmp_path / "error.xlsx", Data=rows))


def test_stray_cell_in_the_far_corner_of_a_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = 1, 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(ClimriskError, match="the limit is"):
        read_series(tmp_path / "far.xlsx")


def test_url(write, tmp_path):
    write(stamped(CLEAN), "demand.csv")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            assert_clean(read_demand(f"http://127.0.0.1:{server.server_port}/demand.csv"))
        finally:
            server.shutdown()


def test_unit_in_the_title(write):
    text = "Demand in GW\ntime,demand\n@0,1.2005\n@1,1.3\n@2,0.95025\n"
    with pytest.warns(ClimriskWarning, match="read in GW"):
        assert_clean(read_demand(write(stamped(text))))


def test_a_mark_that_could_be_either_needs_the_option(write):
    path = write(stamped("time;demand\n@0;1.200\n@1;1.300\n@2;950\n"))
    with pytest.raises(ClimriskError, match=r"line 2: '1\.200'.*'decimal'"):
        read_demand(path)
    assert read_demand(path, decimal=",").demand[0] == 1200
    assert read_demand(path, decimal=".").demand[0] == 1.2


def test_another_column_settles_the_mark(write):
    path = write(stamped("time;demand;temperature\n@0;1.200;3,5\n@1;1.300;4\n"))
    assert read_demand(path).demand[0] == 1200


@given(
    values=st.lists(st.integers(-(10**8), 10**8), min_size=2, max_size=6),
    marks=st.sampled_from([".,", ",.", ", ", ".'"]),
    separator=st.sampled_from(",;\t|"),
)
def test_any_marks_give_the_numbers_back(tmp_path_factory, values, marks, separator):
    numbers = [(value + 0.5) / 10 for value in values]
    cells = [f"{number:,.2f}".translate(str.maketrans(".,", marks)) for number in numbers]
    rows = [f'2021-01-{day:02}{separator}"{cell}"' for day, cell in enumerate(cells, 1)]
    path = tmp_path_factory.mktemp("marks") / "table.csv"
    path.write_text("\n".join([f"date{separator}flow", *rows]))
    np.testing.assert_allclose(read_series(path).flow, numbers, rtol=1e-12)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("1300", "13OO"), "line 3: '13OO' under 'demand' is not a number"),
        (CLEAN.replace("1200.5", "high"), "line 2: 'high' under 'demand' is not a number"),
        (CLEAN.replace("950.25", "1e999"), "line 4: '1e999'"),
        (CLEAN.replace("1300", "1_300"), "line 3: '1_300'"),
        (CLEAN.replace("1300", '"13,00"'), "line 3: '13,00'"),
        (CLEAN.replace("1300", "1.3 GW"), "line 3: '1.3 GW'.*differs in its unit"),
        (CLEAN.replace("1300", "1,300"), "line 3: 3 fields stand under 2 headers"),
        (CLEAN.replace("1300", '"1300'), "line 3: a field does not end"),
        (CLEAN.replace("@0", "first"), "line 2: 'first' under 'time' is not a date"),
        (CLEAN.replace("@2", "last"), "line 4: 'last' under 'time' is not a date"),
        (CLEAN.replace("@1,1300", "bad,row"), "line 3: 'bad' under 'time'"),
        (CLEAN.replace("@1", ""), "line 3: an empty cell under 'time'"),
        ("time,demand,x\n@0,1200,1\n@1,1300,2\n@2,95", "line 4: 2 fields.*cut short"),
        ("time,north,south\n@0,1,2\n@1,3,4\n", "no column is recognised as 'demand'"),
        ("time,demand,demand\n@0,1,2\n@1,3,4\n", "several columns could be 'demand'"),
        ("time,demand\n", "no rows of numbers"),
        ("", "no rows of numbers"),
        ("<!DOCTYPE html><p>404</p>", "not a table"),
        (b"\x89HDF\r\n", "a grid or a raster"),
        (gzip.compress(CLEAN.encode())[:30], "damaged or cut short"),
        (zipped(CLEAN, ["a.csv", "b.csv"]), "holds 2 files"),
        (b"PAR1 and no more", "Parquet file cannot be read"),
    ],
    ids=lambda each: each[:24] if isinstance(each, str) else "bytes",
)
def test_refusal(write, content, message):
    with pytest.raises(ClimriskError, match=message):
        read_demand(write(stamped(content) if isinstance(content, str) else content))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"columns": {"demand": "demnad"}}, "no column 'demnad'. Did you mean 'demand'"),
        ({"columns": {"price": "cost"}}, "no column 'cost'"),
        ({"units": {"load": "GW"}}, "'units' names 'load'"),
        ({"units": {"demand": "degC"}}, "cannot be converted to MW"),
        ({"shet": "a"}, "Did you mean 'sheet'"),
        ({"date_order": "dmy"}, "'day-first' or"),
        ({"timezone": "London"}, "not a time zone"),
        ({"encoding": "nonsense"}, "Set 'encoding'"),
        ({"header_line": 40}, "Correct 'header_line'"),
    ],
)
def test_wrong_option(write, given, message):
    with pytest.raises(ClimriskError, match=message):
        read_demand(write(stamped(CLEAN)), **given)


def test_size_limits(write, monkeypatch):
    text = stamped(CLEAN) + "\n" * 1000
    monkeypatch.setattr(options, "MAX_CELLS", 500)
    with pytest.raises(ClimriskError, match="the limit is 500"):
        read_demand(write(text))
    monkeypatch.setattr(options, "MAX_BYTES", 500)
    for content in (text, gzip.compress(text.encode()), zipped(text)):
        with pytest.raises(ClimriskError, match="once unpacked"):
            read_demand(write(content))


def test_description(write):
    facts = describe_table(write(stamped(DIALECTS["German"])))
    assert facts["format"] == "text, utf-8, semicolon-separated"
    assert facts["time"] == "hourly, 2021-01-13 00:00 UTC to 2021-01-13 02:00 UTC"
    assert "date_order" in describe_table(write("date,x\n01/02/2021,1\n01/03/2021,2\n"))["problem"]


def test_a_long_table_names_its_lines_too(write):
    rows = [f"{time},{n}" for n, time in enumerate(pd.date_range("2021", periods=1500, freq="h"))]
    rows[1200] += "x"
    with pytest.raises(ClimriskError, match="line 1203: '1200x'"):
        read_series(write("\n".join([",", "time,flow", *rows])))
