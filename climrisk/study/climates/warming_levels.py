"""The years to assess in a model: as stated, or where its world has warmed by so much."""

import pandas as pd

from climrisk.errors import ClimriskError, listing
from climrisk.io.tables import read_series
from climrisk.io.tables.headers import identifier
from climrisk.study.recipe.climates import GlobalMeanSource, ModelSection, ProjectionSection
from climrisk.study.recipe.weather import label_of
from climrisk.weather.change_factors import warming_window

# The world's mean is near 14 degC, and no scenario warms it by this much.
_LARGEST_WARMING = 10


def future_window(projection: ProjectionSection, model: ModelSection, names: list[str]) -> range:
    """The window of the member that goes by any of these names."""
    if model.future:
        return model.future.values()
    assert model.global_mean and projection.warming_level
    # Models warm at their own rates, so one's series cannot stand for another's.
    sharing = [each.global_mean for each in projection.sources.values()].count(model.global_mean)
    warming = _warming(model.global_mean, names, is_shared=sharing > 1)
    level, years = projection.warming_level, projection.window_years
    if (window := warming_window(warming, level, years=years)) is None:
        raise ClimriskError(
            f"{label_of(model.global_mean.table)}: '{warming.name}' never averages {level:g} degC "
            f"of warming over {years} years, up to {warming.index.max()}.\n"
            "Choose a lower level, or leave this model out."
        )
    return window


def _warming(source: GlobalMeanSource, names: list[str], *, is_shared: bool) -> pd.Series:
    label = label_of(source.table)
    table = read_series(source.table, **source.reader_options()).to_dataframe()
    matches = [column for name in names for column in table if column in (name, identifier(name))]
    if (is_shared or table.shape[1] > 1) and not matches:
        raise ClimriskError(
            f"{label}: has no column for member '{names[0]}', only {listing(table)}. "
            "Head a column with its name, or choose one in 'columns'."
        )
    series = table[matches[0] if matches else table.columns[0]].dropna()
    by_year = series.groupby(series.index.year)
    # A part of a year holds the seasons' cycle, which is larger than the warming.
    yearly = by_year.mean()[by_year.size() >= 0.98 * by_year.size().max()]
    if source.is_warming:
        if yearly.iloc[0] > _LARGEST_WARMING:
            raise ClimriskError(f"{label}: holds absolute temperatures. Drop 'is_warming'.")
        return yearly
    reference = yearly.reindex(source.preindustrial.values())
    if reference.isna().any():
        raise ClimriskError(
            f"{label}: lacks some of the pre-industrial years, {reference.index[0]} to "
            f"{reference.index[-1]}.\nChange 'preindustrial', or if the table holds warming "
            "since then, add 'is_warming: true'."
        )
    return yearly - reference.mean()
