"""Weights, temperature indices, degree days, wind power, daylight and climate change."""

from climrisk.weather.daylight import daylight_hours, sunshine_hours
from climrisk.weather.degree_days import cooling_degree_days, heating_degree_days
from climrisk.weather.humidity import enthalpy_latent_days, relative_humidity
from climrisk.weather.periods import monthly_statistic, window_mean
from climrisk.weather.temperature import effective_temperature, lag_weighted_mean, moving_average

__all__ = [
    "cooling_degree_days",
    "daylight_hours",
    "effective_temperature",
    "enthalpy_latent_days",
    "heating_degree_days",
    "lag_weighted_mean",
    "monthly_statistic",
    "moving_average",
    "relative_humidity",
    "sunshine_hours",
    "window_mean",
]
