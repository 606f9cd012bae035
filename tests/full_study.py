"""A small study that asks for every stage, with names that look like markup."""

import numpy as np
import pandas as pd

from tests import toys

TITLE = "Toy <b>study</b> & co"
SCENARIO = '=1+1 <img src="x" onerror="document.title=1"> $x^$ 東京'
CLIMATE = "_warmer</p>"


def write_full_study(folder):
    record = toys.hourly_record("2001-01-01", "2007-01-01")
    recipe = toys.write_study(folder, record, name=TITLE, synthetic=True)
    years = np.arange(2000, 2008)
    people = pd.DataFrame({"year": years, "population": 1e6 + 1e4 * (years - 2000)})
    people.to_csv(folder / "people.csv", index=False)
    recipe["calendar"]["years"] = {"from": 2001, "to": 2005}
    recipe["calendar"]["holidays"] = [{"start": "12-24", "end": "12-26"}]
    recipe["demand"]["model"]["formula"] += " + C(season)"
    recipe["demand"] |= {
        "peaks": {
            "average_cold_spell": {"winters": 200},
            "scores": {"history": 2, "replicates": 100},
        },
        "model_choice": {"variants": {"te": ["to"]}},
        "quantiles": [0.9],
        "substitution": {"replicates": 10},
    }
    battery = {"battery": {"power_mw": 50, "energy_mwh": 100}}
    return recipe | {
        "monthly_demand": {
            "population": str(folder / "people.csv"),
            "models": {"simple": "temperature"},
            "fit_years": {"from": 2001, "to": 2004},
            "drift": {"window_years": 3},
        },
        "scenarios": {
            "base": {"renewables_mw": {"wind": 200}},
            SCENARIO: {"renewables_mw": {"wind": 400}, "storage": battery},
        },
        "climates": {"observed": {}, CLIMATE: {"temperature_change": 2}},
        "risk": {
            "weekday_shifts": {"from": -3, "to": 3},
            "weather_shift_days": {"from": -1, "to": 1},
            "bootstrap": {"sources": "seasons", "replicates": 20},
            "capacity_to_secure": {"lole_hours": 3},
            "capacity_value": {},
            "sequential": {"samples": 20, "mttr_h": 24},
        },
    }
