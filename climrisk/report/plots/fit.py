"""Plots of a fit and its residuals."""

from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from climrisk.report.cases import first_case, like, variable
from climrisk.report.plots import canvas
from climrisk.report.wording import labelled
from climrisk.risk.series import is_hourly


def plot_fit(model: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Observed against fitted daily peaks, with the days left out of the fit apart."""
    ax, fitted = canvas.axes(ax), first_case(variable(model, "fitted"), keep=["date"])
    _used_and_not(ax, fitted, like(model, fitted), "observed")
    middle = float(fitted.mean())
    ax.axline((middle, middle), slope=1, color=canvas.INK, linewidth=0.8)
    canvas.thousands(ax.xaxis)
    ax.set(xlabel=labelled("Fitted peak", fitted), ylabel=labelled("Observed peak", fitted))
    return ax


def plot_residuals(model: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Observed less fitted daily peaks, by date."""
    ax, residual = canvas.axes(ax), first_case(variable(model, "residual"), keep=["date"])
    _used_and_not(ax, residual["date"], like(model, residual), "residual")
    ax.axhline(0, color=canvas.INK, linewidth=0.8)
    canvas.label_dates(ax)
    ax.set_ylabel(labelled("Observed less fitted", residual))
    return ax


def plot_normal_quantiles(diagnostics: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The Q-Q plot of the standardised residuals."""
    ax = canvas.axes(ax)
    residual = first_case(variable(diagnostics, "standardised_residual"), keep=["date"])
    ax.plot(
        like(diagnostics, residual)["normal_quantile"], residual, color=canvas.BLUE, **canvas.DOTS
    )
    ax.axline((0, 0), slope=1, color=canvas.INK, linewidth=0.8)
    ax.set(xlabel="Normal quantile (standard deviations)", ylabel="Residual (standard deviations)")
    return ax


def plot_influence(diagnostics: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Each day's Cook's distance against its leverage."""
    ax = canvas.axes(ax)
    distance = first_case(variable(diagnostics, "cooks_distance"), keep=["date"])
    ax.plot(like(diagnostics, distance)["leverage"], distance, color=canvas.BLUE, **canvas.DOTS)
    canvas.thousands(ax.xaxis)
    ax.set(xlabel="Leverage (0 to 1)", ylabel="Cook's distance", ylim=(0, None))
    return ax


def plot_autocorrelation(diagnostics: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The residuals' ACF and PACF, from diagnostics.zarr or wind.zarr."""
    ax = canvas.axes(ax)
    whole = first_case(variable(diagnostics, "autocorrelation"), keep=["lag"])[1:]
    partial = like(diagnostics, whole)["partial_autocorrelation"][1:]
    ax.axhline(0, color=canvas.INK, linewidth=0.8)
    (line,) = ax.plot(whole["lag"], whole, color=canvas.BLUE)
    (dashes,) = ax.plot(whole["lag"], partial, "--", color=canvas.ORANGE, linewidth=1)
    canvas.legend(ax, [(line, "autocorrelation"), (dashes, "partial")])
    step = "hours" if "time" in diagnostics.dims and is_hourly(diagnostics["time"]) else "days"
    ax.set(xlabel=f"Lag ({step})", ylabel="Correlation (−1 to 1)")
    return ax


def _used_and_not(ax: Axes, x: xr.DataArray, model: xr.Dataset, name: str) -> None:
    y, used = model[name].values, model["used"].values.astype(bool)
    entries = [(ax.plot(x[used], y[used], color=canvas.BLUE, **canvas.DOTS)[0], "fitted days")]
    if (model[name].notnull() & x.notnull()).values[~used].any():
        crosses: dict[str, Any] = canvas.DOTS | {"marker": "x", "markeredgewidth": 0.7}
        entries.append((ax.plot(x[~used], y[~used], color=canvas.ORANGE, **crosses)[0], "left out"))
    canvas.legend(ax, entries)
    canvas.thousands(ax.yaxis)
