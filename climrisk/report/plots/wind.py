"""Plots of the wind model."""

import xarray as xr
from matplotlib.axes import Axes

from climrisk.report.cases import chosen_metric, first_case, like, variable
from climrisk.report.plots import canvas
from climrisk.report.plots.cube import label_seasons
from climrisk.report.wording import metric_label


def plot_wind_models(
    wind: xr.Dataset, ax: Axes | None = None, *, metric: str | None = None
) -> Axes:
    """Each season's risk under the wind that blew, and under the wind model."""
    metric, ax = chosen_metric(wind, metric, suffix="_observed_wind"), canvas.axes(ax)
    modelled = first_case(variable(wind, f"{metric}_modelled_wind"), keep=["season"])
    observed, seasons = like(wind, modelled)[f"{metric}_observed_wind"], modelled["season"].values
    left = ax.bar(seasons - 0.19, observed, width=0.38, color=canvas.ORANGE)
    right = ax.bar(seasons + 0.19, modelled, width=0.38, color=canvas.BLUE)
    canvas.legend(ax, [(left[0], "wind that blew"), (right[0], f"{wind.attrs['kind']} wind")])
    label_seasons(ax, seasons)
    ax.set_ylabel(metric_label(metric))
    return ax


def plot_wind_deciles(wind: xr.Dataset, ax: Axes | None = None) -> Axes:
    """What time and TE leave unexplained of the daily peak, by decile of wind."""
    ax = canvas.axes(ax)
    spread = first_case(
        variable(wind, "decile_residual"), keep=["wind_decile", "residual_quantile"]
    ).transpose("residual_quantile", ...)
    x, levels = like(wind, spread)["decile_wind"].values, spread["residual_quantile"].values
    ax.axhline(0, color=canvas.INK, linewidth=0.8)
    outer = ax.vlines(x, spread[0], spread[-1], color=canvas.SKY, linewidth=1.5)
    inner = ax.vlines(x, spread[1], spread[-2], color=canvas.BLUE, linewidth=5)
    (median,) = ax.plot(x, spread[2], "D", color=canvas.ORANGE, markersize=5)
    ranges = [f"{levels[i]:.0%} to {levels[-1 - i]:.0%}" for i in (1, 0)]
    canvas.legend(ax, [(median, "median"), (inner, ranges[0]), (outer, ranges[1])])
    canvas.thousands(ax.yaxis)
    ax.set(xlabel="Wind capacity factor (0 to 1), by decile", ylabel="Peak's residual (MW)")
    return ax
