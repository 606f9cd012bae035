"""The section on the weather."""

from functools import partial

import xarray as xr

from climrisk.report.cases import describe_case, first_case
from climrisk.report.parts import Figure, Section, captioned
from climrisk.report.plots.weather import plot_index, plot_weights, weighted_things
from climrisk.report.reading import Reading
from climrisk.report.wording import figure, units_of

_HEADLINE_SERIES = ("temperature", "te", "wind_speed", "onshore", "offshore")
_TIME_DIMS = {"time", "date", "month"}


def finding(reading: Reading) -> str:
    if len(reading.results) > 1 or not (names := _series(reading["indices"])):
        return ""
    indices = reading["indices"]
    series = first_case(indices[names[0]], keep=_TIME_DIMS)
    known, units = series.to_series().dropna(), units_of(series)
    if known.empty:
        return f"There is no value of {names[0].replace('_', ' ')} in this weather."
    which = describe_case(series, indices)
    return (
        f"From {known.index[0]:%Y-%m-%d} to {known.index[-1]:%Y-%m-%d}, "
        f"{names[0].replace('_', ' ')} averaged {figure(known.mean())} {units}".rstrip()
        + f", and ran from {figure(known.min())} to {figure(known.max())}"
        + (f" ({which})." if which else ".")
    )


def section(reading: Reading) -> Section:
    indices = reading["indices"]
    things = sorted(weighted_things(indices), reverse=True)
    figures = [
        Figure(
            f"Each grid cell's {indices[f'{thing}_weight'].attrs['long_name']}"
            + (", within its region." if "region" in indices[f"{thing}_weight"].dims else "."),
            partial(plot_weights, indices, of=thing),
        )
        for thing in things
    ]
    for name in _series(indices)[: 1 if "cube" in reading else None]:
        series = indices[name]
        across = next((dim for dim in ("region", "climate") if series.sizes.get(dim, 1) > 1), "")
        which = describe_case(first_case(series, keep=[across, "member"]), indices)
        over = ", as the mean over each climate's members" * (series.sizes.get("member", 1) > 1)
        caption = captioned(f"{series.attrs.get('long_name', name)}{over}.", which)
        figures.append(
            Figure(caption[0].upper() + caption[1:], partial(plot_index, indices, name=name))
        )
    text = [
        "Weather counts where people live, and wind where the turbines stand. Grey cells carry "
        "weight only on another map."
    ]
    return Section("Weather", text if len(things) > 1 else [], figures)


def _series(indices: xr.Dataset) -> list[str]:
    """The usual series, or failing those the first of the user's own."""
    timed = [str(name) for name, each in indices.items() if _TIME_DIMS & set(each.dims)]
    usual = [name for name in _HEADLINE_SERIES if name in timed]
    if "temperature" in usual:
        usual = [name for name in usual if name != "te"]
    return usual or timed[:1]
