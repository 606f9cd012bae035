"""The least energy that any dispatch of the stores could leave unserved. See docs/storage.md."""

from collections import defaultdict

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import lil_array

from tests.laws.reference.area import areas_of, links_of
from tests.laws.reference.shortfall import PowerArea, shared_hours
from tests.laws.reference.supply import shifted


class Programme:
    """A linear programme whose constraints are all `Σ factor × variable ≤ limit`."""

    def __init__(self):
        self.costs, self.bounds, self.rows, self.limits = [], [], [], []

    def variable(self, most=None, *, least=0, cost=0):
        self.costs.append(cost)
        self.bounds.append((least, most))
        return len(self.costs) - 1

    def at_most(self, factors, limit):
        self.rows.append(factors)
        self.limits.append(limit)

    def least_cost(self):
        matrix = lil_array((len(self.rows), len(self.costs)))
        for row, factors in enumerate(self.rows):
            for variable, factor in factors.items():
                matrix[row, variable] = factor
        solution = linprog(self.costs, matrix.tocsr(), np.array(self.limits), bounds=self.bounds)
        assert solution.success, solution.message
        return solution.fun


def least_unserved(recipe, tables, case):
    """The system's MWh, with foresight, and with all that is random at its mean.

    Unserved energy is convex in capacity and demand, so that is a lower bound on the EEU.
    """
    areas = [PowerArea(area) for area in areas_of(recipe, tables, case)]
    hours = shared_hours(areas)
    programme = Programme()
    # By area and hour: the variables that draw on its supply (+1) or add to it (−1).
    draws = defaultdict(dict)
    for link in links_of(recipe, tables, case):
        poles = link.get("count", 1) * link.get("availability", 1)
        back_mw = poles * link.get("reverse_mw", link["capacity_mw"])
        for hour in hours:
            flow = programme.variable(poles * link["capacity_mw"], least=-back_mw)
            draws[link["from"], hour][flow] = 1
            draws[link["to"], hour][flow] = -1
    for each in areas:
        own_draws = {hour: draws[each.area.name, hour] for hour in hours}
        for store in each.area.scenario.get("storage", {}).values():
            add_store(programme, store, each, own_draws)
        for contract in each.area.scenario.get("demand_response", {}).values():
            add_demand_response(programme, contract, each, own_draws)
        for hour in hours:
            moment = each.in_hour(hour)
            unserved = programme.variable(cost=1 if moment.is_in_season else 0)
            margin = moment.chance @ moment.capacity_mw + moment.sure_mw - moment.demand_mw
            programme.at_most(own_draws[hour] | {unserved: -1}, margin)
    return programme.least_cost()


def add_store(programme, store, power_area, draws):
    """What does not fit is spilled, so a level is at most what came before."""
    start_mwh = store.get("initial_share", 1) * store["energy_mwh"]
    for hour in draws:
        if hour <= power_area.hours[0]:
            level = programme.variable(start_mwh, least=start_mwh)
        inflow_mw = 0
        if "inflow" in store:
            weather_hour = shifted(power_area.area, power_area.own_hour(hour))
            inflow_mw = power_area.weather.value(store["inflow"], weather_hour)
            inflow_mw *= store.get("inflow_scale", 1)
        given = programme.variable(store["power_mw"])
        taken = programme.variable(store.get("charge_mw", store["power_mw"]))
        before, level = level, programme.variable(store["energy_mwh"])
        gains = {level: 1, before: -1, given: 1, taken: -store.get("efficiency", 1)}
        programme.at_most(gains, inflow_mw)
        draws[hour] |= {given: -1, taken: 1}


def add_demand_response(programme, contract, power_area, draws):
    by_day = defaultdict(dict)
    for hour in draws:
        turned_down = programme.variable(contract["power_mw"])
        # Its allowance is whole in each hour before its own season, and goes on after it.
        day = power_area.area.local(power_area.own_hour(hour)).date()
        by_day[hour if hour < power_area.hours[0] else day][turned_down] = 1
        draws[hour][turned_down] = -1
    for hours_of_day in by_day.values():
        programme.at_most(hours_of_day, contract["energy_mwh_per_day"])
