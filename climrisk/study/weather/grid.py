"""One grid source, reduced to series."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
import xarray as xr

from climrisk.errors import ClimriskError, listing, suggest, warn
from climrisk.io.grids import GridArchive
from climrisk.io.scans import cached_scan
from climrisk.study.recipe.weather import TECHNOLOGIES, WeatherSource
from climrisk.study.weather.chunks import reduce_by_chunk
from climrisk.study.weather.maps import weight_map
from climrisk.study.weather.series import MISSING_SHARE, SeriesFormula
from climrisk.study.weather.weighting import grid_of, population_weights
from climrisk.study.weather.wind import wind_technologies
from climrisk.weather.aggregation import among, entries_of, stack_cells
from climrisk.weather.cells import Cells
from climrisk.weather.weights import weighted_centre
from climrisk.weather.wind_profile import LEVELS, level_variables

_AVERAGED = (
    "temperature",
    "temperature_min",
    "temperature_max",
    "temperature_anomaly",
    "dew_point",
    "specific_humidity",
    "relative_humidity",
    "pressure",
    "precipitation",
    "solar_radiation",
)


class GridReduction:
    """A source's weights and wind farms, placed once on its own archive or on another."""

    def __init__(self, source: WeatherSource, archive: GridArchive | None = None) -> None:
        self.source = source
        self.archive = archive or cached_scan(source.grid or [])
        self._inputs = self._averaged_series()
        available = self.archive.variables
        winds = [name for height in LEVELS for name in level_variables(available, height)]
        first = next(iter(self._inputs.values()), winds or available)[0]
        self._grid = grid_of(self.archive, first)
        self._cells = Cells.of(self._grid)
        self.technologies = wind_technologies(source, self._grid, available)
        self._check_wind_steps()
        self._check_something_is_left()
        self.weights = None
        if self._inputs:
            self.weights = population_weights(source, self.archive, variable=first)

    @property
    def variables(self) -> list[str]:
        """The archive's variables that are read."""
        winds = [each.fleet.profile.variables for each in self.technologies]
        return list(dict.fromkeys(n for names in (*self._inputs.values(), *winds) for n in names))

    @cached_property
    def speed_factors(self) -> dict[str, float]:
        """The corrections that match each `observed_mean`. Finding them reads the winds."""
        factors = {}
        for each in self.technologies:
            if observed := each.options.observed_mean:
                numbers = np.unique(each.fleet.sites.column)
                months = each.observed_months(self.archive)
                weather = self._open(each.fleet.profile.variables, numbers, months)
                factors[each.name] = each.matched_factor(weather, observed)
        return factors

    def reduce(
        self,
        *,
        months: Sequence[str] | None = None,
        wind_speed_scale: xr.DataArray | None = None,
        speed_factors: Mapping[str, float] | None = None,
    ) -> xr.Dataset:
        """The lazy series on the archive's own stamps, so that months can be joined end to end.

        `wind_speed_scale`, on `month` (1 to 12) and any other dimensions, multiplies `wind_speed`
        and the speed before each power curve. The corrections to an observed mean come from
        all the unscaled winds, whatever the `months`, unless `speed_factors` gives them.
        """
        factors = self.speed_factors if speed_factors is None else speed_factors
        entries = {each.name: each.fleet.sites for each in self.technologies}
        if self.weights is not None:
            entries["population"] = entries_of(stack_cells(self.weights))
        numbers = np.unique(np.concatenate([each.column for each in entries.values()]))
        weather = self._open(self.variables, numbers, months)
        corrected = {
            each.name: (
                each.fleet.among(numbers),
                factors.get(each.name, each.options.speed_factor or 1.0),
            )
            for each in self.technologies
        }
        labels = {
            dim: each.indexes[dim]
            for each in (weather, *entries.values())
            for dim in ("member", "region")
            if dim in each.dims
        }
        scale = _checked_scale(wind_speed_scale, weather, labels)
        formula = SeriesFormula(
            self._inputs,
            among(entries["population"], numbers) if "population" in entries else None,
            corrected,
            scale.variable,
            self.source.missing_limit,
        )
        series = reduce_by_chunk(formula, weather)
        labels = {**scale.indexes, **labels}
        series = series.assign_coords({dim: labels[dim] for dim in series.dims if dim in labels})
        for each in self.technologies:
            series[each.name].attrs.update(each.attrs(corrected[each.name][1]))
        parts = []
        for name, weights in entries.items():
            long_name = f"share of the {self._amount(name)} in cells with no value"
            series[name + MISSING_SHARE].attrs.update(units="1", long_name=long_name)
            parts.append(weight_map(self._cells, weights, self._amount(name), name))
        if self.weights is not None:
            parts.append(weighted_centre(self._cells, self.weights))
        reduced = xr.merge(
            [*parts, series], join="exact", compat="override", combine_attrs="override"
        )
        return reduced.assign_attrs({k: v for k, v in weather.attrs.items() if k != "crs"})

    def _averaged_series(self) -> dict[str, tuple[str, ...]]:
        """The series that are weighted by population, each with the variables that make it."""
        source, available = self.source, self.archive.variables
        if source.wind_farms and not (source.population or source.variables):
            return {}
        series: dict[str, tuple[str, ...]] = {n: (n,) for n in _AVERAGED if n in available}
        if winds := level_variables(available, 10):
            series["wind_speed"] = winds
        known = [*series, *(TECHNOLOGIES if source.wind_farms else ())]
        for name in source.variables or ():
            if name not in known:
                raise ClimriskError(f"{source.label}: gives no '{name}'. {suggest(name, known)}")
        return {name: each for name, each in series.items() if name in (source.variables or series)}

    def _check_wind_steps(self) -> None:
        """Means of wind over a day or a month have lost what speeds and power curves need."""
        label, resolution = self.source.label, self._grid.attrs["resolution"]
        from_components = len(self._inputs.get("wind_speed", ())) == 2
        if resolution.startswith("PT") or not (from_components or self.technologies):
            return
        if resolution == "P1D":
            warn(
                f"{label}: has one wind a day. If that is a daily mean, speeds from u and v are "
                "too low, and capacity factors miss the day's calms and gales."
            )
        elif self.technologies:
            raise ClimriskError(
                f"{label}: has steps of {resolution}, and a power curve cannot be applied to "
                "such a mean wind. Use hourly files for 'wind_farms'."
            )
        else:
            del self._inputs["wind_speed"]
            warn(
                f"{label}: winds from opposite sides cancel in u and v over {resolution}, so "
                "there is no 'wind_speed'. Download the speed itself (si10, sfcWind)."
            )

    def _check_something_is_left(self) -> None:
        if not self.variables:
            raise ClimriskError(
                f"{self.source.label}: no series can be made of {listing(self.archive.variables)}. "
                "Add files with temperature or 10 m wind speed, or 'wind_farms' for hourly winds."
            )

    def _open(
        self, variables: list[str], numbers: np.ndarray, months: Sequence[str] | None
    ) -> xr.Dataset:
        wanted = np.zeros(self._cells.size, bool)
        wanted[numbers] = True
        mask = self._cells.template.copy(data=wanted.reshape(self._cells.template.shape))
        weather = self.archive.open(variables=variables, cells=mask, months=months)
        return weather.assign_coords(cell=numbers)

    def _amount(self, name: str) -> str:
        if name == "population" and self.weights is not None:
            return str(self.weights.name)
        return f"{name} wind capacity"


def _checked_scale(scale: xr.DataArray | None, weather: xr.Dataset, labels: dict) -> xr.DataArray:
    """The scale for all twelve months, with any members and regions in the series' own order."""
    if scale is None:
        return xr.DataArray(1.0)
    if "month" in scale.dims:
        months = set(weather.time.dt.month.values.tolist())
        if absent := months - set(scale.month.values.tolist()):
            raise ClimriskError(f"The wind speed has no scale for month {listing(absent)}. Add it.")
        scale = scale.reindex(month=range(1, 13))
    scale = scale.sel({dim: own for dim, own in labels.items() if dim in scale.dims})
    return scale.astype(float).compute().drop_attrs()
