"""Dates, clocks, clock changes and steps."""

import numpy as np
import pandas as pd
import pytest

from climrisk.errors import ClimriskError, ClimriskWarning
from climrisk.io.tables import read_demand, read_series


def table(header, stamps):
    return "\n".join([f"{header};x", *(f"{stamp};{n}" for n, stamp in enumerate(stamps, 1))])


def stamps_of(data):
    return [f"{time:%Y-%m-%d %H:%M}" for time in data.indexes["time"]]


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("time", "2021-01-13T23:00:00Z", "2021-01-14T00:00:00.000Z"),
        ("time", "2021-01-14 00:00+01:00", "2021-01-13 19:00:00-0500"),
        ("time", "2021-01-14 00:00 CET", "2021-01-14 01:00 GMT+1"),
        ("time", "13/01/2021 23:00", "14/01/2021 00:00"),
        ("time", "1/13/21 11:00 PM", "1/14/21 12:00 AM"),
        ("time", "Wed, 13 Jan 2021 11pm", "Thursday January 14th, 2021 12 a.m."),
        ("time", "13. Januar 2021 23.00", "14. Januar 2021 00.00"),
        ("time", "13JAN2021:23:00:00", "14JAN2021:00:00:00"),
        ("time", "20210113T2300", "20210114T0000"),
        ("time", "2021011323", "2021011400"),
        ("time", "202101132300", "202101140000"),
        ("time", "44209.95833", "44210"),
        ("time", "44209,95833", "44210"),
        ("time", "1610578800", "1610582400"),
        ("time", "1610578800000", "1610582400000"),
        ("time", "2021-01-13 22:59:59.997", "2021-01-13 23:59:59.997"),
        ("MTU", "13.01.2021 23:00 - 14.01.2021 00:00", "14.01.2021 00:00 - 14.01.2021 01:00"),
        ("Date;Time", "13-Jan-21;23:00-24:00", "14-Jan-21;00:00-01:00"),
        ("Time;Date", "23:00;2021/01/13", "00:00;2021/01/14"),
        ("Date;Hour Ending", "2021-01-13;24:00", "2021-01-14;01:00"),
        ("Year;Month;Day;Hour", "2021;1;13;23", "2021;1;14;0"),
        ("Hour;Day;Month;Year", "24;13;Jan;2021", "1;14;Jan;2021"),
        ("from;to", "2021-01-13 23:00;2021-01-14 00:00", "2021-01-14 00:00;2021-01-14 01:00"),
        ("local;utc", "2021-01-14 00:00;2021-01-13 23:00", "2021-01-14 01:00;2021-01-14 00:00"),
    ],
)
def test_spellings_of_two_hours(write, header, first, second):
    data = read_series(write(table(header, [first, second])))
    assert stamps_of(data) == ["2021-01-13 23:00", "2021-01-14 00:00"]
    assert list(data) == ["x"]
    assert list(data.x) == [1, 2]


@pytest.mark.parametrize(
    ("header", "stamps", "step", "first"),
    [
        ("date", ["20210113", "20210114"], "P1D", "2021-01-13 00:00"),
        ("date", ["01.02.2021", "02.02.2021"], "P1D", "2021-02-01 00:00"),
        ("date (mm/dd/yyyy)", ["02/01/2021", "02/02/2021"], "P1D", "2021-02-01 00:00"),
        ("date", ["2021-06-01 18:00+01:00", "2021-06-02 18:00+01:00"], "P1D", "2021-06-01 18:00"),
        ("date", ["2021-06-01 17:30", "2021-06-02 18:00"], "P1D", "2021-06-01 00:00"),
        ("date", ["2021-01-31", "2021-02-28"], "P1M", "2021-01-01 00:00"),
        (
            "date",
            [f"01/{1 + n % 12}/{2020 + n // 12}" for n in range(14)],
            "P1M",
            "2020-01-01 00:00",
        ),
        ("month", ["January 1995", "February 1995 [provisional]"], "P1M", "1995-01-01 00:00"),
        ("month", ["Dec-99", "Jan-00"], "P1M", "1999-12-01 00:00"),
        ("period", ["2021M01", "2021-02"], "P1M", "2021-01-01 00:00"),
        ("date", ["202101", "202102"], "P1M", "2021-01-01 00:00"),
        ("yyyy;mm", ["2021;1", "2021;2"], "P1M", "2021-01-01 00:00"),
        ("period", ["2021 Q2", "Quarter 3 2021"], "P3M", "2021-04-01 00:00"),
        ("Year;Quarter", ["2021;Q2", "2021;Q3"], "P3M", "2021-04-01 00:00"),
        ("date", ["2021-03-31", "2021-06-30"], "P3M", "2021-01-01 00:00"),
        ("Year", ["2020", "2021"], "P1Y", "2020-01-01 00:00"),
    ],
)
def test_daily_and_coarser(write, header, stamps, step, first):
    data = read_series(write(table(header, stamps)))
    assert (data.attrs["resolution"], stamps_of(data)[0]) == (step, first)
    assert list(data.x) == list(range(1, len(stamps) + 1))
    assert data.time.dtype == "datetime64[ns]"


def test_mixed_periods_give_the_finest_or_the_one_asked_for(write):
    text = '"Title","GDP"\n"CDID","ABCD"\n"Release date","23-12-2024"\n"Important notes",\n'
    path = write(text + '"2019","40"\n"2020","44"\n"2020 Q1","10"\n"2020 Q3","12"\n')
    np.testing.assert_array_equal(read_series(path).abcd, [10, np.nan, 12])
    assert list(read_series(path, step="yearly").abcd) == [40, 44]


def test_a_column_for_each_month(write):
    months = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec"
    numbers = [" ".join(str(12 * year + month) for month in range(12)) for year in range(2)]
    data = read_series(write(f"Year {months} Annual\n2020 {numbers[0]} 5\n2021 {numbers[1]} 6\n"))
    assert list(data.value) == list(range(24))
    assert stamps_of(data)[13] == "2021-02-01 00:00"


def test_date_order_is_never_guessed(write):
    path = write(table("date", ["01/02/2021", "02/02/2021"]))
    with pytest.raises(ClimriskError, match=r"line 2: '01/02/2021'.*Set 'date_order'"):
        read_series(path)
    assert stamps_of(read_series(path, date_order="month-first"))[0].startswith("2021-01")
    assert stamps_of(read_series(path, date_format="%d/%m/%Y"))[0] == "2021-02-01 00:00"
    january = write(table("date", ["30/01/2021", "31/01/2021"]))
    assert list(read_series([path, january]).x) == [1, 2, 1, 2]


@pytest.mark.parametrize(
    ("stamps", "message"),
    [
        (["13/01/2021", "14/01/2021", "01/15/2021"], "line 4: '01/15/2021'.*not a day-first date"),
        (["21-01-14", "21-01-15", "21-01-16"], "day-first or year-first"),
        (["2021-02-28", "2021-02-29"], "line 3: '2021-02-29'"),
        (["2021-01-01", "2021-01-02", "2021"], "line 4: '2021'.*not a full date"),
        (["2021-01-01", "2921-01-02"], "outside the years"),
        (["2021-01-01 10:00", "2021-01-01 25:00"], "line 3.*no clock time"),
        (["2021-01-01 10:00 IST", "2021-01-01 11:00 IST"], "set 'timezone'"),
        (["1", "2", "3"], "line 2: '1' under 'time' is not a date"),
    ],
)
def test_wrong_dates(write, stamps, message):
    with pytest.raises(ClimriskError, match=message):
        read_series(write(table("time", stamps)))


def test_midnight_as_24_is_the_next_day_unless_stamps_are_ends(write):
    path = write(table("time", ["2021-01-13 23:00", "2021-01-13 24:00"]))
    with pytest.warns(ClimriskWarning, match="stamps: end"):
        assert stamps_of(read_series(path)) == ["2021-01-13 23:00", "2021-01-14 00:00"]
    assert stamps_of(read_series(path, stamps="end")) == ["2021-01-13 22:00", "2021-01-13 23:00"]


@pytest.mark.parametrize("zone", ["Europe/London", "America/Chicago", "Australia/Sydney"])
@pytest.mark.parametrize("style", ["start", "reversed", "true end", "start plus step"])
def test_a_year_of_local_half_hours(write, zone, style):
    utc = pd.date_range("2021-03-01", "2021-11-10", freq="30min", inclusive="left", tz="UTC")
    step = pd.Timedelta("30min")
    local = (utc + step * int(style == "true end")).tz_convert(zone).tz_localize(None)
    frame = pd.DataFrame(
        {"time": local + step * int(style == "start plus step"), "x": range(len(utc))}
    )
    path = write(frame[:: -1 if style == "reversed" else 1].to_csv(index=False))
    data = read_series(
        path, timezone=zone, stamps=None if style in ("start", "reversed") else "end"
    )
    assert stamps_of(data.isel(time=[0])) == ["2021-03-01 00:00"]
    np.testing.assert_array_equal(data.x, np.arange(0.5, len(utc), 2))


def test_clock_changes_without_their_zone_or_with_a_wrong_one(write):
    autumn = write(table("time", [f"2021-10-31 0{hour}:00" for hour in (0, 1, 1, 2)]))
    with pytest.raises(ClimriskError, match=r"(?s)line 3 has 2 and .*line 4 has 3.*'timezone'"):
        read_series(autumn)
    spring = table("time", [f"2021-03-28 0{hour}:00" for hour in (0, 1, 2)])
    with pytest.raises(ClimriskError, match=r"line 3.*clocks of Europe/London skip"):
        read_series(write(spring), timezone="Europe/London")
    assert list(read_series(write(spring.replace(";2", ";")), timezone="Europe/London").x) == [1, 3]


@pytest.mark.parametrize(
    ("day", "hours", "first"),
    [
        ("2021-11-07", range(1, 26), "2021-11-07 05:00"),
        ("2021-11-07", [1, 2, *range(2, 25)], "2021-11-07 05:00"),
        ("2021-03-14", range(1, 24), "2021-03-14 06:00"),
        ("2021-03-14", [1, 2, *range(4, 25)], "2021-03-14 06:00"),
    ],
)
def test_numbered_hours_on_the_days_of_a_clock_change(write, day, hours, first):
    path = write(table("Date;HE", [f"{day};{hour}" for hour in hours]))
    data = read_series(path, timezone="America/Chicago")
    assert stamps_of(data)[0] == first
    assert list(data.x) == list(range(1, len(hours) + 1))


def test_an_incomplete_hour_is_missing(write):
    clocks = ["00:00", "00:30", "01:00", "03:00", "03:30"]
    data = read_series(write(table("time", [f"2021-01-13 {clock}" for clock in clocks])))
    np.testing.assert_array_equal(data.x, [1.5, np.nan, np.nan, 4.5])


def test_a_table_that_changes_its_step(write):
    times = [
        *pd.date_range("2021-01-13", periods=24, freq="h"),
        *pd.date_range("2021-01-14", periods=96, freq="15min"),
    ]
    data = read_series(write(table("time", times)))
    np.testing.assert_array_equal(data.x, [*range(1, 25), *np.arange(26.5, 120, 4)])


def test_energy_becomes_power_and_rain_adds_up(write):
    text = "time,Load [MWh],rain\n2021-01-13 00:00,500,1\n2021-01-13 00:30,700,2\n"
    data = read_demand(write(text), columns={"precipitation": "rain"})
    assert (data.demand.item(), data.precipitation.item()) == (1200, 3)
    monthly = read_demand(write("month,demand (GWh)\n2021-01,744\n2021-02,672\n"))
    assert list(monthly.demand) == [1000, 1000]
    with pytest.raises(ClimriskError, match="each day's energy"):
        read_demand(write("date,demand (GWh)\n2021-01-01,744\n2021-01-02,672\n"))


def test_a_header_that_contradicts_the_zone(write):
    stamps = ["2021-06-01 00:00", "2021-06-01 01:00"]
    with pytest.warns(ClimriskWarning, match="read as UTC"):
        read_series(write(table("Time (CET/CEST)", stamps)))
    with pytest.raises(ClimriskError, match="is in UTC"):
        read_series(write(table("time_utc", stamps)), timezone="Europe/London")
