"""An area's demand in the case: as given, or from its model. See docs/risk.md."""

import math
from collections import defaultdict
from functools import cache
from statistics import fmean

import numpy as np

from tests.laws.reference.area import DAY

WEATHER_VARIABLES = ("te", "temperature")


def demand_of(area, weather):
    if area.demand is None:
        return NoDemand(area)
    if "model" in area.demand:
        return ModelledDemand(area, weather)
    return GivenDemand(area, weather)


def years_in(span):
    return list(range(span["from"], span["to"] + 1))


class NoDemand:
    is_hourly = True

    def __init__(self, area):
        self.area = area

    def in_hour(self, hour):
        return 0.0

    def at_peak(self, day):
        return 0.0

    def spread(self, hour):
        """The standard deviation of the stochastic residual."""
        return 0.0


class GivenDemand(NoDemand):
    def __init__(self, area, weather):
        self.area, self.weather = area, weather
        self.is_hourly = "demand" in weather.hourly
        self.level = area.scenario.get("level_mw", 0)

    def observed(self, hour):
        return self.weather.value("demand", hour)

    def observed_peak(self, day):
        return np.max([self.observed(hour) for hour in self.area.hours(day)])

    def rescaling(self):
        if "rescale" not in self.area.demand:
            return 1
        rescale = self.area.demand["rescale"]
        peaks = rescale["acs_peaks_mw"]
        return peaks[rescale["season"]] / peaks[self.area.case.season]

    def in_hour(self, hour):
        return self.observed(hour) * self.rescaling() + self.level

    def at_peak(self, day):
        return self.observed_peak(day) * self.rescaling() + self.level


class ModelledDemand(GivenDemand):
    """One regression for the daily peak, which is the `clock_hour` None, or one for each hour."""

    def __init__(self, area, weather):
        super().__init__(area, weather)
        self.options = area.demand["model"]
        self.by_hour = self.options.get("by_hour", False)
        self.terms = self.options["formula"].split(" + ")
        years = area.calendar.get("years")
        assessed = years_in(years) if years else self.seasons_with_demand()
        fit_years = self.options.get("fit_years")
        self.fitted_seasons = years_in(fit_years) if fit_years else assessed
        seasons = sorted({*assessed, *self.fitted_seasons})
        self.season_of = {day: season for season in seasons for day in area.days(season)}
        self.fitted_days = [
            day
            for day, season in self.season_of.items()
            if season in self.fitted_seasons and self.kind_of_day(day) == "ordinary"
        ]
        self.fit, self.residual = cache(self.fit), cache(self.residual)
        self.modelled, self.mean_profile = cache(self.modelled), cache(self.mean_profile)
        self.observed_peak = cache(self.observed_peak)

    def seasons_with_demand(self):
        years = {stamp.year for stamp in self.area.tables[self.area.demand["table"]].index}
        first_hours = {year: self.area.peak_time(self.area.days(year)[0]) for year in years}
        return sorted(year for year in years if not math.isnan(self.observed(first_hours[year])))

    def kind_of_day(self, day):
        if self.area.is_holiday(day):
            return "holiday"
        for flag in self.options.get("leave_out", []):
            if self.weather.value(flag, self.area.peak_time(day)):
                return flag
        return "ordinary"

    # The fit.

    def read(self, name, day, clock_hour, *, observed):
        def series(hour):
            return self.weather.value(name, hour, observed=observed)

        if clock_hour is None:
            return series(self.area.peak_time(day))
        return self.area.on_the_clock(series, day, clock_hour)

    def response(self, day, clock_hour):
        if clock_hour is None and self.options.get("peak", "maximum") == "maximum":
            return self.observed_peak(day)
        return self.read("demand", day, clock_hour, observed=True)

    def variables(self, day, weather_day, clock_hour, *, observed):
        season = self.season_of[day]
        values = {"season": season, "weekday": day.weekday()}
        values["dsn"] = (day - self.area.days(season)[0]).days
        for name in WEATHER_VARIABLES:
            if name in self.terms:
                values[name] = self.read(name, weather_day, clock_hour, observed=observed)
        return values

    def columns(self, values):
        row = [1.0]
        for term in self.terms:
            if term == "C(weekday)":
                row += [float(values["weekday"] == weekday) for weekday in range(1, 7)]
            elif term == "C(season)":
                latest = max(self.fitted_seasons)
                earlier = [season for season in self.fitted_seasons if season != latest]
                row += [float(values["season"] == season) for season in earlier]
            # The table's column "weekend" goes by the weekday, and so moves with it.
            elif term in ("I(weekday >= 5)", "weekend"):
                row.append(float(values["weekday"] >= 5))
            else:
                row.append(math.prod(values[name] for name in term.split(":")))
        return np.array(row)

    def observed_columns(self, day, clock_hour):
        return self.columns(self.variables(day, day, clock_hour, observed=True))

    def fit(self, clock_hour):
        """The coefficients, and the residual standard error."""
        design = np.array([self.observed_columns(day, clock_hour) for day in self.fitted_days])
        response = np.array([self.response(day, clock_hour) for day in self.fitted_days])
        coefficients = np.linalg.lstsq(design, response)[0]
        squares = ((response - design @ coefficients) ** 2).sum()
        rows, columns = design.shape
        return coefficients, math.sqrt(squares / (rows - columns))

    def residual(self, day, clock_hour):
        if "C(season)" in self.terms and self.season_of[day] not in self.fitted_seasons:
            return math.nan
        coefficients, _ = self.fit(clock_hour)
        fitted = self.observed_columns(day, clock_hour) @ coefficients
        return self.response(day, clock_hour) - fitted

    # The case.

    def modelled(self, day, clock_hour):
        case, scenario = self.area.case, self.area.scenario
        values = self.variables(day, day + case.weather_shift * DAY, clock_hour, observed=False)
        values["weekday"] = (day.weekday() + case.weekday_shift) % 7
        values["season"] = max(self.fitted_seasons)
        from_new_slopes = 0.0
        for name, slope in scenario.get("coefficients", {}).items():
            if isinstance(slope, list):
                slope = slope[clock_hour]
            pivot = scenario.get("pivot", {}).get(name, 0)
            from_new_slopes += slope * (values[name] - pivot)
            values[name] = pivot
        coefficients, _ = self.fit(clock_hour)
        fitted = self.columns(values) @ coefficients
        return fitted + from_new_slopes + self.level + self.unexplained(day, clock_hour)

    def unexplained(self, day, clock_hour):
        case, kind = self.area.case, self.kind_of_day(day)
        if case.residual == "stochastic":
            if kind == "ordinary":
                return 0.0
            alike = [each for each in self.season_of if self.kind_of_day(each) == kind]
            residuals = [self.residual(each, clock_hour) for each in alike]
            known = [residual for residual in residuals if not math.isnan(residual)]
            return fmean(known) if known else 0.0
        own = self.residual(day, clock_hour)
        if case.residual == "empirical" or math.isnan(own):
            return own
        kept = 0.0 if kind == "ordinary" else own
        lender = day + case.weather_shift * DAY
        if lender not in self.season_of or self.kind_of_day(lender) != "ordinary":
            return kept
        return kept + self.residual(lender, clock_hour)

    def clock_hour(self, hour):
        return self.area.local(hour).hour if self.by_hour else None

    def at_peak(self, day):
        return self.modelled(day, self.clock_hour(self.area.peak_time(day)))

    def in_hour(self, hour):
        day = self.area.local(hour).date()
        if self.by_hour:
            return self.modelled(day, self.clock_hour(hour))
        return self.at_peak(day) * self.share_of_peak(hour)

    def spread(self, hour):
        if self.area.case.residual != "stochastic":
            return 0.0
        _, standard_error = self.fit(self.clock_hour(hour))
        return self.area.scenario.get("residual_sd_mw", standard_error)

    def share_of_peak(self, hour):
        local, turn = self.area.local(hour), self.area.case.weekday_shift
        is_turned = self.area.risk.get("profile") == "shifted_weekday" and turn % 7 != 0
        if is_turned and not self.area.is_holiday(local.date()):
            return self.mean_profile(local.month, (local.weekday() + turn) % 7)[local.hour]
        return self.observed(hour) / self.response(local.date(), None)

    def mean_profile(self, month, weekday):
        """By local hour: the mean share of the peak in this month, or else in the nearest."""
        shares = defaultdict(lambda: defaultdict(list))
        for day in self.season_of:
            if day.weekday() != weekday:
                continue
            months_apart = min((day.month - month) % 12, (month - day.month) % 12)
            for hour in self.area.hours(day):
                share = self.observed(hour) / self.response(day, None)
                shares[self.area.local(hour).hour][months_apart].append(share)
        profile = {
            hour: fmean(by_distance[min(by_distance)]) for hour, by_distance in shares.items()
        }
        for skipped in set(range(24)) - set(profile):
            profile[skipped] = (profile[skipped - 1] + profile[skipped + 1]) / 2
        highest = min(max(profile.values()), 1)
        return {hour: share / highest for hour, share in profile.items()}


def residual_correlation(first, first_hour, second, second_hour):
    """Between two areas' stochastic residuals in an hour, over the days that both fits used."""
    if not (isinstance(first, ModelledDemand) and isinstance(second, ModelledDemand)):
        return 0.0
    days = sorted(set(first.fitted_days) & set(second.fitted_days))
    ours = [first.residual(day, first.clock_hour(first_hour)) for day in days]
    theirs = [second.residual(day, second.clock_hour(second_hour)) for day in days]
    return np.corrcoef(ours, theirs)[0, 1]
