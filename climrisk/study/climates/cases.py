"""Which members, seasons and residuals each climate has."""

import xarray as xr

from climrisk.study.state import Study
from climrisk.weather.stamps import TIME_DIMS


def is_sequence(study: Study) -> xr.DataArray:
    """By climate and member, whether the weather is a projection's own."""
    if "first_season" not in study.indices:
        return xr.DataArray(False)
    return study.indices["first_season"].compute().notnull()


def in_own_seasons(study: Study, season: xr.DataArray) -> xr.DataArray:
    """By climate and member, whether these are seasons of a projection's sequence."""
    if "first_season" not in study.indices:
        return xr.DataArray(False)
    first, last = (study.indices[f"{end}_season"].compute() for end in ("first", "last"))
    return (first <= season) & (season <= last)


def cases_of(study: Study, observed_seasons: list[int]) -> xr.DataArray:
    """Whether each climate has each member, season and kind of residual."""
    years = [
        x.year
        for dim in TIME_DIMS
        if dim in study.indices.dims
        for x in study.indices.indexes[dim][[0, -1]]
    ]
    labels = sorted({*observed_seasons, *range(min(years), max(years) + 1)})
    season = xr.DataArray(labels, coords={"season": labels})
    kinds = list(dict.fromkeys(study.recipe.risk.residuals))
    is_stochastic = xr.DataArray(kinds, coords={"residual": kinds}) == "stochastic"
    is_changed = study.indices["has_member"].compute() & ~is_sequence(study)
    cases = (in_own_seasons(study, season) & is_stochastic) | (
        is_changed & season.isin(observed_seasons)
    )
    return cases.isel(season=cases.any(["climate", "member", "residual"]).values).drop_attrs()
