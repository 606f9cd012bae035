"""What is to be downloaded, and the pieces that it comes in."""

import datetime as dt
import fnmatch
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from climrisk.errors import ClimriskError
from climrisk.io.downloads.area import Area
from climrisk.io.downloads.products import Product


class MonthFailed(ClimriskError):
    """This month could not be had, but the next may."""


@dataclass(frozen=True)
class Part:
    """Every hour of some days of one month, for some variables."""

    month: pd.Period
    days: range
    variables: tuple[str, ...]

    def __str__(self) -> str:
        is_whole = len(self.days) == self.month.days_in_month
        return str(self.month) if is_whole else f"{self.date(self.days[0])}_to_{self.days[-1]:02}"

    @property
    def fields(self) -> int:
        return 24 * len(self.days) * len(self.variables)

    def date(self, day: int) -> dt.date:
        return dt.date(self.month.year, self.month.month, day)

    def hours(self) -> pd.DatetimeIndex:
        return pd.date_range(self.date(self.days[0]), periods=24 * len(self.days), freq="h")

    def halves(self) -> list["Part"]:
        """By days, then by variables. A day of one variable has none."""
        if half := len(self.days) // 2:
            return [replace(self, days=days) for days in (self.days[:half], self.days[half:])]
        half = len(self.variables) // 2
        groups = (self.variables[:half], self.variables[half:]) if half else ()
        return [replace(self, variables=variables) for variables in groups]


@dataclass(frozen=True)
class Piece:
    """A file, or a month of one, whose content is known."""

    path: Path
    part: Part
    is_provisional: bool = False


@dataclass(frozen=True, kw_only=True)
class Order:
    product: Product
    area: Area
    months: list[pd.Period]
    variables: tuple[str, ...]
    folder: Path
    pattern: str = "*.nc"
    """What the files' names must match, so that a recipe finds them."""

    def file_name(self, part: Part) -> str:
        variables = "-".join(self.product.variables[name].short_name for name in part.variables)
        stem = f"{self.product.prefix}_{part}_{variables}"
        for name in (f"{stem}.nc", self.pattern.replace("*", stem, 1).replace("*", "")):
            is_netcdf = name.casefold().endswith((".nc", ".nc4", ".netcdf"))
            if stem in name and is_netcdf and fnmatch.fnmatchcase(name, self.pattern):
                return name
        raise ClimriskError(
            f"{self.folder / self.pattern}: would not match the files, which have names such as "
            f"{stem}.nc.\nPoint 'grid' at {self.folder / '*.nc'}."
        )
