"""What a recipe says of one area in one case, and that area's days and hours."""

import copy
import itertools
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import holidays

HOUR, DAY = timedelta(hours=1), timedelta(days=1)
WEEKDAYS = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]


@dataclass(frozen=True)
class Case:
    """One cell of the cube."""

    scenario: str
    climate: str
    member: str
    residual: str
    season: int
    weather_shift: int
    weekday_shift: int


def written_out(entries):
    """Scenarios or climates, with each sweep replaced by one entry for each combination."""
    plain = {}
    for name, entry in entries.items():
        axes = dict(swept_lists(entry.get("sweep", {})))
        for values in itertools.product(*axes.values()):
            combination = copy.deepcopy(entry)
            combination.pop("sweep", None)
            label = name
            for keys, value in zip(axes, values, strict=True):
                put(combination, keys, value)
                label += f" {keys[-1]}={value:g}"
            plain[label] = combination
    return plain


def swept_lists(sweep, above=()):
    for key, below in sweep.items():
        if isinstance(below, dict):
            yield from swept_lists(below, (*above, key))
        else:
            yield (*above, key), below


def put(entry, keys, value):
    *parents, last = keys
    for key in parents:
        if key == "retire":
            entry[key] = retirements(entry)
        entry = entry.setdefault(key, {})
    entry[last] = value


def retirements(scenario):
    """How many of each name or technology go. None is all of them."""
    retire = scenario.get("retire", {})
    if isinstance(retire, list):
        return dict.fromkeys(retire)
    return retire


def areas_of(recipe, tables, case):
    return [Area(name, recipe, tables, case) for name in recipe.get("areas", [""])]


def links_of(recipe, tables, case):
    """The links by name, with the scenario's changes."""
    links = recipe.get("links", {})
    if "table" in links:
        links = {row["name"]: row for row in tables[links["table"]].to_dict("records")}
    changes = written_out(recipe["scenarios"])[case.scenario].get("links", {})
    return [links.get(name, {}) | changes.get(name, {}) for name in links | changes]


class Area:
    """Times are UTC hours with no zone attached, and days are local dates."""

    def __init__(self, name, recipe, tables, case):
        self.name, self.tables, self.case = name, tables, case
        own = recipe["areas"][name] if name else recipe
        self.demand = own.get("demand")
        self.fleet = own.get("fleet")
        self.weather = own.get("weather") or recipe.get("weather", [])
        self.calendar = recipe["calendar"] | own.get("calendar", {})
        self.risk = recipe["risk"]
        self.indices = recipe.get("indices", {})
        self.climate = written_out(recipe.get("climates", {})).get(case.climate, {})
        scenario = written_out(recipe["scenarios"])[case.scenario]
        self.scenario = scenario.get("areas", {}).get(name, {}) if name else scenario
        self.zone = ZoneInfo(self.calendar.get("timezone", "UTC"))

    def days(self, season):
        rule = self.calendar["season"]
        first = date.fromisoformat(f"{season}-{rule['start']}")
        if "weeks" in rule:
            while WEEKDAYS[first.weekday()] != rule["weekday"]:
                first += DAY
            return [first + number * DAY for number in range(7 * rule["weeks"])]
        last = date.fromisoformat(f"{season}-{rule['end']}")
        if last < first:
            last = last.replace(year=season + 1)
        return [first + number * DAY for number in range((last - first).days + 1)]

    def local(self, hour):
        return hour.replace(tzinfo=UTC).astimezone(self.zone).replace(tzinfo=None)

    def utc(self, day, local_hour):
        moment = datetime.combine(day, time(local_hour), self.zone)
        return moment.astimezone(UTC).replace(tzinfo=None)

    def hours(self, day):
        """The day's 23, 24 or 25 hours."""
        first = self.utc(day, 0)
        count = (self.utc(day + DAY, 0) - first) // HOUR
        return [first + number * HOUR for number in range(count)]

    def peak_time(self, day):
        return self.utc(day, self.calendar["peak_hour"])

    def on_the_clock(self, series, day, local_hour):
        """A repeated hour is the mean of its two values, and a skipped one of its neighbours."""
        hours = [hour for hour in self.hours(day) if self.local(hour).hour == local_hour]
        if not hours:
            before = self.utc(day, local_hour - 1)
            hours = [before, before + HOUR]
        return sum(series(hour) for hour in hours) / len(hours)

    def is_holiday(self, day):
        for rule in self.calendar.get("holidays", []):
            if "country" in rule:
                public = holidays.country_holidays(rule["country"], rule["subdivision"], day.year)
                if day in public:
                    return True
            elif rule["start"] <= f"{day:%m-%d}" <= rule["end"]:
                return True
        return False
