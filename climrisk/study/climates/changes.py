"""The observed weather in another climate: changed as stated, by its trend or by a projection."""

from collections.abc import Callable
from dataclasses import dataclass, field

import pandas as pd
import xarray as xr

from climrisk.errors import ClimriskError, listing, warn
from climrisk.study.climates.projections import Member
from climrisk.study.climates.response import warn_of_baseline
from climrisk.study.climates.subject import AMOUNTS, DEGREE_DAYS, Subject
from climrisk.study.indices import derive_indices
from climrisk.study.recipe.climates import LARGEST_CHANGE, ClimateSection
from climrisk.study.recipe.indices import IndicesSection
from climrisk.study.recipe.weather import TECHNOLOGIES
from climrisk.study.weather import GridReduction, join_sources, on_real_steps
from climrisk.weather.change_factors import monthly_means, quantile_change, trend_change
from climrisk.weather.samples import by_date
from climrisk.weather.sequences import on_real_dates
from climrisk.weather.stamps import resolution_of, time_dim
from climrisk.weather.warming import MONTHS, change_temperature, on_stamps

_YEARS_TO_EXTRAPOLATE = 15
_CHANGE_TO_MENTION = 10


@dataclass
class Changer:
    """Changes one study's weather. The grid's winds are read once for each distinct scale."""

    subject: Subject
    _rescaled: list[tuple[xr.DataArray, xr.Dataset]] = field(default_factory=list)

    def weather_in(self, section: ClimateSection, members: list[Member]) -> xr.Dataset:
        observed, free = self.subject.weather, self.subject.free(section)
        changed = observed
        for change in self._temperature_changes(section, members):
            changed = change_temperature(changed, change, also=self.subject.temperatures)
        if changed is not observed:
            changed = changed.assign(self._degree_days(changed, free))
        if (scale := _wind_scale(section, members)) is not None:
            changed = changed.assign(self._winds(scale, free))
        for name in AMOUNTS:
            if members and name in members[0].future:
                changed[name] = _scaled(observed[name], _ratio(members, name))
        return observed.assign({name: changed[name] for name in free if name in observed})

    def _temperature_changes(
        self, section: ClimateSection, members: list[Member]
    ) -> list[xr.DataArray]:
        if not section.changes_temperature:
            return []
        temperature, changes = self.subject.temperature(), []
        if section.temperature_change:
            changes.append(MONTHS.copy(data=section.temperature_change))
        dates = by_date(temperature).dropna("date", how="all").indexes["date"]
        if year := section.detrend_to:
            changes.append(trend_change(temperature, year=year, degree=section.trend_degree))
            # A day is ranked among the others once all are in one climate.
            temperature = temperature + on_stamps(changes[-1], temperature)
            if max(dates[0].year - year, year - dates[-1].year) > _YEARS_TO_EXTRAPOLATE:
                warn(
                    f"The trend of {dates[0].year} to {dates[-1].year} is carried on to {year}, "
                    "far outside the record. A projection suits that better."
                )
        if members and "temperature" in members[0].future:
            changes.append(_projected_warming(section, members, temperature))
            warn_of_baseline(section, section.detrend_to or dates.mean().year)
        return changes

    def _degree_days(self, changed: xr.Dataset, free: list[str]) -> dict[str, xr.DataArray]:
        """Ready-made degree days, moved by as much as those derived from the temperatures are."""
        if not (names := [name for name in DEGREE_DAYS if name in free]):
            return {}
        study, observed = self.subject.study, self.subject.weather
        options = {k: v for k, v in study.recipe.indices.stated.items() if k in DEGREE_DAYS}
        section = IndicesSection.model_validate({k: v.model_dump() for k, v in options.items()})
        before, after = (
            derive_indices(each.drop_vars(DEGREE_DAYS, errors="ignore"), section, study.calendar)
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

    def _winds(self, scale: xr.DataArray, free: list[str]) -> dict[str, xr.DataArray]:
        subject = self.subject
        names = [name for name in free if subject.kind_of(name) == "wind"]
        if not names:
            raise ClimriskError("The weather has no wind to scale. Drop 'wind_speed_scale'.")
        speeds = [name for name in names if "speed" in name and name in subject.weather]
        winds = {name: _scaled(subject.weather[name], scale) for name in speeds}
        factors = [name for name in names if name not in speeds]
        rescaled = self._from_grids(scale) if set(factors) & set(TECHNOLOGIES) else xr.Dataset()
        for name in factors:
            observed = subject.weather.get(name)
            if name not in rescaled or observed is None or _has_more(observed, rescaled[name]):
                raise ClimriskError(
                    f"Wind speed is scaled before the power curve, which needs a grid, and "
                    f"'{name}' is a capacity factor from a table.\nGive 'weather' a 'grid' with "
                    f"'wind_farms', or keep it as observed with 'hold: [{name}]'."
                )
            dim = time_dim(observed)
            series = rescaled[name].rename({time_dim(rescaled[name]): dim})
            winds[name] = _scaled(series.reindex({dim: observed[dim]}), scale * 0 + 1)
        return winds

    def _from_grids(self, scale: xr.DataArray) -> xr.Dataset:
        for known, rescaled in self._rescaled:
            if known.equals(scale):
                return rescaled
        sources = [each for each in self.subject.study.recipe.weather if each.wind_farms]
        parts = []
        for source in sources:
            names = [name for name in TECHNOLOGIES if name in (source.variables or TECHNOLOGIES)]
            winds_alone = GridReduction(source.model_copy(update={"variables": names}))
            reduced = winds_alone.reduce(wind_speed_scale=scale.fillna(1))
            parts.append(on_real_steps(reduced, source.label))
        rescaled = join_sources(parts, sources).persist() if sources else xr.Dataset()
        self._rescaled.append((scale, rescaled))
        return rescaled


def _has_more(observed: xr.DataArray, rescaled: xr.DataArray) -> bool:
    """Whether a table supplies some of a series that the grids give too."""
    return bool(observed.count(time_dim(observed)).max() > rescaled.count(time_dim(rescaled)).max())


def _scaled(series: xr.DataArray, scale: xr.DataArray) -> xr.DataArray:
    return (series * on_stamps(scale, series)).drop_attrs(deep=False).assign_attrs(series.attrs)


def _for_each(members: list[Member], change: Callable[[Member], xr.DataArray]) -> xr.DataArray:
    labels = pd.Index([member.label for member in members], name="member")
    return xr.concat([change(member) for member in members], labels)


def _ratio(members: list[Member], kind: str) -> xr.DataArray:
    def ratio(member: Member) -> xr.DataArray:
        before, after = monthly_means(member.baseline[kind]), monthly_means(member.future[kind])
        # A month with no rain or no sun in the model gives no ratio.
        return (after / before.where(before != 0)).where(before != 0, 1)

    return _for_each(members, ratio)


def _wind_scale(section: ClimateSection, members: list[Member]) -> xr.DataArray | None:
    stated = MONTHS.copy(data=section.wind_speed_scale or [1.0] * 12)
    if members and "wind" in members[0].future:
        return stated * _ratio(members, "wind")
    return stated if section.scales_wind else None


def _projected_warming(
    section: ClimateSection, members: list[Member], observed: xr.DataArray
) -> xr.DataArray:
    by_quantile = section.projection and section.projection.method == "quantile"
    if by_quantile and resolution_of(observed) == "monthly":
        raise ClimriskError(
            "The method 'quantile' ranks days, and the observed temperature is monthly. "
            "Use 'method: mean'."
        )

    def warming(member: Member) -> xr.DataArray:
        before, after = member.baseline.get("temperature"), member.future["temperature"]
        if before is None:
            return monthly_means(after)
        if by_quantile:
            return quantile_change(observed, on_real_dates(before), on_real_dates(after))
        return monthly_means(after) - monthly_means(before)

    change = _for_each(members, warming)
    is_wild = (abs(change) > LARGEST_CHANGE).any(set(change.dims) - {"member"})
    if is_wild.any() and not members[0].baseline:
        raise ClimriskError(
            f"The anomalies of member {listing(change['member'].values[is_wild.values])} reach "
            f"{float(abs(change).max()):.0f} degrees, so they are absolute temperatures. "
            "Give a 'baseline' to measure the change from."
        )
    if (largest := float(abs(change).max())) > _CHANGE_TO_MENTION:
        warn(
            f"The projection changes temperature by up to {largest:.0f} degrees. Check that its "
            "files do not mix anomalies with absolute temperatures."
        )
    return change
