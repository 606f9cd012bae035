"""An area's series: as observed, and in the case's climate. See docs/climates.md."""

import math
from functools import cache

from tests.laws.reference.area import DAY, HOUR

MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
MW_IN = {"MW": 1, "GW": 1000}


class Weather:
    """The columns of an area's tables, those of its demand too. What they lack is NaN."""

    def __init__(self, area):
        self.area = area
        self.hourly, self.daily = {}, {}
        for source in area.weather:
            if "grid" in source:
                self.read_member(area.tables[source["grid"]])
            else:
                self.read_table(source)
        if area.demand:
            self.read_table(area.demand)
        self.te = cache(self.te)
        self.warming = cache(self.warming)

    def read_table(self, source):
        table = self.area.tables[source["table"]]
        for name in table:
            column = table[name].dropna()
            column = column * MW_IN[source.get("units", {}).get(name, "MW")]
            if table.index.name == "date":
                self.daily[name] = dict(zip(column.index.date, column, strict=True))
            else:
                self.hourly[name] = dict(zip(column.index.to_pydatetime(), column, strict=True))

    def read_member(self, grid):
        """Every cell of a generated grid is alike, so any weights give the first."""
        run = grid["tas"].sel(realization=int(self.area.case.member))
        column = run.isel(lat=0, lon=0).to_series().dropna()
        self.hourly["temperature"] = dict(zip(column.index.to_pydatetime(), column, strict=True))

    def value(self, name, hour, *, observed=False):
        """A daily series serves every hour of its day."""
        if name == "te":
            return self.te(hour, observed)
        if name in self.daily:
            value = self.daily[name].get(self.area.local(hour).date(), math.nan)
        else:
            value = self.hourly[name].get(hour, math.nan)
        if name == "temperature" and not observed:
            value += self.warming(self.month_of_step(hour))
        return value

    def month_of_step(self, hour):
        """The UTC month, or the date's for a column of the demand table that is read once a day."""
        demand, fleet = self.area.demand or {}, self.area.fleet or {}
        is_column = bool(demand) and "temperature" in self.area.tables[demand["table"]]
        is_read_by_hour = demand.get("model", {}).get("by_hour") or {"outage_rates", "derating"} & {
            *fleet
        }
        if "temperature" in self.daily or (is_column and not is_read_by_hour):
            return self.area.local(hour).month
        return hour.month

    def te(self, hour, observed):
        """Effective temperature. It starts afresh at the first TO after a gap."""
        options = self.area.indices.get("te", {})
        weight = options.get("weight", 0.5)
        window = [hour - back * HOUR for back in range(options.get("window_hours", 4))]
        temperatures = [self.value("temperature", each, observed=observed) for each in window]
        to = sum(temperatures) / len(temperatures)
        if math.isnan(to):
            return math.nan
        yesterday = self.te(hour - DAY, observed)
        if math.isnan(yesterday):
            return to
        return weight * to + (1 - weight) * yesterday

    def warming(self, month):
        """The stated change of a UTC month, and a projection's future mean less its baseline's."""
        climate = self.area.climate
        change = climate.get("temperature_change", 0)
        if isinstance(change, dict):
            change = change.get(MONTHS[month - 1], change["other"])
        if "projection" not in climate:
            return change
        projection = climate["projection"]
        grid = self.area.tables[projection["grid"]]
        run = grid["tas"].sel(realization=int(self.area.case.member))
        run = run.isel(lat=0, lon=0).to_series()
        run = run[run.index.month == month]

        def mean_of(years):
            return run.loc[str(years["from"]) : str(years["to"])].mean()

        return change + mean_of(projection["future"]) - mean_of(projection["baseline"])
