"""The recipe's `calendar` section."""

import datetime as dt
from typing import Annotated, Any

from pydantic import BeforeValidator

from climrisk.calendar import Calendar, HolidayPeriod, PublicHolidays, Season
from climrisk.study.recipe.base import BuiltSection, Years, listed


def _as_text(given: Any) -> Any:
    return given.isoformat() if isinstance(given, dt.date) else given


Day = Annotated[str, BeforeValidator(_as_text)]


class SeasonSection(BuiltSection):
    """The part of each year that is assessed. A season is labelled by the year it starts in."""

    start: Day = "01-01"
    """The first day, as month-day."""
    end: Day | None = None
    """The last day, as month-day. With no `end` or `weeks`, a season lasts a year."""
    weekday: str | None = None
    """Start on the first such weekday on or after `start`."""
    weeks: int | None = None
    """The length in weeks, in place of `end`."""

    def build(self) -> Season:
        weekday = self.weekday and self.weekday.casefold()
        return Season(start=self.start, end=self.end, weekday=weekday, weeks=self.weeks)


class HolidaySection(BuiltSection):
    """A run of days, or a country's public holidays."""

    start: Day | None = None
    """The first day: month-day for every year, or a full date for one."""
    end: Day | None = None
    """The last day. The default is `start`."""
    country: str | None = None
    """An ISO 3166 code, such as GB."""
    subdivision: str | None = None
    """A state or nation of that country, such as ENG."""

    def build(self) -> HolidayPeriod | PublicHolidays:
        if self.country and not (self.start or self.end):
            return PublicHolidays(country=self.country.upper(), subdivision=self.subdivision)
        if self.start and not (self.country or self.subdivision):
            return HolidayPeriod(start=self.start, end=self.end or self.start)
        raise ValueError("a holiday has either 'start' and 'end', or 'country'.")


class CalendarSection(BuiltSection):
    """How the power system counts its days."""

    timezone: str = "UTC"
    """The zone of weekdays, days and the peak hour."""
    season: SeasonSection = SeasonSection()
    years: Years | None = None
    """The seasons assessed. The default is all that the data cover."""
    holidays: Annotated[list[HolidaySection], BeforeValidator(listed)] = []
    """Days that are left out of the demand fit."""
    peak_hour: int | None = None
    """The local hour whose weather goes with the daily peak. The default is the hour in which
    demand most often peaks, or 18 if there is no hourly demand."""

    def build(self, *, usual_peak_hour: int = 18) -> Calendar:
        return Calendar(
            timezone=self.timezone,
            season=self.season.build(),
            holidays=tuple(holiday.build() for holiday in self.holidays),
            peak_hour=usual_peak_hour if self.peak_hour is None else self.peak_hour,
        )
