"""`climrisk prepare`. Nothing heavy is imported until it runs."""

import re
from typing import Annotated

import typer

from climrisk.cli.fetch import Area


def prepare(
    paths: Annotated[list[str], typer.Argument(metavar="PATH...", help="Weather files or globs.")],
    out: Annotated[str, typer.Option(metavar="DIR", help="The folder or URL for grid.zarr.")],
    area: Area = None,
    variables: Annotated[
        list[str] | None,
        typer.Option(metavar="LIST", help="As temperature,wind_power. The default is all."),
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(metavar="N", help="Start a local Dask cluster of N worker processes."),
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS", help="Use the Dask cluster at this address or scheduler file."
        ),
    ] = None,
) -> None:
    """Turn weather files into one store that runs read quickly."""
    from climrisk.cli.display import show_facts, show_progress
    from climrisk.io.grids import scan_grid
    from climrisk.study.preparation import prepare_grid

    with show_progress() as progress:
        store = prepare_grid(
            paths,
            out,
            area=area,
            variables=re.findall(r"[^\s,;]+", " ".join(variables or [])),
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    show_facts(store, scan_grid(store).describe())
    print(f"\nTo use it, put this in a recipe:\n  weather:\n    grid: {store}")
