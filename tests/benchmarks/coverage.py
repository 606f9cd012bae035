"""How often the 90% intervals cover a known truth: python -m tests.benchmarks.coverage

It needs the validation data. `seasons` draws records from 4,704 real winters' risks. The other
rows draw synthetic demand and wind on real weather, with errors as persistent as the real ones,
at a true LOLE of 0.1 days. Fits, refits and intervals are the library's. For speed, and to keep
the truth apart from it, each day's risk is looked up in a table made here. `--only recipe` sets
the intervals of a few records, taken in that way, beside those of a whole recipe.
"""

import argparse
import contextlib
import functools
import itertools
import tempfile
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import xarray as xr
from ruamel.yaml import YAML
from scipy.linalg import solve_toeplitz
from scipy.ndimage import gaussian_filter1d, map_coordinates
from scipy.optimize import brentq
from scipy.signal import lfilter
from scipy.special import expit, logit, ndtri
from statsmodels.tsa.arima_process import arma_acovf

import climrisk
from climrisk import io, models, risk
from climrisk.calendar import Calendar, Season
from climrisk.models.wind import time_variables
from climrisk.risk.cube import interval
from climrisk.risk.firm_capacity import plausible_loads
from climrisk.risk.search import bracket_crossing
from climrisk.risk.season_draws import resample_seasons, season_draws
from climrisk.risk.upper_bound import Grid
from tests.conftest import VALIDATION

CALENDAR = Calendar(season=Season(start="11-01", weekday="sunday", weeks=21))
DAYS = 147
# The 13 days around Christmas are left out of the fit, and have no risk.
IS_ORDINARY = (np.arange(DAYS) < 49) | (np.arange(DAYS) > 61)
FORMULA = "te + dsn + I(dsn**2) + C(weekday) + C(season)"
LOLE, REPLICATES, BATCH, LAGS, RISKIEST = 0.1, 200, 50, 21, 15
# The wind's MW, and the MW per degree of TE that heating adds to the fit's.
SCENARIOS = {"present": (30_000, 0), "high_heating": (65_000, -1500)}
NET_MW, SPREADS_MW = np.arange(30_000, 75_000, 50.0), np.arange(500, 1300, 20.0)
LOGITS, SHARES = np.arange(-5, 5, 0.25), (np.arange(50) + 0.5) / 50


class Errors:
    """The autoregression whose errors leave a fit the residual autocovariances of a real one."""

    def __init__(self, residuals, design):
        gaps = abs(np.subtract.outer(*[residuals.index.to_julian_date().to_numpy(int)] * 2))
        basis = np.linalg.qr(design)[0]

        def by_lag(products):
            return np.array([products[gaps == lag].mean() for lag in range(LAGS + 1)])

        wanted = own = by_lag(np.outer(residuals, residuals))
        for _ in range(6):
            weights = solve_toeplitz(own[:-1], own[1:])
            self.polynomial, self.shock = np.r_[1, -weights], (own[0] - weights @ own[1:]) ** 0.5
            memory = np.append(self.shock**2 * arma_acovf(self.polynomial, [1], 300), 0)
            left = memory[gaps.clip(max=300)]
            for _ in range(2):
                left = (left - basis @ (basis.T @ left)).T
            own = own + wanted - by_lag(left)
        self.spread = memory[0] ** 0.5

    def draw(self, rng, shape):
        shocks = rng.normal(0, self.shock, (*shape, 300 + DAYS))
        return lfilter([1], self.polynomial, shocks)[..., 300:]


class World:
    """GB's 24 winters under 29 weather shifts, with true models fitted to the real series."""

    def __init__(self):
        table = pd.read_csv(VALIDATION / "data/gb/readings_at_6pm.csv", parse_dates=["time"])
        table = table.set_index(table["time"].dt.normalize())
        te = table["pop_temp (UK)"].ewm(alpha=0.5, adjust=False).mean()
        wind = (14 * table["onshore (current)"] + 16 * table["offshore (current)"]) / 30
        firsts = table.index.get_indexer([CALENDAR.season.dates(x)[0] for x in range(1991, 2015)])
        rows = firsts[:, None, None] + np.arange(-14, 15)[:, None] + np.arange(DAYS)
        self.te, self.wind = (x.to_numpy()[rows].reshape(-1, DAYS) for x in (te, wind))
        self._fit_wind(te.iloc[rows[:, 14].ravel()], logit(wind.iloc[rows[:, 14].ravel()]))
        self._fit_demand(te)
        fleet = io.read_fleet(str(VALIDATION / "data/gb/GB_anonymised_conv.txt"))
        chance = risk.capacity_distribution(fleet)
        chance = np.interp(NET_MW, chance["capacity_mw"], chance.values.cumsum())
        self.by_spread = np.array(
            [gaussian_filter1d(chance, x / 50, mode="nearest", truncate=9) for x in SPREADS_MW]
        )

    def _fit_wind(self, te, logits):
        # Left among the errors, the seasonal cycle would pass for a memory of months.
        angles = 2 * np.pi * np.arange(DAYS)[:, None] * [1, 2] / 365.25
        cycle = np.hstack([np.sin(angles), np.cos(angles)])
        design = np.column_stack([te, np.tile(cycle, (24, 1)), np.repeat(np.eye(24), DAYS, axis=0)])
        fit = np.linalg.lstsq(design, logits)[0]
        self.wind_slope, self.wind_by_day = fit[0], cycle @ fit[1:5] + fit[5:].mean()
        self.wind_errors = Errors(logits - design @ fit, design)

    def _fit_demand(self, te):
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(VALIDATION / "cases"):
            recipe = YAML(typ="safe").load(Path("gb-shifts.yaml"))
            alone = {key: recipe[key] for key in ("calendar", "weather", "demand")}
            model = climrisk.run(alone, folder)["models"].load()
        demand = model["observed"].to_series()[model["used"].values]
        season = demand.index.year - (demand.index.month < 7)
        dsn = (demand.index - pd.to_datetime([f"{x}-11-01" for x in season])).days
        columns = [te[demand.index], dsn, dsn**2, np.eye(7)[demand.index.day_of_week]]
        design = np.column_stack([*columns, np.eye(6)[season - 2009][:, 1:]])
        fit, day = np.linalg.lstsq(design, demand)[0], np.arange(DAYS)
        self.slope, self.by_day = fit[0], fit[1] * day + fit[2] * day**2 + fit[3 + (day - 1) % 7]
        self.demand_errors = Errors(demand - design @ fit, design)

    def wind_table(self, wind_mw, residuals, spread_mw):
        """On (logit, net demand), the chance of a shortfall over these residuals of the logit."""
        curve = self.chance(NET_MW, spread_mw)
        output = wind_mw * expit(LOGITS[:, None] + residuals)
        return np.array([np.interp(NET_MW - x[:, None], NET_MW, curve).mean(0) for x in output])

    def chance(self, net_mw, spread_mw):
        return look_up(self.by_spread, (spread_mw - SPREADS_MW[0]) / 20, net_mw)


def look_up(table, row, net_mw):
    places = np.broadcast_arrays(row, (net_mw - NET_MW[0]) / 50)
    return map_coordinates(table, places, order=1, mode="nearest")


class Records:
    """A batch of synthetic records on `member`, with the library's fits and refits of them.

    Each has weather of its own if `is_drawn`, or else that of the last `winters` real ones.
    """

    def __init__(self, world, winters, seed, *, is_drawn):
        self.world, self.seed, self.is_drawn = world, seed, is_drawn
        self.seasons, rng = np.arange(2001, 2001 + winters), np.random.default_rng(seed)
        real = np.tile(29 * np.arange(24 - winters, 24) + 14, (BATCH, 1))
        chosen = rng.integers(len(world.te), size=real.shape) if is_drawn else real
        te, errors = world.te[chosen], world.wind_errors.draw(rng, real.shape)
        series = {
            "te": te,
            "wind": world.wind[chosen],
            "synthetic_wind": expit(world.wind_by_day + world.wind_slope * te + errors),
            "true_demand": world.by_day + world.slope * te,
        }
        series["demand"] = series["true_demand"] + world.demand_errors.draw(rng, real.shape)
        self.days = CALENDAR.days(self.seasons).assign(
            {name: (("member", "date"), x.reshape(BATCH, -1)) for name, x in series.items()}
        )
        self.is_ordinary = xr.DataArray(np.tile(IS_ORDINARY, winters), dims="date")
        days = self.days.reset_coords().assign(time_variables(self.days.date, self.days.date))
        rows = np.flatnonzero(self.is_ordinary).reshape(winters, -1)
        days = days.rename(season="own_season").drop_vars("date")
        self.by_season = days.isel(date=xr.DataArray(rows, dims=("season", "day")))

    @functools.cache  # noqa: B019
    def model(self, source, method=None):
        """The fit, or its refits under a method."""
        draws = {"replicates": REPLICATES, "seed": self.seed}
        if source == "demand_fit" and method:
            scheme = "sieve" if method == "studentized" else "rows"
            model = risk.refit_demand_model(self.model(source), self.days, resample=scheme, **draws)
            return model.drop_vars("residual").compute()
        if source == "demand_fit":
            return models.fit_least_squares(
                self.days, FORMULA, response="demand", dim="date", where=self.is_ordinary
            )
        if method == "studentized":
            return models.jackknife_wind_model(self.model(source))
        if method:
            return models.refit_wind_model(self.model(source), **draws).compute()
        days = self.days.reset_coords(drop=True).rename(date="time")
        return models.fit_wind_model(
            days.synthetic_wind, days.te, calendar=CALENDAR, seasons=self.seasons
        )


class Study:
    """The risk of some records in a scenario. A model that is no source is known exactly."""

    def __init__(self, records, scenario, sources):
        self.records, self.sources, world = records, sources, records.world
        self.wind_mw, self.heating = SCENARIOS[scenario]
        winters = 0 if records.is_drawn else len(records.seasons)
        self.level, _ = truth(world, scenario, "wind_fit" in sources, winters)
        self.days = self.with_models(records.by_season)
        if "wind_fit" in sources:
            pools = records.model("wind_fit")["residual"].quantile(SHARES, "time")
            spreads = np.broadcast_to(self.days.spread, BATCH)
            each = zip(pools.transpose("member", ...).values, spreads, strict=True)
            self.tables = np.array([world.wind_table(self.wind_mw, *x) for x in each])

    def with_models(self, days, **methods):
        """The days with their modelled demand, its spread, and the wind's logit."""
        found = {"mean": days.true_demand, "spread": self.records.world.demand_errors.spread}
        variables = dict(days.data_vars)
        if "demand_fit" in self.sources:
            model = self.records.model("demand_fit", methods.get("demand_fit"))
            found["mean"] = models.predict(model, variables | {"season": self.records.seasons[-1]})
            # As in the library, replicates under a wind model share one spread.
            model = self.records.model("demand_fit") if "wind_fit" in self.sources else model
            found["spread"] = model["residual_standard_error"]
        if "wind_fit" in self.sources:
            model = self.records.model("wind_fit", methods.get("wind_fit"))
            found["logit"] = models.predict(model, variables | {"season": days.own_season})
        return days.assign(found)

    def chances(self, days, load):
        net = days["mean"] + (self.level + self.heating * days.te + load)
        if "wind_fit" not in self.sources:
            net = net - self.wind_mw * days.wind
            return xr.apply_ufunc(self.records.world.chance, net, days.spread)
        first = len(LOGITS) * xr.DataArray(np.arange(BATCH), dims="member")
        row = first + (days.logit.clip(*LOGITS[[0, -1]]) - LOGITS[0]) / 0.25
        table = self.tables.reshape(-1, len(NET_MW))
        return xr.apply_ufunc(functools.partial(look_up, table), row, net)

    def lole(self, load=0):
        return self.chances(self.days, load).sum("day")

    def cubes(self, method, loads=(0,)):
        """Under each load, the risk with the fits' replicates, as `bootstrap_risk` lays them out.

        A replicate scales a season's risk as it does that of its `RISKIEST` days.
        """
        order = self.chances(self.days, 0).transpose("member", "season", "day").argsort()
        order = order[..., -RISKIEST:].rename(day="worst").drop_vars("member", errors="ignore")
        days = self.records.by_season.isel(day=order).rename(worst="day")
        fitted, fits = self.with_models(days), [x for x in self.sources if x != "seasons"]
        refits = {source: self.with_models(days, **{source: method}) for source in fits}
        for load in loads:
            cube = xr.Dataset({"lole_days": self.lole(load)}, {"replicate": np.arange(REPLICATES)})
            scale = (cube["lole_days"] / self.chances(fitted, load).sum("day")).fillna(1)
            drawn = {name: scale * self.chances(x, load).sum("day") for name, x in refits.items()}
            if "wind_fit" in drawn and method == "studentized":
                cube["lole_days_jackknife"] = drawn["wind_fit"].rename(replicate="deleted")
                # Its block replicates would only be passed over.
                drawn["wind_fit"] = cube["lole_days"].broadcast_like(cube["replicate"])
            yield with_sources(cube, drawn)


def with_sources(cube, drawn):
    sources = xr.DataArray(list(drawn), dims="source", name="source")
    return cube.assign(lole_days_bootstrap=xr.concat(drawn.values(), sources)) if drawn else cube


@functools.cache
def truth(world, scenario, is_wind_modelled, winters):
    """The MW that makes the true mean risk `LOLE`, and each winter's risk at that level.

    The winters are the last real ones or, with 0, all under every shift.
    """
    (wind_mw, heating), spread = SCENARIOS[scenario], world.demand_errors.spread
    rows = slice(29 * (24 - winters) + 14, None, 29) if winters else slice(None)
    te, wind = (x[rows][:, IS_ORDINARY] for x in (world.te, world.wind))
    demand = world.by_day[IS_ORDINARY] + (world.slope + heating) * te
    table = world.wind_table(wind_mw, world.wind_errors.spread * ndtri(SHARES), spread)
    logits = (world.wind_by_day[IS_ORDINARY] + world.wind_slope * te - LOGITS[0]) / 0.25

    def lole(level):
        if is_wind_modelled:
            return look_up(table, logits, demand + level).sum(1)
        return world.chance(demand + level - wind_mw * wind, spread).sum(1)

    level = brentq(lambda level: lole(level).mean() - LOLE, -30_000, 30_000)
    return level, lole(level)


def draws_of(winters, replicates, seed):
    system = SimpleNamespace(
        covered=xr.DataArray(np.ones(winters, bool), dims="season"), sizes={"season": winters}
    )
    return season_draws(system, replicates=replicates, seed=seed)


def of_seasons(world, methods, seed):
    """Each row's label, and the ends of its intervals less the truth."""
    table = pd.read_csv(VALIDATION / "cases/intervals/winter_lole_days.csv")
    truths = {x: table[x] for x in SCENARIOS}
    truths |= {f"{x}, modelled wind": truth(world, x, True, 0)[1] for x in SCENARIOS}
    for scenario, winters in itertools.product(truths, (7, 15, 30, 85)):
        chosen = np.random.default_rng(seed).choice(truths[scenario], (3 * BATCH, winters))
        lole = xr.DataArray(chosen, dims=("member", "season"))
        drawn = {"seasons": resample_seasons(lole, draws_of(winters, 400, seed))}
        cube = with_sources(xr.Dataset({"lole_days": lole}), drawn)
        for method in methods:
            ends = np.array(interval(cube, "lole_days", method=method))
            yield ("seasons", scenario, winters, method), ends - truths[scenario].mean()


def of_each_fit(world, methods, seed):
    for source, winters in ("demand_fit", 6), ("wind_fit", 3), ("wind_fit", 7):
        records = Records(world, winters, seed, is_drawn=False)
        for scenario, method in itertools.product(SCENARIOS, methods):
            (cube,) = Study(records, scenario, [source]).cubes(method)
            ends = np.array(interval(cube, "lole_days", method=method))
            yield (source, scenario, winters, method), ends - LOLE


def of_all(world, methods, seed):
    """The risk's studentized interval, and that of the capacity to secure, which is truly 0 MW."""
    records, draws = Records(world, 15, seed, is_drawn=True), draws_of(15, REPLICATES, seed)
    for fits, scenario in itertools.product(
        [["demand_fit"], ["demand_fit", "wind_fit"]], SCENARIOS
    ):
        study = Study(records, scenario, fits)
        spare, _ = bracket_crossing(
            lambda load, x=study: x.lole(load).mean("season"), LOLE, scale=4096, tolerance=32
        )
        cube, secured = study.cubes("studentized", [0, spare])
        drawn = {x: cube["lole_days_bootstrap"].sel(source=x, drop=True) for x in fits}
        drawn["seasons"] = resample_seasons(cube["lole_days"], draws)
        cube = with_sources(cube.drop_dims("source"), drawn)
        label = (", ".join(["seasons", *fits]), scenario, 15)
        ends = np.array(interval(cube, "lole_days", method="studentized"))
        yield (*label, "studentized"), ends - LOLE
        loads = plausible_loads(
            lambda load, x=study, spare=spare: x.lole(spare + load),
            "lole_days",
            LOLE,
            draws=draws,
            fits=secured,
            grid=Grid.around(0, peak_mw=55_000),
        )
        yield (*label, "capacity to secure"), -(spare + loads).transpose("end", "member").values


def by_recipe(records, member, level, folder):
    """The risk's interval and the capacity's, from a run on one record of the present system."""
    days = records.days.isel(member=member)
    columns = {
        "te": days.te,
        "wind": days.synthetic_wind,
        "demand": (days.demand + level).where(records.is_ordinary),
        # Output that takes away the risk of the days around Christmas.
        "holiday_output": 1.0 - records.is_ordinary,
    }
    table = pd.DataFrame({name: x.values for name, x in columns.items()}, days.indexes["date"])
    table.drop(columns="demand").to_csv(folder / "weather.csv")
    table["demand"].dropna().to_csv(folder / "demand.csv")
    sources = ["seasons", "demand_fit", "wind_fit"]
    recipe = {
        "calendar": {"season": {"start": "11-01", "weekday": "sunday", "weeks": 21}},
        "weather": {"table": folder / "weather.csv"},
        "demand": {"table": folder / "demand.csv", "model": {"formula": FORMULA}},
        "fleet": VALIDATION / "data/gb/GB_anonymised_conv.txt",
        "scenarios": {
            "present": {"renewables_mw": {"wind": SCENARIOS["present"][0], "holiday_output": 6e4}}
        },
        "risk": {
            "residuals": "stochastic",
            "wind_model": {"kind": "conditional", "series": "wind"},
            "bootstrap": {"sources": sources, "replicates": REPLICATES, "seed": records.seed},
            "capacity_to_secure": {"lole_days": LOLE},
        },
    }
    results = climrisk.run(recipe, folder / f"record{member}")
    ends = (results["capacity"][f"capacity_to_secure_mw_{x}"].values for x in ("low", "high"))
    return results.summary.loc[0, ["low", "high"]].to_numpy(float), np.ravel(list(ends))


def compare_with_recipes(world, members=3):
    rows = dict(of_all(world, ["studentized"], 0))
    label = ("seasons, demand_fit, wind_fit", "present", 15)
    risks, capacities = rows[*label, "studentized"] + LOLE, rows[*label, "capacity to secure"]
    records, (level, _) = Records(world, 15, 0, is_drawn=True), truth(world, "present", True, 0)
    with tempfile.TemporaryDirectory() as folder:
        for member in range(members):
            days, mw = by_recipe(records, member, level, Path(folder))
            print(f"LOLE {risks[:, member].round(4)}, by recipe {days.round(4)}", end="; ")
            print(f"MW {capacities[:, member].round()}, by recipe {mw.round()}")


def table_of(rows):
    lines = [
        "Sources | Scenario | Winters | Interval | Trials | Covered | Truth above | Truth below"
    ]
    lines.append("|".join(["---"] * 8))
    for label, batches in rows.items():
        low, high = np.concatenate(batches, axis=1)
        shares = [((low <= 0) & (high >= 0)).mean(), (high < 0).mean(), (low > 0).mean()]
        lines.append(" | ".join(map(str, [*label, len(low), *(f"{x:.1%}" for x in shares)])))
    return "\n".join(f"| {line} |" for line in lines)


PARTS = {"seasons": of_seasons, "fits": of_each_fit, "all": of_all}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=600, help="`seasons` takes three times these")
    parser.add_argument("--only", choices=[*PARTS, "recipe"], nargs="+", default=list(PARTS))
    parser.add_argument("--percentile", action="store_true", help="also try the papers' intervals")
    options, world, rows = parser.parse_args(), World(), {}
    methods = ["studentized", *["percentile"] * options.percentile]
    if "recipe" in options.only:
        compare_with_recipes(world)
    parts = [part for part in PARTS if part in options.only]
    for part, seed in itertools.product(parts, range(max(options.trials // BATCH, 1))):
        for label, ends in PARTS[part](world, methods, seed):
            rows.setdefault(label, []).append(ends)
    if rows:
        print(table_of(rows))


if __name__ == "__main__":
    warnings.simplefilter("ignore", climrisk.ClimriskWarning)
    main()
