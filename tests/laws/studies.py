"""Tiny whole studies. A seed and a set of features give the same one every time."""

import copy
import zlib
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr
from ruamel.yaml import YAML

from tests.laws import tables
from tests.laws.features import draw_features, may_meet

SAMPLES = 400
_ZONES = ["Europe/London", "Europe/Berlin", "America/New_York", "Australia/Sydney"]
# Weeks with a change of the clocks, of the month or of the year, a leap day, and a summer.
_FIRST_DAYS = ["01-10", "02-26", "03-26", "07-28", "10-26", "12-29"]
_STANDARDS = {"lole_days": 1.2, "lole_hours": 8, "eeu_mwh": 900, "eeu_ppm": 6000}
_ONE_IN_SO_MANY_MAY_CLASH = 12


@dataclass(frozen=True)
class Study:
    recipe: dict
    tables: dict
    """Each file that the recipe may name: a DataFrame, or a Dataset for a grid."""
    seed: int = 0
    features: frozenset = frozenset()

    @property
    def is_sound(self):
        """Whether its features may meet, so that it has to run."""
        return may_meet(self.features)

    def copy(self):
        """One whose recipe can be edited, and whose tables can be replaced."""
        return replace(self, recipe=copy.deepcopy(self.recipe), tables=dict(self.tables))

    def write_tables(self, folder):
        named = str(self.recipe)
        for name, table in self.tables.items():
            if f"'{name}'" not in named:
                continue
            if isinstance(table, xr.Dataset):
                table.to_netcdf(folder / name)
            else:
                table.to_csv(folder / name, index=table.index.name is not None)

    def write(self, folder):
        """As files that `climrisk run` takes."""
        folder.mkdir(parents=True, exist_ok=True)
        self.write_tables(folder)
        YAML(typ="rt").dump(self.recipe, folder / "recipe.yaml")
        return folder / "recipe.yaml"


def generate(seed, features=None):
    if features is None:
        may_clash = seed % _ONE_IN_SO_MANY_MAY_CLASH == _ONE_IN_SO_MANY_MAY_CLASH - 1
        features = draw_features(seed, clashing=may_clash)
    return Draft(seed, frozenset(features)).study()


class Draft:
    """Each choice has a random stream of its own, so dropping a feature leaves the rest alone."""

    def __init__(self, seed, features):
        self.seed, self.features, self.tables = seed, features, {}
        self.areas = [""]
        if self.has("areas"):
            self.areas = ["A", "B", "C"] if self.has("third area") else ["A", "B"]
        count = 5 if self.has("seasons interval", "return periods") else 2
        count += len(features & {"years", "fit years"})
        self.seasons = list(range(2011, 2011 + count))
        self.start = self.choose("start", _FIRST_DAYS)
        self.first_days = [pd.Timestamp(f"{season}-{self.start}") for season in self.seasons]
        if self.has("weeks"):
            sunday = pd.offsets.Week(weekday=6)
            self.first_days = [sunday.rollforward(day) for day in self.first_days]
        self.times = tables.hours_around(self.first_days)
        self.temperature = "te"
        if self.has("temperature column") or not (self.has("te options") or self.flip("te")):
            self.temperature = "temperature"

    def has(self, *names):
        return not self.features.isdisjoint(names)

    def random(self, purpose):
        return np.random.default_rng([self.seed, zlib.crc32(purpose.encode())])

    def choose(self, purpose, choices):
        return copy.deepcopy(choices[self.random(purpose).integers(len(choices))])

    def flip(self, purpose):
        return self.choose(purpose, [True, False])

    def file(self, name, table):
        self.tables[name] = table
        return name

    def is_hub(self, area):
        return self.has("hub") and area == self.areas[-1]

    def study(self):
        recipe = {"calendar": self.calendar()}
        if self.has("areas"):
            recipe["areas"] = {name: self.area(name) for name in self.areas}
            recipe["links"] = self.links()
        else:
            recipe |= self.area("")
        if self.has("shared weather"):
            recipe["weather"] = self.weather("A")
        if not recipe.get("weather"):
            recipe.pop("weather", None)
        if self.has("te options"):
            recipe["indices"] = {"te": {"window_hours": 6, "weight": 0.6}}
        recipe["scenarios"] = {"one": self.scenario("one")}
        if self.has("second scenario"):
            recipe["scenarios"]["two"] = self.scenario("two")
        if self.has("climates"):
            recipe["climates"] = self.climates()
        recipe["risk"] = self.risk()
        return Study(recipe, self.tables, self.seed, self.features)

    # Areas.

    def calendar(self):
        last_day = pd.Timestamp(f"2011-{self.start}") + pd.Timedelta(days=6)
        season = {"start": self.start, "end": f"{last_day:%m-%d}"}
        if self.has("weeks"):
            season = {"start": self.start, "weekday": "sunday", "weeks": 1}
        calendar = {"season": season, "peak_hour": 18}
        if self.has("time zone"):
            calendar["timezone"] = self.zone(self.areas[0])
        if self.has("years"):
            calendar["years"] = {"from": self.seasons[1], "to": self.seasons[-1]}
        if holidays := self.holidays(2):
            calendar["holidays"] = holidays
        return calendar

    def holidays(self, day_of_season):
        holidays = []
        if self.has("holidays"):
            day = f"{self.first_days[-1] + pd.Timedelta(days=day_of_season):%m-%d}"
            holidays.append({"start": day, "end": day})
        if self.has("public holidays"):
            holidays.append({"country": "GB", "subdivision": "ENG"})
        return holidays

    def zone(self, area):
        return self.choose(f"zone {area}", _ZONES) if self.has("time zone") else "UTC"

    def area(self, name):
        section = {"fleet": self.fleet(name)}
        if not self.is_hub(name):
            section["demand"] = self.demand(name)
        if not self.has("shared weather") and (weather := self.weather(name)):
            section["weather"] = weather
        if name == "B":
            section["calendar"] = {"timezone": self.zone(name), "peak_hour": 9}
            if holidays := self.holidays(4):
                section["calendar"]["holidays"] = holidays
        elif name == "C":
            section["calendar"] = {"timezone": self.zone(name)}
        return section

    def all_weather(self, area):
        owner = "A" if self.has("shared weather") else area
        return tables.weather_table(self.random(f"weather {owner}"), self.times, self.first_days)

    def weather(self, area):
        """The sources of the series that the study reads."""
        table, sources = self.all_weather(area), []
        reads_temperature = self.has("model", "outage rates", "derating", "conditional wind")
        has_own_temperature = self.has("temperature column") and not self.is_hub(area)
        if self.has("temperature column") and self.has("shared weather"):
            has_own_temperature = True
        wanted = {
            "temperature": reads_temperature and not (has_own_temperature or self.has("ensemble")),
            "onshore": self.has("wind"),
            "offshore": self.has("wind"),
            "solar": self.has("solar"),
            "solar_clear_sky": self.has("clear sky"),
            "river": self.has("reservoir", "run of river"),
            "late_wind": self.has("short series"),
        }
        if self.has("ensemble"):
            grid = tables.ensemble_grid(self.random("ensemble"), table["temperature"])
            places = self.file("places.csv", tables.places_table())
            sources.append({"grid": self.file(f"runs{area}.nc", grid), "population": places})
        if columns := [name for name, is_wanted in wanted.items() if is_wanted]:
            sources.append({"table": self.file(f"weather{area}.csv", table[columns])})
        if self.has("daily wind"):
            daily = tables.daily_wind_table(self.random("daily wind"), self.times)
            sources.append({"table": self.file("daily.csv", daily)})
        return sources

    def demand(self, area):
        random = self.random(f"demand {area}")
        table = tables.demand_table(
            random,
            self.all_weather(area)["temperature"],
            zone=self.zone(area),
            peak_mw=random.uniform(1230, 1400)
            if self.has("sure fleet")
            else random.uniform(850, 1050),
            flagged_days=[self.first_days[-1] + pd.Timedelta(days=3)],
        )
        wanted = {
            "demand": True,
            "temperature": self.has("temperature column"),
            "weekend": self.has("weekday column"),
            "strike": self.has("leave out"),
        }
        table = table[[name for name, is_wanted in wanted.items() if is_wanted]].copy()
        section = {"suspect": "keep"}
        if self.has("daily demand"):
            table = tables.as_daily_peaks(table, self.zone(area))
        if self.has("gigawatts"):
            table["demand"] = (table["demand"] / 1000).round(7)
            section["units"] = {"demand": "GW"}
        # With no weather, the formula's variables are looked for in the table without being named.
        is_found = not self.has("leave out", "shared weather") and not self.weather(area)
        if len(table.columns) > 1 and not (is_found and self.flip(f"columns {area}")):
            section["columns"] = {"time": table.index.name} | {name: name for name in table}
        if self.has("model"):
            section["model"] = self.model()
        if self.has("rescaling"):
            peaks = {season: 1000 + 20 * (season % 3) for season in self.seasons}
            section["rescale"] = {"method": "acs_ratio", "acs_peaks_mw": peaks, "season": 2012}
        return {"table": self.file(f"demand{area}.csv", table)} | section

    def model(self):
        terms = [self.temperature, "I(weekday >= 5)"]
        loses_days = self.has("holidays", "public holidays", "leave out")
        if self.has("weekday column"):
            terms = [self.temperature, "weekend"]
        elif not loses_days and self.flip("weekday"):
            terms = [self.temperature, "C(weekday)"]
        if self.has("season effects"):
            terms.append("C(season)")
        if self.has("interaction"):
            terms.append(f"{self.temperature}:dsn")
        model = {"formula": " + ".join(terms)}
        if self.has("by hour"):
            model["by_hour"] = True
        if self.has("fixed peak"):
            model["peak"] = "peak_hour"
        if self.has("fit years"):
            first = self.seasons[2] if self.has("years") else self.seasons[1]
            model["fit_years"] = {"from": first, "to": self.seasons[-1]}
        if self.has("leave out"):
            model["leave_out"] = ["strike"]
        return model

    def fleet(self, area):
        table = tables.fleet_table(self.random(f"fleet {area}"), self.features)
        if self.is_hub(area):
            table = table.assign(
                **{name: table[name] / 3 for name in table if name.endswith("_mw")}
            )
        if self.flip("repair times"):
            table["mttr_h"] = [3, 5, 4, 6]
        section = {}
        if self.has("gigawatts") and not self.has("ratings", "third state"):
            table["capacity_mw"] /= 1000
            section["units"] = {"capacity_mw": "GW"}
        if self.has("ratings"):
            section["summer_months"] = [3, 7, 10, 12]
        has_index = not (self.is_hub(area) and self.has("temperature column"))
        if self.has("outage rates") and has_index:
            rates = {"table": self.file("rates.csv", tables.rates_table())}
            section["outage_rates"] = rates | {"index": self.temperature}
            if self.flip("fixed"):
                section["outage_rates"]["fixed"] = ["coal"]
        if self.has("derating") and has_index:
            derating = {"table": self.file("derating.csv", tables.derating_table())}
            section["derating"] = derating | {"index": self.temperature}
        if self.has("planned outages"):
            first_day = pd.Timestamp(f"2011-{self.start}") - pd.Timedelta(days=1)
            if self.has("weeks"):
                first_day += pd.Timedelta(days=5)
            planned = tables.planned_table(first_day)
            section["planned_outages"] = {"table": self.file("planned.csv", planned)}
        return {"table": self.file(f"fleet{area}.csv", table)} | section

    def links(self):
        links = {"ab": {"from": "A", "to": "B", "capacity_mw": 90, "reverse_mw": 140}}
        if self.has("third area"):
            shape = self.choose("network", ["line", "triangle", "triangle", "island"])
            if shape != "island":
                links["cb"] = {"from": "C", "to": "B", "capacity_mw": 120, "reverse_mw": 70}
            if shape == "triangle":
                links["ca"] = {"from": "C", "to": "A", "capacity_mw": 60, "reverse_mw": 60}
        if self.has("poles"):
            for link in links.values():
                link |= {"count": 1, "availability": 1, "mttr_h": 4}
            links["ab"] |= {"count": 2, "availability": 0.8}
        if not self.has("table of links"):
            return links
        table = pd.DataFrame([{"name": name} | link for name, link in links.items()])
        return {"table": self.file("links.csv", table)}

    # Cases.

    def scenario(self, label):
        settings = {name: self.settings(label, name) for name in self.areas}
        scenario = {"areas": settings} if self.has("areas") else settings[""]
        if self.has("changed links"):
            new = {"from": self.areas[-1], "to": "A", "capacity_mw": 40, "reverse_mw": 25}
            new |= {"count": 2, "availability": 0.9, "mttr_h": 3}
            changes = [{"ab": {"capacity_mw": 200}}, {"ab": {"count": 0}}, {"new": new}]
            scenario["links"] = self.choose(f"links {label}", changes)
        if self.has("sweep") and label == "one":
            sweep = self.sweep(settings[self.areas[0]])
            scenario["sweep"] = {"areas": {"A": sweep}} if self.has("areas") else sweep
        return scenario

    def sweep(self, settings):
        sweeps = [{"firm_mw": [0, 45]}, {"retire": {"u3": [0, 1]}}]
        if "retire" in settings:
            sweeps = [{"retire": {"gas": [0, 1]}}]
        elif "storage" in settings:
            name = next(iter(settings["storage"]))
            sweeps.append({"storage": {name: {"power_mw": [30, 80]}}})
        return self.choose("sweep", sweeps)

    def settings(self, label, area):
        """The first scenario's first area has every feature. The others have about half."""
        place = f"{label} {area}"

        def has(name):
            is_main = label == "one" and area == self.areas[0]
            return self.has(name) and (is_main or self.flip(f"{name} {place}"))

        def size(name, least, most):
            return int(self.random(f"{name} {place}").integers(least, most))

        settings, renewables, storage = {}, {}, {}
        if has("wind"):
            renewables |= {"onshore": size("onshore", 50, 200), "offshore": size("offshore", 1, 99)}
        elif self.has("independent wind", "conditional wind"):
            renewables |= {"onshore": 0, "offshore": 0}
        if has("solar"):
            renewables["solar"] = size("solar", 100, 400)
        is_last = label != "one" or not self.has("second scenario")
        if self.has("daily wind") and is_last:
            renewables["daily_wind"] = 100
        if self.has("short series") and is_last:
            renewables["late_wind"] = 80
        if renewables:
            settings["renewables_mw"] = renewables
        if has("firm and reserve"):
            settings |= {"firm_mw": size("firm", 0, 90), "reserve_mw": size("reserve", 0, 60)}
        if has("retirements"):
            settings["retire"] = self.choose(f"retire {place}", [["u4"], {"coal": 1}, {"u4": None}])
        if has("added units"):
            unit = {"capacity_mw": 75, "count": size("count", 1, 3), "technology": "gas"}
            unit |= self.choose(
                f"unit {place}", [{"availability": 0.9}, {"forced_outage_rate": 0.2}]
            )
            settings["add_units"] = {f"new {label}": unit | {"mttr_h": 4}}
        if has("battery"):
            battery = {"power_mw": size("power", 40, 120), "energy_mwh": size("energy", 60, 300)}
            storage["battery"] = battery | {"efficiency": 0.85}
        if has("fallible store"):
            pumps = {"power_mw": 60, "energy_mwh": 400, "charge_mw": 40, "initial_share": 0.5}
            storage[f"pumps {label}"] = pumps | {"availability": 0.8, "mttr_h": 5}
        if has("reservoir"):
            lake = {"power_mw": 70, "energy_mwh": size("lake", 200, 4000), "charge_mw": 0}
            storage["lake"] = lake | {"inflow": "river", "inflow_scale": 0.3, "initial_share": 0.6}
        if has("run of river"):
            storage["weir"] = {"power_mw": 40, "energy_mwh": 0, "charge_mw": 0, "inflow": "river"}
        if storage:
            settings["storage"] = storage
        if has("demand response"):
            settings["demand_response"] = {"contracts": {"power_mw": 50, "energy_mwh_per_day": 120}}
        if self.is_hub(area):
            return settings
        if has("level"):
            settings["level_mw"] = size("level", -60, 120)
        if has("residual spread"):
            settings["residual_sd_mw"] = size("spread", 10, 60)
        slope = -30
        if self.has("by hour") and self.flip("slopes"):
            slope = [-20 - hour for hour in range(24)]
        if has("pivot"):
            settings |= {"coefficients": {self.temperature: slope}, "pivot": {self.temperature: 5}}
        if has("new slope"):
            settings |= {"coefficients": {self.temperature: slope}, "level_mw": 70}
        return settings

    def climates(self):
        changes = [
            {"temperature_change": 1.5},
            {"temperature_change": {"jan": 2, "mar": -1, "oct": 3, "other": 0.5}},
            {"sweep": {"temperature_change": [-1]}},
        ]
        changed = self.choose("climate", changes)
        if self.has("projection"):
            projection = {
                "grid": self.file("projection.nc", tables.projection_grid(self.random("model"))),
                "population": self.file("places.csv", tables.places_table()),
                "baseline": {"from": 2011, "to": 2012},
                "future": {"from": 2013, "to": 2014},
            }
            held = ["wind", "solar"]
            if self.has("reservoir", "run of river"):
                held.append("river")
            changed |= {"projection": projection, "hold": held}
        climates = [{"now": {}, "later": changed}, {"later": changed, "now": {}}]
        return self.choose("climates", climates)

    # Questions.

    def risk(self):
        risk = {}
        if self.has("simulation", "simulation beside"):
            risk["sequential"] = {"samples": SAMPLES, "seed": self.seed, "mttr_h": 4}
        is_the_default = self.has("third area", "demand response", "reservoir")
        if self.has("simulation") and not (is_the_default and self.flip("engine")):
            risk["engine"] = "simulation"
        if self.has("share"):
            risk["sharing"] = "share"
        if self.has("peak hour risk"):
            risk["daily_risk"] = "peak_hour"
        if kinds := sorted(self.features & {"stochastic", "moving"}):
            risk["residuals"] = self.choose("residuals", [kinds, ["empirical", *kinds]])
        if self.has("weekday shifts"):
            risk["weekday_shifts"] = self.choose("weekdays", [[2], [-3], {"from": 0, "to": 1}])
        if self.has("weather shifts"):
            risk["weather_shift_days"] = self.choose("shifts", [[2], [-1], {"from": -1, "to": 0}])
        if self.has("shifted profile"):
            risk["profile"] = "shifted_weekday"
        if self.has("load uncertainty"):
            risk["load_uncertainty"] = 0.04
        if self.has("normalised"):
            risk["normalised_eeu"] = True
        if self.has("independent wind", "conditional wind"):
            risk["wind_model"] = self.wind_model()
        if self.has("calibration"):
            risk["calibrate"] = self.standard("calibrate")
            if self.has("areas"):
                risk["calibrate"]["connected"] = self.flip("connected")
        if self.has("capacity to secure"):
            risk["capacity_to_secure"] = self.standard("secure")
        if self.has("capacity value"):
            risk["capacity_value"] = self.capacity_value()
        if self.has("derating factors"):
            store = {"durations_h": [2], "power_mw": 20, "efficiency": 0.9}
            risk["derating_factors"] = self.standard("derating") | store
        if self.has("seasons interval", "demand interval", "wind interval"):
            risk["bootstrap"] = self.bootstrap()
        if self.has("return periods"):
            risk["return_periods"] = {"spell_days": [1, 2], "periods": [2, 5]}
        return risk

    def metric(self, purpose):
        if self.has("daily demand", "daily wind"):
            return "lole_days"
        return self.choose(f"metric {purpose}", list(_STANDARDS))

    def standard(self, purpose):
        metric = self.metric(purpose)
        if self.has("areas") and self.choose(f"areas {purpose}", [True, True, False]):
            return {metric: {"A": _STANDARDS[metric]}}
        return {metric: _STANDARDS[metric]}

    def capacity_value(self):
        groups = {
            "onshore": not self.has("added units", "clear sky"),
            "solar": self.has("solar"),
            "new one": self.has("added units"),
            "battery": self.has("battery") and self.has("simulation"),
            "contracts": self.has("demand response"),
        }
        names = [name for name, is_there in groups.items() if is_there]
        return {"series": [self.choose("valued", names)], "metrics": [self.metric("value")]}

    def wind_model(self):
        years = {"from": self.seasons[0], "to": self.seasons[-1]}
        model = {"kind": "independent", "series": ["onshore", "offshore"], "fit_years": years}
        if self.has("conditional wind"):
            # A week cannot pin Fourier terms down beyond its ends, which shifts reach.
            harmonics = 0 if self.has("weather shifts") else self.choose("harmonics", [0, 1])
            model |= {"kind": "conditional", "harmonics": harmonics, "clip": 0.05}
            model["te_degree"] = self.choose("degree", [1, 2])
            if self.flip("traces"):
                model |= {"traces": 5, "seed": 1}
        return model

    def bootstrap(self):
        drawn = {
            "seasons": self.has("seasons interval"),
            "demand_fit": self.has("demand interval"),
            "wind_fit": self.has("wind interval"),
        }
        sources = [name for name, is_drawn in drawn.items() if is_drawn]
        replicates = 40 if sources == ["seasons"] else 4
        bootstrap = {"sources": sources, "replicates": replicates, "seed": self.seed}
        if self.has("wind interval"):
            bootstrap["wind_block_hours"] = 48
        if self.has("percentiles"):
            bootstrap["interval"] = "percentile"
        if self.has("percentiles") and self.has("demand interval"):
            bootstrap["demand_block_days"] = 2
        return bootstrap
