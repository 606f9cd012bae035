"""A battery beside a reservoir, against the least EEU that foresight could leave.

python -m tests.benchmarks.reservoirs
"""

import numpy as np
import pandas as pd

from tests.laws import reference
from tests.laws.checks.common import cube_of
from tests.laws.studies import Study
from tests.laws.tables import spells

SYSTEMS = 200
FLEET_MW = 500
TIMES = pd.date_range("2021-01-01", periods=14 * 24, freq="h", name="time")


def drawn_study(random):
    """A fortnight in which nothing fails, and the reservoir is needed on most days."""
    lake_mw, battery_mw = random.uniform(50, 150), random.uniform(20, 100)
    lake = {"power_mw": lake_mw, "energy_mwh": lake_mw * random.choice([4, 10, 30, 100, 500])}
    lake |= {"charge_mw": 0, "inflow": "river", "initial_share": random.choice([0.5, 1])}
    battery = {"power_mw": battery_mw, "energy_mwh": battery_mw * random.choice([1, 2, 4, 8])}
    battery["efficiency"] = random.choice([0.75, 0.85, 0.9])
    demand = FLEET_MW + random.uniform(-0.2, 0.8) * lake_mw + 20 * spells(random, TIMES, hours=24)
    demand += random.uniform(30, 120) * np.sin(TIMES.hour.to_numpy() * np.pi / 12) ** 3
    unit = {"name": "u", "technology": "gas", "capacity_mw": FLEET_MW, "availability": 1}
    tables = {
        "demand": pd.DataFrame({"demand": demand}, TIMES),
        "river": pd.DataFrame({"river": lake_mw * random.choice([0, 0.2, 0.5, 0.8])}, TIMES),
        "fleet": pd.DataFrame([unit]),
    }
    recipe = {
        "calendar": {"season": {"start": "01-01", "end": "01-14"}},
        "weather": [{"table": "river"}],
        "demand": {"table": "demand", "suspect": "keep"},
        "fleet": {"table": "fleet"},
        "scenarios": {"base": {"storage": {"lake": lake, "battery": battery}}},
        "risk": {"sequential": {"samples": 2}},
    }
    return Study(recipe, tables)


def main():
    random, ratios = np.random.default_rng(0), []
    case = reference.Case("base", "observed", "none", "empirical", 2021, 0, 0)
    while len(ratios) < SYSTEMS:
        study = drawn_study(random)
        least = reference.least_unserved(study.recipe, study.tables, case)
        if least > 50:
            ratios.append(cube_of(study)["eeu_mwh"].values.item() / least)
    median, ninetieth, worst = np.percentile(ratios, [50, 90, 100])
    print(f"{np.mean(np.array(ratios) <= 1.05):.0%} of {SYSTEMS} systems are within 5%")
    print(f"Over the least: median {median:.3f}, 90th percentile {ninetieth:.2f}, most {worst:.1f}")


if __name__ == "__main__":
    main()
