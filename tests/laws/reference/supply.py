"""What an area's units and renewables can give in an hour. See docs/resources.md.

A distribution is a mapping from MW to probability.
"""

import math
from collections import defaultdict
from datetime import datetime
from functools import cache

import numpy as np

from tests.laws.reference.area import DAY, HOUR, retirements
from tests.laws.reference.demand import years_in
from tests.laws.reference.weather import MW_IN


def convolved(first, second):
    total = defaultdict(float)
    for mw, chance in first.items():
        for more_mw, its_chance in second.items():
            if chance * its_chance > 0:
                total[mw + more_mw] += chance * its_chance
    return total


class Fleet:
    def __init__(self, area, weather):
        self.area, self.weather = area, weather
        self.section = area.fleet or {}
        self.units = []
        if area.fleet:
            self.units = area.tables[self.section["table"]].to_dict("records")
        for unit in self.units:
            unit["capacity_mw"] *= MW_IN[self.section.get("units", {}).get("capacity_mw", "MW")]
        listed = list(self.units)
        for name, count in retirements(area.scenario).items():
            named = [unit for unit in listed if name in (unit["name"], unit["technology"])]
            going = named if count is None else named[:count]
            self.units = [unit for unit in self.units if unit not in going]
        for name, unit in area.scenario.get("add_units", {}).items():
            self.units += [unit | {"name": name} for _ in range(unit.get("count", 1))]

    def distribution(self, hour, weather_hour):
        total = {0.0: 1.0}
        for unit in self.units:
            full_mw = self.size(unit, self.area.local(hour))
            full_mw *= self.curve("derating", unit, weather_hour, otherwise=1)
            partly = unit.get("derated_probability", 0)
            own_rate = unit.get("forced_outage_rate")
            if own_rate is None:
                own_rate = 1 - unit["availability"] - partly
            out = self.curve("outage_rates", unit, weather_hour, otherwise=own_rate)
            states = defaultdict(float)
            states[full_mw] += 1 - out - partly
            states[0.0] += out
            if partly:
                states[full_mw * unit["derated_mw"] / unit["capacity_mw"]] += partly
            total = convolved(total, states)
        return total

    def size(self, unit, local):
        size = unit["capacity_mw"]
        if "summer_mw" in unit:
            is_summer = local.month in self.section["summer_months"]
            size = unit["summer_mw"] if is_summer else unit["winter_mw"]
        if "planned_outages" in self.section:
            planned = self.area.tables[self.section["planned_outages"]["table"]]
            for outage in planned.to_dict("records"):
                is_during = outage["start"] <= f"{local:%m-%d}" <= outage["end"]
                if outage["name"] == unit["name"] and is_during:
                    is_whole = math.isnan(outage["capacity_mw"])
                    size = 0 if is_whole else max(size - outage["capacity_mw"], 0)
        return size

    def curve(self, key, unit, weather_hour, *, otherwise):
        if key not in self.section:
            return otherwise
        section = self.section[key]
        table = self.area.tables[section["table"]]
        technology = unit.get("technology")
        if technology not in table or technology in section.get("fixed", []):
            return otherwise
        index = self.weather.value(section["index"], weather_hour)
        return np.interp(index, table["temperature"], table[technology])


class Renewables:
    def __init__(self, area, weather):
        self.area, self.weather = area, weather
        installed = area.scenario.get("renewables_mw", {})
        installed = {name: mw for name, mw in installed.items() if mw > 0}
        self.is_hourly = not any(name in weather.daily for name in installed)
        self.options = area.risk.get("wind_model", {})
        modelled = self.options.get("series", [])
        self.modelled_mw = {name: mw for name, mw in installed.items() if name in modelled}
        self.observed_mw = {name: mw for name, mw in installed.items() if name not in modelled}
        self.wind_fit, self.fitted_hours = cache(self.wind_fit), cache(self.fitted_hours)

    def output(self, hour, weather_hour):
        """The MW of the series that are not modelled."""
        total = 0.0
        for name, mw in self.observed_mw.items():
            factor = self.weather.value(name, weather_hour)
            sky = f"{name}_clear_sky"
            if sky in self.weather.hourly and factor > 0:
                clearness = factor / self.weather.value(sky, weather_hour)
                factor = clearness * self.weather.value(sky, hour)
            total += mw * factor
        return total

    # The wind model. See docs/uncertainty.md.

    def wind_outputs(self, weather_hour):
        """Each of the equally likely MW of the modelled wind."""
        wind_mw = sum(self.modelled_mw.values())
        if not wind_mw:
            return np.zeros(1)
        if self.options["kind"] == "independent":
            return wind_mw * np.array([self.wind_factor(hour) for hour, _ in self.fitted_hours()])
        coefficients, residuals = self.wind_fit()
        logit = self.wind_columns(weather_hour, self.area.case.season) @ coefficients
        return wind_mw / (1 + np.exp(-(logit + residuals)))

    def wind_factor(self, hour):
        output = sum(mw * self.weather.value(name, hour) for name, mw in self.modelled_mw.items())
        return output / sum(self.modelled_mw.values())

    def fitted_seasons(self):
        return years_in(self.options["fit_years"])

    def fitted_hours(self):
        return [
            (hour, season)
            for season in self.fitted_seasons()
            for day in self.area.days(season)
            for hour in self.area.hours(day)
        ]

    def wind_columns(self, hour, season):
        te = self.weather.value("te", hour, observed=True)
        row = [te**power for power in range(1, self.options.get("te_degree", 1) + 1)]
        row += [float(hour.hour == each) for each in range(1, 24)]
        row += [float(season == each) for each in self.fitted_seasons()]
        angle = 2 * math.pi * ((hour - datetime(2000, 1, 1)) / HOUR) / 8766
        for harmonic in range(1, self.options["harmonics"] + 1):
            row += [math.sin(harmonic * angle), math.cos(harmonic * angle)]
        return np.array(row)

    def wind_fit(self):
        clip = self.options.get("clip", 0.001)
        design = np.array([self.wind_columns(*each) for each in self.fitted_hours()])
        factors = np.array([self.wind_factor(hour) for hour, _ in self.fitted_hours()])
        factors = factors.clip(clip, 1 - clip)
        logits = np.log(factors / (1 - factors))
        coefficients = np.linalg.lstsq(design, logits)[0]
        return coefficients, logits - design @ coefficients


def link_limits(links):
    """The distribution of the MW that can flow: each state maps (from, to) to a limit."""
    states = [({}, 1.0)]
    for link in links:
        count, up = link.get("count", 1), link.get("availability", 1)
        there, back = (link["from"], link["to"]), (link["to"], link["from"])
        before, states = states, []
        for limits, chance in before:
            for poles in range(count + 1):
                odds = math.comb(count, poles) * up**poles * (1 - up) ** (count - poles)
                more = defaultdict(float, limits)
                more[there] += poles * link["capacity_mw"]
                more[back] += poles * link.get("reverse_mw", link["capacity_mw"])
                if odds > 0:
                    states.append((more, chance * odds))
    return states


def shifted(area, hour):
    """The hour whose weather this one takes."""
    return hour + area.case.weather_shift * DAY
