"""From the reduced series to all the indices that it can give."""

import xarray as xr

from climrisk.calendar import Calendar
from climrisk.study.recipe.indices import IndicesSection
from climrisk.weather import temperature
from climrisk.weather.stamps import resolution_of


def derive_indices(reduced: xr.Dataset, section: IndicesSection, calendar: Calendar) -> xr.Dataset:
    """The reduced series, with the standard indices that it allows and the recipe's own."""
    indices = reduced.copy()
    if "to" not in indices and "temperature" in indices:
        if resolution_of(indices["temperature"]) != "monthly":
            indices["to"] = temperature.trailing_mean(indices["temperature"])
    if "te" in indices:
        indices["te_settled"] = indices["te"].notnull()
    elif "to" in indices:
        indices["te"] = temperature.effective_temperature(indices["to"], window_hours=1)
        indices["te_settled"] = temperature.effective_temperature_settled(indices["te"])
    return indices
