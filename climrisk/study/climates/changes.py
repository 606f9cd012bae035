"""One climate's weather: changed as stated, by its trend or by a projection, or a model's own."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from climrisk.errors import ClimriskError, about, warn
from climrisk.study.climates.projections import projected_kinds, read_members
from climrisk.study.climates.subject import Subject
from climrisk.study.indices import derive_indices
from climrisk.study.recipe.climates import ClimateSection, ProjectionSection
from climrisk.study.recipe.indices import IndicesSection
from climrisk.study.weather import changed_output
from climrisk.weather import change_weather, projected_change, projected_sequence, trend_change
from climrisk.weather.sequences import in_baseline
from climrisk.weather.stamps import time_dim
from climrisk.weather.warming import DEGREE_DAYS, MONTHS, is_wind_speed, mean_temperature, on_stamps

_YEARS_APART_TO_MENTION = 10


def check_climate(subject: Subject, section: ClimateSection) -> None:
    """Refuse a climate that cannot be made, as far as that shows with no grid's values."""
    subject.check_response(section)
    if section.is_sequence and (columns := sorted(subject.needed - set(subject.series))):
        raise ClimriskError(
            f"'{columns[0]}' is a column of the demand table, which has no values for a "
            "projection's years. Move it to a table under 'weather', or change the observed "
            "weather instead."
        )
    if section.scales_wind:
        _check_wind_can_be_scaled(subject, section)


def check_projection(subject: Subject, section: ClimateSection) -> None:
    """Likewise from a projection's headers, which a run scans only once it needs them."""
    if "wind" in projected_kinds(subject, section) and not section.is_sequence:
        _check_wind_can_be_scaled(subject, section)


def _check_wind_can_be_scaled(subject: Subject, section: ClimateSection) -> None:
    winds = [name for name in subject.free(section) if subject.kind_of(name) == "wind"]
    if not winds:
        subject.refuse("The weather has no wind to scale.", "Drop 'wind_speed_scale'.")
    from_grids = {name for source in subject.recipe.weather for name in source.outputs}
    for name in winds:
        is_speed = is_wind_speed(name) and name in subject.weather
        if not is_speed and name not in from_grids:
            raise ClimriskError(_needs_a_grid(subject, name))


def _needs_a_grid(subject: Subject, name: str) -> str:
    return (
        f"A climate changes the weather at each farm, which needs a grid, and '{name}' is a "
        f"capacity factor from a table.\nGive 'weather' a 'grid' with "
        f"'{subject.kind_of(name)}_farms', or keep it as observed with 'hold: [{name}]'."
    )


def weather_in(subject: Subject, section: ClimateSection, *, jackknife: int = 0) -> xr.Dataset:
    check_climate(subject, section)
    if section.is_sequence:
        return _sequence(subject, section)
    warmings, factors, temperature = [], xr.Dataset(), None
    # An area with no temperature, such as an offshore hub, has been warned of.
    if section.changes_temperature and (subject.temperatures or not subject.recipe.area):
        temperature = mean_temperature(subject.weather, subject.temperatures)
        if section.temperature_change:
            warmings.append(MONTHS.copy(data=section.temperature_change))
        if year := section.detrend_to:
            warmings.append(trend_change(temperature, year=year, degree=section.trend_degree))
            # A day is ranked among the others once all are in one climate.
            temperature = temperature + on_stamps(warmings[-1], temperature)
    if (projection := section.projection) and projection.method != "sequence":
        # Quantiles are for temperature alone.
        method = "mean" if temperature is None else projection.method
        change = partial(projected_change, method=method, observed=temperature, jackknife=jackknife)
        factors = _by_member(subject, section, change)
        if temperature is not None and "temperature_change" in factors:
            warmings.append(factors["temperature_change"])
            _warn_of_baseline(projection, temperature, section.detrend_to)
    scales = factors.drop_vars("temperature_change", errors="ignore")
    if section.scales_wind:
        stated = MONTHS.copy(data=section.wind_speed_scale)
        scales["wind_speed_scale"] = stated * scales.get("wind_speed_scale", 1)
    changed = _changed(subject, subject.free(section), warmings, scales)
    return changed.assign_coords(member=factors["member"]) if projection else changed


def _changed(
    subject: Subject, free: list[str], warmings: list[xr.DataArray], scales: xr.Dataset
) -> xr.Dataset:
    observed = subject.weather
    winds, solar = ([x for x in free if subject.kind_of(x) == kind] for kind in ("wind", "solar"))
    outputs = [name for name in winds if not (is_wind_speed(name) and name in observed)]
    # What follows from the weather is worked out afresh below.
    changed = direct = observed.drop_vars([*DEGREE_DAYS, *outputs, *solar], errors="ignore")
    for warming in warmings:
        changed = change_weather(changed, temperature_change=warming, also=subject.temperatures)
    derived: dict[str, xr.DataArray] = {}
    on_solar = scales[[name for name in scales if name == "radiation_scale"]]
    if changed is not direct:
        derived |= _degree_days(subject, changed, free)
        dated = [each for each in warmings if "date" in each.dims]
        on_solar["temperature_change"] = sum(
            on_stamps(x, dated[0]) if dated else x for x in warmings
        )
    if "wind_speed_scale" in scales:
        derived |= _outputs(subject, outputs, scales[["wind_speed_scale"]])
    if on_solar:
        derived |= _outputs(subject, [name for name in solar if subject.follows(name)], on_solar)
    changed = changed.drop_vars([name for name in changed if name not in free])
    changed = change_weather(changed, **{str(name): each for name, each in scales.items()})
    return observed.assign({name: changed[name] for name in changed} | derived)


def _degree_days(subject: Subject, changed: xr.Dataset, free: list[str]) -> dict[str, xr.DataArray]:
    """Ready-made degree days, moved by as much as those derived from the temperatures are."""
    if not (names := [name for name in DEGREE_DAYS if name in free]):
        return {}
    observed = subject.weather
    options = {k: v for k, v in subject.recipe.indices.stated.items() if k in DEGREE_DAYS}
    section = IndicesSection.model_validate({k: v.model_dump() for k, v in options.items()})
    before, after = (
        derive_indices(each.drop_vars(DEGREE_DAYS, errors="ignore"), section, subject.calendar)
        for each in (observed, changed)
    )
    moved = {}
    for name in names:
        if name not in after:
            raise ClimriskError(
                f"'{name}' is ready-made, and the weather has no temperatures to work out its "
                f"change from. Add them by the day or hour, or add 'hold: [{name}]'."
            )
        gain = after[name] - before[name]
        gain = gain.rename(month="date") if "month" in gain.dims else gain
        total = (observed[name] + on_stamps(gain, observed[name])).clip(min=0)
        moved[name] = total.assign_attrs(observed[name].attrs)
    return moved


def _outputs(subject: Subject, names: list[str], changes: xr.Dataset) -> dict[str, xr.DataArray]:
    """Capacity factors, from the grids' changed weather."""
    reread, outputs = _from_grids(subject, names, changes), {}
    for name in names:
        observed = subject.weather.get(name)
        if name not in reread or observed is None or _has_more(observed, reread[name]):
            cause = _needs_a_grid(subject, name)
            # Warming alone moves solar output by less than 0.4% a degree.
            if list(changes) != ["temperature_change"]:
                raise ClimriskError(cause)
            warn(cause)
            continue
        dim = time_dim(observed)
        series = reread[name].rename({time_dim(reread[name]): dim}).reindex({dim: observed[dim]})
        for change in changes.values():
            series = series.where(on_stamps(change, series).notnull())
        outputs[name] = series.drop_attrs(deep=False).assign_attrs(observed.attrs)
    return outputs


def _from_grids(subject: Subject, names: list[str], changes: xr.Dataset) -> xr.Dataset:
    for earlier, reread in subject.reread:
        if earlier.equals(changes) and set(names) <= set(reread):
            return reread
    # A month that a projection lacks has no change, and is masked afterwards.
    known = {str(k): x.fillna(float(k != "temperature_change")) for k, x in changes.items()}
    # An area has one region, and the grids give them all.
    if changes.sizes.get("region") == 1:
        known = {k: x.isel(region=0, drop=True, missing_dims="ignore") for k, x in known.items()}
    reread = changed_output(subject.recipe.weather, names, **known)
    if "region" in reread.dims:
        reread = reread.sel(region=subject.weather["region"])
    reread = reread.persist()
    subject.reread.append((changes, reread))
    return reread


def _has_more(observed: xr.DataArray, reread: xr.DataArray) -> bool:
    """Whether a table supplies some of a series that the grids give too."""
    return bool(observed.count(time_dim(observed)).max() > reread.count(time_dim(reread)).max())


def _sequence(subject: Subject, section: ClimateSection) -> xr.Dataset:
    projection = section.projection
    assert projection and projection.baseline
    free, observed = subject.free(section), subject.weather[subject.series].compute()
    for name in set(subject.recipe.risk.wind_model.series or ()) & set(observed):
        observed[name].attrs["technology"] = "wind"
    sequence = partial(
        projected_sequence,
        observed=observed,
        calendar=subject.calendar,
        weather_shifts=subject.recipe.risk.weather_shift_days,
        hold=[name for name in subject.series if name not in free],
        also=subject.temperatures,
        hours=projection.hours,
    )
    weather = _by_member(subject, section, sequence)
    for name in (name for name in subject.temperatures[:1] if name in free):
        _warn_of_baseline(projection, in_baseline(observed[name], projection.baseline.values()))
    if subject.recipe.is_assessed and np.isinf(weather["first_season"]).any():
        raise ClimriskError(
            "The future window holds no complete season, with its weather shifts. Lengthen it."
        )
    for name in (name for name in sorted(subject.needed) if weather[name].isnull().all()):
        raise ClimriskError(
            f"'{name}' cannot be had from the projection's sequence. If it is a ready-made index, "
            "leave that column out, and it is derived. If not, add the model's variable for it, "
            f"or 'hold: [{name}]'."
        )
    return weather


def _by_member(
    subject: Subject, section: ClimateSection, function: Callable[..., xr.Dataset]
) -> xr.Dataset:
    """`projected_change` or `projected_sequence` of each run, along `member`."""
    assert section.projection
    baseline, parts = section.projection.baseline, {}
    for member in read_members(subject, section):
        with about(member.place):
            parts[member.label] = function(
                member.series,
                baseline=baseline and baseline.values(),
                future=member.future,
                months=subject.months_assessed,
            )
    return xr.concat(parts.values(), pd.Index(list(parts), name="member"), join="outer")


def _warn_of_baseline(
    projection: ProjectionSection, observed: xr.DataArray, year: float | None = None
) -> None:
    dim, years = time_dim(observed), projection.baseline
    year = year or observed.dropna(dim, how="all").indexes[dim].mean().year
    if years and abs((years.first + years.last) / 2 - year) > _YEARS_APART_TO_MENTION:
        warn(
            f"The observed weather is that of about {year:.0f}, and the projection's "
            f"baseline is {years.first} to {years.last}. Warming between the two is missed or "
            "counted twice. Centre the baseline on the record."
        )
