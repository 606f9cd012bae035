"""From each hour's demand and supply to a season's risk, without storage. See docs/areas.md."""

import itertools
import math
from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from scipy.special import ndtr

from tests.laws.reference.area import DAY, areas_of, links_of
from tests.laws.reference.demand import demand_of, residual_correlation
from tests.laws.reference.supply import Fleet, Renewables, link_limits, shifted
from tests.laws.reference.weather import Weather

LOAD_STEPS = {-3: 0.006, -2: 0.061, -1: 0.242, 0: 0.382, 1: 0.242, 2: 0.061, 3: 0.006}
TIE_MW = 1e-6
# States are enumerated. Only correlated normal residuals cannot be, and are drawn.
DRAWS = 4000


@dataclass
class Moment:
    """An area in one hour."""

    hour: datetime
    demand_mw: float
    spread_mw: float
    sure_mw: float
    """Renewable output and firm capacity, less reserve."""
    capacity_mw: np.ndarray
    chance: np.ndarray
    """Of each capacity, with any modelled wind."""
    is_in_season: bool = True
    """False while the area only repeats its nearest day, when its shortfalls do not count."""

    @property
    def is_known(self):
        return math.isfinite(self.demand_mw + self.sure_mw + self.chance @ self.capacity_mw)


class PowerArea:
    def __init__(self, area):
        self.area, self.weather = area, Weather(area)
        self.demand = demand_of(area, self.weather)
        self.fleet = Fleet(area, self.weather)
        self.renewables = Renewables(area, self.weather)
        self.is_hourly = self.demand.is_hourly and self.renewables.is_hourly
        self.days = area.days(area.case.season)
        self.hours = [hour for day in self.days for hour in area.hours(day)]

    def own_hour(self, hour):
        """While only its neighbours are in season, an area repeats its nearest day."""
        if hour < self.hours[0]:
            return hour + DAY
        if hour > self.hours[-1]:
            return hour - DAY
        return hour

    def in_hour(self, hour):
        own = self.own_hour(hour)
        moment = self.moment(self.demand.in_hour(own), own, shifted(self.area, own))
        moment.is_in_season = own == hour
        return moment

    def at_peak(self, day):
        hour, weather_hour = self.area.peak_time(day), self.area.peak_time(shifted(self.area, day))
        return self.moment(self.demand.at_peak(day), hour, weather_hour)

    def moment(self, demand_mw, hour, weather_hour):
        scenario = self.area.scenario
        sure_mw = self.renewables.output(hour, weather_hour)
        sure_mw += scenario.get("firm_mw", 0) - scenario.get("reserve_mw", 0)
        fleet = self.fleet.distribution(hour, weather_hour)
        winds = self.renewables.wind_outputs(weather_hour)
        capacity_mw = np.add.outer(list(fleet), winds).ravel()
        chance = np.repeat(list(fleet.values()), len(winds)) / len(winds)
        return Moment(hour, demand_mw, self.demand.spread(hour), sure_mw, capacity_mw, chance)


def shared_hours(areas):
    return sorted({hour for area in areas for hour in area.hours})


def season_risk(recipe, tables, case, *, extra_load_mw=0.0):
    """{(metric, area): value}, where the area "system" is all together. None if data lack.

    `extra_load_mw` in every area shows how far the risk moves within a table's resolution.
    """
    areas = [PowerArea(area) for area in areas_of(recipe, tables, case)]
    is_hourly = all(area.is_hourly for area in areas)
    peaks = {}
    if not is_hourly or recipe["risk"].get("daily_risk") == "peak_hour":
        peaks = {day: [area.at_peak(day) for area in areas] for day in areas[0].days}
    hours = {}
    if is_hourly:
        hours = {hour: [area.in_hour(hour) for area in areas] for hour in shared_hours(areas)}
    for moments in (*peaks.values(), *hours.values()):
        if not all(moment.is_known for moment in moments):
            return None
    network = Network(areas, links_of(recipe, tables, case), recipe["risk"].get("sharing", "veto"))
    uncertainty = recipe["risk"].get("load_uncertainty", 0)
    risk = defaultdict(float)
    for step, weight in (LOAD_STEPS if uncertainty else {0: 1}).items():
        load = 1 + step * uncertainty, extra_load_mw
        by_peak = {day: network.risk(moments, *load) for day, moments in peaks.items()}
        by_hour = {hour: network.risk(moments, *load) for hour, moments in hours.items()}
        for name, days in days_counted(areas, list(hours)).items():
            for day, its_hours in days.items():
                chances = [by_hour[hour][name][0] for hour in its_hours]
                worst = by_peak[day][name][0] if peaks else max(chances)
                risk["lole_days", name] += weight * worst
                for hour in its_hours:
                    chance, unserved_mw = by_hour[hour][name]
                    risk["lole_hours", name] += weight * chance
                    risk["eeu_mwh", name] += weight * unserved_mw
    if is_hourly:
        risk |= parts_per_million(areas, risk)
    return dict(risk)


def days_counted(areas, hours):
    """The hours of each local day. The system has the first area's, stretched to every hour."""
    counted = {}
    for each in areas:
        counted[each.area.name] = {day: each.area.hours(day) if hours else [] for day in each.days}
    first = areas[0]
    if first.area.name:
        counted["system"] = {day: [] for day in first.days}
        for hour in hours:
            day = first.area.local(hour).date()
            counted["system"][min(max(day, first.days[0]), first.days[-1])].append(hour)
    return counted


def parts_per_million(areas, risk):
    energy = {each.area.name: sum(map(each.demand.in_hour, each.hours)) for each in areas}
    if areas[0].area.name:
        energy["system"] = sum(energy.values())
    return {
        ("eeu_ppm", name): 1e6 * risk["eeu_mwh", name] / mwh if mwh > 0 else math.nan
        for name, mwh in energy.items()
    }


class Network:
    def __init__(self, areas, links, sharing):
        self.areas, self.sharing = areas, sharing
        self.names = [each.area.name for each in areas]
        self.link_states = link_limits(links)
        self.random = np.random.default_rng(0)

    def risk(self, moments, load_factor, extra_load_mw):
        """For each area and the system: the chance of a shortfall, and the mean MW unserved."""
        net = [load_factor * each.demand_mw - each.sure_mw + extra_load_mw for each in moments]
        if len(moments) == 1:
            alone = risk_alone(net[0], moments[0])
            return {self.names[0]: alone, "system": alone}
        if any(each.spread_mw for each in moments):
            capacity, link_state, chance = self.drawn_states(moments)
        else:
            capacity, link_state, chance = self.every_state(moments)
        deficit = {name: net[at] - capacity[at] for at, name in enumerate(self.names)}
        limits = {
            pair: np.array([state.get(pair, 0) for state, _ in self.link_states])[link_state]
            for pair in itertools.permutations(self.names, 2)
        }
        weight = {}
        for name, moment in zip(self.names, moments, strict=True):
            weight[name] = deficit[name].clip(min=0)
            if self.sharing == "share" and moment.demand_mw > 0:
                weight[name] = np.full(len(chance), moment.demand_mw)
        unserved = split_shortfall(deficit, limits, weight)
        risk = {name: (chance @ (mw > TIE_MW), chance @ mw) for name, mw in unserved.items()}
        total = sum(
            unserved[name]
            for name, moment in zip(self.names, moments, strict=True)
            if moment.is_in_season
        )
        return risk | {"system": (chance @ (total > TIE_MW), chance @ total)}

    def every_state(self, moments):
        chances = [each.chance for each in moments]
        chances.append(np.array([chance for _, chance in self.link_states]))
        states = np.indices([len(each) for each in chances]).reshape(len(chances), -1)
        chance = math.prod(each[state] for each, state in zip(chances, states, strict=True))
        *of_areas, link_state = states
        capacity = [each.capacity_mw[state] for each, state in zip(moments, of_areas, strict=True)]
        return capacity, link_state, chance

    def drawn_states(self, moments):
        """A stochastic residual counts here as capacity lost."""
        correlation = np.eye(len(moments))
        for one, other in itertools.permutations(range(len(moments)), 2):
            correlation[one, other] = residual_correlation(
                self.areas[one].demand,
                moments[one].hour,
                self.areas[other].demand,
                moments[other].hour,
            )
        zeros = np.zeros(len(moments))
        normals = self.random.multivariate_normal(zeros, correlation, DRAWS, check_valid="ignore")
        capacity = [
            self.random.choice(each.capacity_mw, DRAWS, p=each.chance) - each.spread_mw * normal
            for each, normal in zip(moments, normals.T, strict=True)
        ]
        link_chances = [chance for _, chance in self.link_states]
        link_state = self.random.choice(len(link_chances), DRAWS, p=link_chances)
        return capacity, link_state, np.full(DRAWS, 1 / DRAWS)


def risk_alone(net_mw, moment):
    deficit = net_mw - moment.capacity_mw
    if moment.spread_mw == 0:
        return moment.chance @ (deficit > TIE_MW), moment.chance @ deficit.clip(min=0)
    z = deficit / moment.spread_mw
    density = np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
    unserved = deficit * ndtr(z) + moment.spread_mw * density
    return moment.chance @ ndtr(z), moment.chance @ unserved


def split_shortfall(deficit, limits, weight):
    """Each area's MW unserved: the least in all, and with the least Σ shortfall² / weight.

    A set of areas cannot avoid its deficits less what its links can import. An area's ratio of
    shortfall to weight is the greatest, over the sets that hold it, of what is left for the weight
    that is left once the worst-off part without it has taken its own.
    """
    names = list(deficit)
    sets = [
        frozenset(members)
        for size in range(len(names) + 1)
        for members in itertools.combinations(names, size)
    ]
    unavoidable = {}
    for inside in sets:
        imports = sum(
            mw for (start, end), mw in limits.items() if end in inside and start not in inside
        )
        unavoidable[inside] = sum(deficit[name] for name in inside) - imports
    unserved = {}
    for name in names:
        ratio = 0.0
        for whole in (each for each in sets if name in each):
            least = np.inf
            for part in (each for each in sets if each <= whole - {name}):
                weight_left = np.maximum(sum(weight[each] for each in whole - part), 1e-12)
                least = np.minimum(least, (unavoidable[whole] - unavoidable[part]) / weight_left)
            ratio = np.maximum(ratio, least)
        unserved[name] = ratio * weight[name]
    return unserved
