"""Results as tables for the terminal."""

import math
import os
from collections.abc import Mapping

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from climrisk.cli.display import plain_console
from climrisk.io.results import Results

_CASE = ["scenario", "climate", "member", "residual"]
_MOST_ROWS = 36
_RISKIEST_DAYS = 5
_METRIC_NAMES = {"lole_days": "LOLE, days", "lole_hours": "LOLE, hours", "eeu_mwh": "EEU, MWh"}
_SIMULATED_NAMES = _METRIC_NAMES | {"events": "events", "storage_efc_mw": "EFC of storage, MW"}


def show_results(results: Results) -> None:
    console = _titled_console(results)
    has_storage = "sequential" in results and "storage_efc_mw" in results["sequential"]
    if has_storage:
        console.print("\nExact, and WITHOUT storage:")
    if "cube" in results:
        _show_summary(console, results.summary)
    if "capacity" in results:
        _show_capacity(console, results.table("capacity"))
    if "sequential" in results:
        console.print(f"Simulated{', with storage' * has_storage}, and ± one standard error:")
        _show_simulated(console, results.table("sequential"))
    files = ", ".join(results.files)
    console.print(f"Results are in {os.path.join(results.path, '')}: {files}", soft_wrap=True)


def show_seasons(results: Results) -> None:
    """Table I of Wilson 2018 for each case of a study, and the days that carry its risk."""
    table, days = results.seasons, results["contributions"]
    console = _titled_console(results)
    for labels, case in table.groupby(_CASE, sort=False):
        chosen = dict(zip(_CASE, labels, strict=True))
        console.print("\n" + ", ".join(chosen[name] for name in _varying(table)), style="bold")
        by_metric = {
            metric: rows.set_index("season") for metric, rows in case.groupby("metric", sort=False)
        }
        if len(by_metric) > 1:
            del by_metric["lole_days"]
        figures = {}
        for metric, rows in by_metric.items():
            figures[_METRIC_NAMES[str(metric)]] = rows["value"].map(_figure) + _interval(rows)
            if rows["observed_wind"].notna().any():
                figures[f"{_METRIC_NAMES[str(metric)]}\nas wind blew"] = rows["observed_wind"].map(
                    _figure
                )
        _print(console, {"season": case["season"].drop_duplicates()}, figures)
        _show_days(
            console, days.sel(chosen).drop_dims("season").to_dataframe(), next(iter(by_metric))
        )
    if table["low"].notna().any():
        console.print("Brackets hold 90% bootstrap intervals.")


def _show_days(console: Console, days: pd.DataFrame, metric: object) -> None:
    days = days.nlargest(_RISKIEST_DAYS, f"{metric}_share").dropna(subset=f"{metric}_share")
    figures = {"share of LOLE": days[f"{metric}_share"].map("{:.1%}".format)}
    if "te" in days:
        figures["TE, degC"] = days["te"].map("{:.1f}".format)
    figures["renewables, MW"] = days["renewables_mw"].map("{:,.0f}".format)
    figures["net demand, MW"] = days["net_demand_mw"].map("{:,.0f}".format)
    _print(console, {"riskiest days": days.index.to_series().dt.strftime("%a %Y-%m-%d")}, figures)


def _show_summary(console: Console, summary: pd.DataFrame) -> None:
    shown = summary.head(_MOST_ROWS)
    figures = {"hindcast": shown["hindcast"].map(_figure) + _interval(shown)}
    if shown["all_weekdays"].notna().any():
        figures["all weekdays"] = shown["all_weekdays"].map(_figure)
    if summary["seasons"].nunique() > 1:
        figures["seasons"] = shown["seasons"].astype(str)
    metric = {"per season": shown["metric"].map(_METRIC_NAMES)}
    _print_cases(console, summary, metric, figures, file="summary.csv")
    seasons = summary["season_list"].unique()
    over = f"seasons {seasons[0]}" if len(seasons) == 1 else "the seasons named in summary.csv"
    if summary["seasons"].max() == 1:
        over = over.replace("seasons", "season")
    interval = ", and its 90% interval" if shown["low"].notna().any() else ""
    console.print(f"hindcast: the mean over {over}, with no shift{interval}.")
    if "all weekdays" in figures:
        console.print(
            "all weekdays: also over the seven ways that weekdays can fall on the weather."
        )
    console.print()


def _show_capacity(console: Console, table: pd.DataFrame) -> None:
    """Capacity to secure, and each series' equivalent firm capacity on the first metric."""
    efc = table[table["quantity"] == "efc"].drop_duplicates([*_CASE, "series"])
    table = table[(table["quantity"] == "capacity_to_secure") | table.index.isin(efc.index)]
    names = [
        f"EFC of {row.series}" if row.quantity == "efc" else f"to add for {row.standard:g}"
        for row in table.itertuples()
    ]
    labels = {"firm capacity": pd.Series(names), "on": table["metric"].map(_METRIC_NAMES)}
    figures = {"MW": table["value_mw"].map(_figure) + _interval(table)}
    _print_cases(console, table, labels, figures, file="capacity.csv")


def _show_simulated(console: Console, table: pd.DataFrame) -> None:
    table = table[table["metric"].isin(_SIMULATED_NAMES)]
    figures = {"value": table["value"].map(_figure), "±": table["standard_error"].map(_figure)}
    labels = {"per season": table["metric"].map(_SIMULATED_NAMES)}
    _print_cases(console, table, labels, figures, file="sequential.csv")


def _print_cases(
    console: Console,
    table: pd.DataFrame,
    labels: Mapping[str, pd.Series],
    figures: Mapping[str, pd.Series],
    *,
    file: str,
) -> None:
    """The first rows of a table, with each case named once."""
    shown = table.head(_MOST_ROWS)
    cases = {name: shown[name].mask(shown.duplicated(_CASE), "") for name in _varying(table)}
    labels, figures = (
        {k: x.head(_MOST_ROWS) for k, x in each.items()} for each in (labels, figures)
    )
    _print(console, {**cases, **labels}, figures)
    if len(table) > len(shown):
        console.print(f"{len(table) - len(shown)} more rows are in {file}.")


def _titled_console(results: Results) -> Console:
    console = plain_console()
    label = " (synthetic data)" if results.attrs["synthetic"] else ""
    console.print(f"\n{results.attrs['title']}{label}", style="bold")
    return console


def _varying(table: pd.DataFrame) -> list[str]:
    return [name for name in _CASE if name == "scenario" or table[name].nunique() > 1]


def _print(
    console: Console, labels: Mapping[str, pd.Series], figures: Mapping[str, pd.Series]
) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for name in (*labels, *figures):
        table.add_column(name, justify="right" if name in figures else "left", overflow="fold")
    for row in zip(*labels.values(), *figures.values(), strict=True):
        table.add_row(*map(Text, row))
    console.print(table)


def _interval(rows: pd.DataFrame) -> pd.Series:
    brackets = " (" + rows["low"].map(_figure) + " to " + rows["high"].map(_figure) + ")"
    return brackets.where(rows["low"].notna(), "")


def _figure(value: float) -> str:
    if math.isnan(value):
        return "-"
    return f"{value:,.0f}" if abs(value) >= 999.95 else f"{value:#.4g}"
