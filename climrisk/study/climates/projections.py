"""Read a projection's runs, each weighted on its own grid and cut to the years that are used."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import xarray as xr

from climrisk.calendar import describe_seasons
from climrisk.errors import ClimriskError, about, listing, warn
from climrisk.io.grids import GridArchive, scan_grid
from climrisk.io.tables import read_series
from climrisk.io.tables.headers import identifier
from climrisk.study.climates.subject import Subject
from climrisk.study.recipe.climates import ClimateSection, ProjectionSection
from climrisk.study.recipe.weather import WeatherSource, label_of
from climrisk.study.weather import GridReduction, grid_of
from climrisk.weather import warming_window
from climrisk.weather.change_factors import in_years
from climrisk.weather.climates import NO_MEMBER
from climrisk.weather.wind_power import level_variables

_EXTREMES = ("temperature_min", "temperature_max")
_AMOUNTS = ("precipitation", "solar_radiation")
_PROJECTED = ("temperature", "wind", *_AMOUNTS)
_FEW_YEARS = 10


@dataclass(frozen=True)
class Member:
    """One run, as `projected_change` and `projected_sequence` take it."""

    label: str
    series: dict[str, xr.DataArray]
    future: range
    place: str  # in errors


def read_members(subject: Subject, section: ClimateSection) -> Iterator[Member]:
    models, variables = _scanned(subject, section)
    for name, model in models.items():
        yield from model.members(variables[name])


def projected_kinds(subject: Subject, section: ClimateSection) -> set[str]:
    """The kinds of series that a projection changes. This reads its headers alone."""
    _, variables = _scanned(subject, section)
    return {kind for of_model in variables.values() for kind in of_model}


def _scanned(
    subject: Subject, section: ClimateSection
) -> tuple[dict[str, "_Model"], dict[str, dict[str, tuple[str, ...]]]]:
    projection = section.projection
    assert projection
    if "member" in subject.weather.dims:
        raise ClimriskError(
            "The weather is an ensemble already, so a projection's members cannot be added to it. "
            "Give observed weather under 'weather'."
        )
    models = {name: _Model(subject, projection, name) for name in projection.sources}
    return models, _variables(subject, section, {name: x.archive for name, x in models.items()})


def _variables(
    subject: Subject, section: ClimateSection, archives: dict[str, GridArchive]
) -> dict[str, dict[str, tuple[str, ...]]]:
    """For each model and kind of series, what to weight. Only kinds that all models have."""
    assert section.projection
    free = subject.free(section)
    follow = {name: _followed(subject, section, name) for name in free}
    kinds = set(follow.values()) - {"nothing", *section.hold}
    # A sequence can do without the model's light, as solar comes with each analogue day.
    spared = "solar" if section.is_sequence else ""
    needed = {follow[x] for x in free if x in subject.needed and subject.kind_of(x) != spared}
    needed.add("temperature")
    found = {}
    for name, archive in archives.items():
        label = label_of(section.projection.sources[name].grid)
        found[name] = _offered(subject, section.projection, archive.variables, label)
        for kind in sorted(kinds - found[name].keys()):
            if kind in needed:
                cure = "Add files that have it, or keep" if kind in _PROJECTED else "Keep"
                if kind in _PROJECTED[1:] and not section.projection.baseline:
                    cure = "Add files that have it and a 'baseline', or keep"
                why = [text for key, text in archive.refusals.items() if key.startswith(kind)]
                raise ClimriskError(
                    f"{label}: the study needs {kind}, and the projection has only "
                    f"{listing(archive.variables)}.\n{' '.join([*why[:1], cure])} it as observed "
                    f"with 'hold: [{kind}]'."
                )
            if kind in _PROJECTED and not section.is_sequence:
                warn(f"{label}: has no {kind}, so that stays as observed.")
            kinds.remove(kind)
    if not kinds:
        subject.refuse("The projection has nothing left to change.", "Hold less, or drop it.")
        # An area that stays as it is has the projection's members all the same.
        kinds = set.intersection({"temperature"}, *map(set, found.values()))
    return {name: {kind: each[kind] for kind in sorted(kinds)} for name, each in found.items()}


def _followed(subject: Subject, section: ClimateSection, name: str) -> str:
    """The kind of the model's series that changes one of the weather's."""
    kind = subject.kind_of(name)
    is_lit = kind == "solar" and (section.is_sequence or subject.follows(name))
    return "solar_radiation" if is_lit else kind


def _offered(
    subject: Subject, projection: ProjectionSection, available: Collection[str], label: str
) -> dict[str, tuple[str, ...]]:
    has_absolute = any(name in available for name in ("temperature", *_EXTREMES))
    if "temperature_anomaly" in available and not (projection.anomaly or has_absolute):
        raise ClimriskError(
            f"{label}: holds anomalies of temperature, and is given as absolute temperatures. "
            "Add 'anomaly: true'."
        )
    if projection.anomaly and "temperature_anomaly" not in available:
        raise ClimriskError(
            f"{label}: is given as anomalies, and holds "
            f"{'absolute temperatures' if has_absolute else 'none of temperature'}. "
            "Drop 'anomaly', and give a 'baseline'.\nA variable counts as an anomaly only if its "
            "name or long_name says so."
        )
    choices = [("temperature",), _EXTREMES, *((n,) for n in subject.temperatures[:1])]
    usable = [names for names in choices if all(name in available for name in names)]
    offered: dict[str, tuple[str, ...]] = {}
    if projection.anomaly or usable:
        offered["temperature"] = ("temperature_anomaly",) if projection.anomaly else usable[0]
    if projection.baseline:
        offered |= {name: (name,) for name in _AMOUNTS if name in available}
        offered |= {"wind": ("wind_speed",)} if level_variables(available, 10) else {}
    return offered


class _Model:
    """One model's files, scanned for the years that its members need."""

    def __init__(self, subject: Subject, projection: ProjectionSection, name: str) -> None:
        self.subject, self.projection, self.name = subject, projection, name
        self.section = projection.sources[name]
        self.label = label_of(self.section.grid)
        self.baseline = projection.baseline.values() if projection.baseline else range(0)
        numbers = [None]
        if not self.section.future:
            # Each member has its own years, so the members must be known first.
            archive = scan_grid(self.section.grid, years=self.baseline)
            numbers = list(grid_of(archive, archive.variables[0]).indexes.get("member", numbers))
        futures = self._futures(numbers).values()
        self.years = {*self.baseline, *(year for window in futures for year in window)}
        self.archive = scan_grid(self.section.grid, years=self.years)

    def members(self, variables: dict[str, tuple[str, ...]]) -> Iterator[Member]:
        read = [name for kind, names in variables.items() if kind != "wind" for name in names]
        read += level_variables(self.archive.variables, 10) if "wind" in variables else ()
        self.archive.check_one_run(read)
        series = {
            "wind_speed" if kind == "wind" else kind: self._weighted(names)
            for kind, names in variables.items()
        }
        numbers, *others = (list(each.indexes.get("member", [None])) for each in series.values())
        if any(set(other) != set(numbers) for other in others):
            raise ClimriskError(
                f"{self.label}: {listing(series)} come with different members. Give each variable "
                "for every member."
            )
        futures, span = self._futures(numbers), describe_seasons(self.archive.years)
        if any(0 < len(years) < _FEW_YEARS for years in (self.baseline, *futures.values())):
            warn(
                f"{self.label}: a window of fewer than {_FEW_YEARS} years shows the model's "
                "weather more than its climate. Use 20 or 30."
            )
        for number, (label, future) in zip(numbers, futures.items(), strict=True):
            own = {k: x if number is None else x.sel(member=number) for k, x in series.items()}
            whose = "" if label == NO_MEMBER else f", member {label}"
            yield Member(label, own, future, f"{self.label} (years {span}){whose}")

    def _weighted(self, names: tuple[str, ...]) -> xr.DataArray:
        reduced = GridReduction(self._source(names), self.archive).reduce()
        series = sum(reduced[name] for name in names) / len(names)
        assert isinstance(series, xr.DataArray)
        theirs, ours = (set(x.indexes.get("region", ())) for x in (series, self.subject.weather))
        if theirs and not set() < ours <= theirs:
            raise ClimriskError(
                f"{self.label}: is weighted over the regions {listing(sorted(theirs))}, which are "
                "not those of the weather. Give both the same 'region'."
            )
        if theirs:
            # An area has its own part of the weather's regions.
            series = series.sel(region=self.subject.weather["region"])
        series = series.drop_attrs().assign_attrs(resolution=reduced.attrs["resolution"])
        return in_years(series, self.years).compute()

    def _source(self, names: tuple[str, ...]) -> WeatherSource:
        weights = {"population": self.projection.population, "region": self.projection.region}
        weighted = [x for x in self.subject.recipe.weather if x.population or x.region]
        grid = grid_of(self.archive, self.archive.variables[0])
        if not weighted and not any(weights.values()) and grid.lat.size * grid.lon.size > 1:
            raise ClimriskError(
                f"{self.label}: nothing says where on this grid the system lies. Add 'population' "
                "or 'region' to the projection."
            )
        source = weighted[0] if weighted else WeatherSource.model_construct()
        return source.without_outputs().model_copy(
            update={key: each for key, each in weights.items() if each}
            | {"grid": self.section.grid, "variables": list(names)}
        )

    def _futures(self, numbers: list) -> dict[str, range]:
        """By member's label, the years to assess: as stated, or where its world has warmed."""
        labels = [_member_label(self.name, number, len(numbers)) for number in numbers]
        if self.section.future:
            return dict.fromkeys(labels, self.section.future.values())
        source, level = self.section.global_mean, self.projection.warming_level
        assert source and level
        table, futures = read_series(source.table, **source.reader_options()), {}
        # Models warm at their own rates, so one's series cannot stand for another's.
        is_shared = [each.global_mean for each in self.projection.sources.values()].count(
            source
        ) > 1
        for number, label in zip(numbers, labels, strict=True):
            names = (label, str(number), self.name, self.name.rpartition("/")[0])
            columns = [x for name in names for x in table if x in (name, identifier(name))]
            with about(label_of(source.table)):
                if (is_shared or len(table) > 1) and not columns:
                    raise ClimriskError(
                        f"has no column for member '{label}', only {listing(table)}. "
                        "Head a column with its name, or choose one in 'columns'."
                    )
                futures[label] = warming_window(
                    table[next(iter(columns or table))],
                    level,
                    years=self.projection.window_years,
                    preindustrial=None if source.is_warming else source.preindustrial.values(),
                )
        return futures


def _member_label(model: str, number: object, count: int) -> str:
    if number is None or (model and count == 1):
        return model or NO_MEMBER
    return f"{model}/{number}" if model else str(number)
