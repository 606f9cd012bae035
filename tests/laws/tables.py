"""The tables and grids of a generated study: a week of each season, for a handful of units."""

import numpy as np
import pandas as pd
import xarray as xr

MARGIN_BEFORE, MARGIN_AFTER = pd.Timedelta(days=5), pd.Timedelta(days=4)
WEEK = pd.Timedelta(days=7)


def hours_around(first_days):
    blocks = [
        pd.date_range(day - MARGIN_BEFORE, day + WEEK + MARGIN_AFTER, freq="h", inclusive="left")
        for day in first_days
    ]
    return blocks[0].append(blocks[1:]).rename("time")


def spells(random, times, *, hours):
    """Standard normal noise that lasts about this long."""
    noise = pd.Series(random.standard_normal(len(times) + 200)).ewm(halflife=hours).mean()
    noise = noise.tail(len(times)).to_numpy()
    return (noise - noise.mean()) / noise.std()


def weather_table(random, times, first_days):
    cold = spells(random, times, hours=20)
    daylight = np.sin((times.hour.to_numpy() - 6) * np.pi / 12).clip(min=0).round(6)
    table = pd.DataFrame(index=times)
    table["temperature"] = 3 - 3 * cold + 3 * daylight
    for name in ("onshore", "offshore"):
        logit = -0.5 - 0.4 * cold + spells(random, times, hours=8)
        table[name] = 1 / (1 + np.exp(-logit))
    # The sun climbs from day to day, so that a shift can tell the sky from the clouds.
    table["solar_clear_sky"] = daylight * (0.6 + 0.01 * times.day.to_numpy())
    clearness = 1 / (1 + np.exp(-spells(random, times, hours=10)))
    table["solar"] = table["solar_clear_sky"] * (0.1 + 0.9 * clearness)
    table["river"] = 30 * np.exp(0.6 * spells(random, times, hours=30))
    is_first_season = times < first_days[0] + WEEK + MARGIN_AFTER
    table["late_wind"] = table["offshore"].mask(is_first_season)
    return table.round(6)


def daily_wind_table(random, times):
    dates = times.normalize().unique().rename("date")
    return pd.DataFrame({"daily_wind": random.uniform(0.05, 0.8, len(dates)).round(3)}, dates)


def demand_table(random, temperature, *, zone, peak_mw, flagged_days):
    """Two humps a day. Either may be the higher, so that areas are tight at different hours."""
    times = temperature.index
    local = times.tz_localize("UTC").tz_convert(zone).tz_localize(None)
    clock = local.hour.to_numpy()
    morning, evening = random.uniform(0.15, 0.3, 2)
    shape = 0.7 + morning * np.exp(-((clock - 9) ** 2) / 10)
    shape += evening * np.exp(-((clock - 18) ** 2) / 10)
    is_weekend = local.day_of_week.to_numpy() >= 5
    is_flagged = local.normalize().isin(flagged_days)
    share = shape / shape.max() - 0.012 * (temperature.to_numpy() - 3)
    share -= np.where(is_weekend, 0.04 * shape, 0) + np.where(is_flagged, 0.06, 0)
    share += 0.02 * spells(random, times, hours=random.choice([3, 40]))
    share += 0.004 * random.standard_normal(len(times))
    columns = {
        "demand": (peak_mw * share).round(4),
        "temperature": temperature,
        "weekend": is_weekend.astype(int),
        "strike": is_flagged.astype(int),
    }
    return pd.DataFrame(columns, times)


def as_daily_peaks(table, zone):
    local = table.index.tz_localize("UTC").tz_convert(zone).tz_localize(None)
    days = table.groupby(local.normalize().rename("date"))
    return days.max()[days.size() >= 23]


def fleet_table(random, features):
    sizes = [450, 300, 300, random.choice([150, 225])]
    table = pd.DataFrame({"name": ["u1", "u2", "u3", "u4"], "capacity_mw": sizes})
    table["technology"] = ["gas", "coal", "gas", "coal"]
    table["availability"] = random.choice([0.85, 0.9, 0.95], len(table))
    if "sure fleet" in features:
        table["availability"] = 1.0
    if "third state" in features:
        table["derated_mw"] = [300, 0, 0, 0]
        table["derated_probability"] = [0.1, 0, 0, 0]
        table["availability"] -= table["derated_probability"]
    if "ratings" in features:
        table["winter_mw"] = table["capacity_mw"]
        table["summer_mw"] = table["capacity_mw"] - [75, 0, 75, 0]
    return table.round(6)


def rates_table():
    rates = {"temperature": [-3, 4, 12], "gas": [0.2, 0.1, 0.08], "coal": [0.15, 0.1, 0.1]}
    return pd.DataFrame(rates)


def derating_table():
    return pd.DataFrame({"temperature": [0, 8], "gas": [1, 0.99]})


def planned_table(first_day):
    days = [f"{first_day + pd.Timedelta(days=number):%m-%d}" for number in (1, 2, 3)]
    first, second, third = days
    rows = [("u4", first, first, np.nan), ("u1", second, third, 150)]
    return pd.DataFrame(rows, columns=["name", "start", "end", "capacity_mw"])


def places_table():
    return pd.DataFrame({"lat": [50], "lon": [0], "population": [1000]})


def temperature_grid(times, runs):
    """Four alike cells, with a `realization` for each run."""
    cells = np.array(runs)[..., np.newaxis, np.newaxis] + np.zeros((2, 2))
    coords = {"realization": 1 + np.arange(len(runs)), "time": times}
    coords |= {"lat": [50.0, 51.0], "lon": [0.0, 1.0]}
    return xr.Dataset({"tas": (list(coords), cells, {"units": "degC"})}, coords)


def ensemble_grid(random, temperature):
    """The observed temperature, and a member with a slow error, so that its residuals last."""
    error = 2 * spells(random, temperature.index, hours=100)
    return temperature_grid(temperature.index, [temperature, (temperature + error).round(3)])


def projection_grid(random):
    months = pd.date_range("2011-01", "2014-12", freq="MS")
    runs = [
        5 + rise * (months.year.to_numpy() - 2011) + random.normal(0, 0.3, len(months))
        for rise in (0.3, 0.8)
    ]
    return temperature_grid(months, np.round(runs, 3))
