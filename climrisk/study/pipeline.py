"""Run a recipe from its inputs to a folder of results."""

import contextlib
from collections.abc import Callable, Iterator

from climrisk.errors import ClimriskError, warn
from climrisk.io.cache import caching
from climrisk.io.catalogs import CATALOG, write_catalog
from climrisk.io.output import cache_folder, staged_output
from climrisk.io.paths import Path, without_secrets
from climrisk.io.results import Results
from climrisk.study.cluster import computing, prepared_workers
from climrisk.study.flow import Output
from climrisk.study.notices import WARNING, collected_warnings
from climrisk.study.provenance import describe_stores, input_patterns, provenance
from climrisk.study.recipe.loading import RecipeLike, load_recipe
from climrisk.study.reporting import REPORT, write_report
from climrisk.study.stages import files_of, open_study
from climrisk.study.weather.stored import with_stored_definitions


def run(
    recipe: RecipeLike,
    out: Path,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[str], None] | None = None,
    report: bool = True,
) -> Results:
    """Run every stage that a recipe has, and write the results.

    Earlier results in `out` are replaced only if the whole run succeeds, and grids are read only
    for months that no earlier run there has reduced.

    Parameters
    ----------
    recipe : path or mapping
        A YAML file, or a mapping with the same keys. A file's paths start from its own folder,
        and a mapping's from the working directory.
    out : path or URL
        The folder for the results.
    workers : int, optional
        Start a local Dask cluster of this many processes. By default the work is done on the
        active Dask client, or else in a thread for each core.
    scheduler : str, optional
        Join the cluster at this address, or in this scheduler file.
    progress : callable, optional
        Called with the title of each stage as it starts.
    report : bool, default True
        Draw report.html. Without it, `climrisk report DIR` can draw one later.

    Returns
    -------
    Results
        The folder, as `open_results` gives it.

    Raises
    ------
    ClimriskError
        For a mistake in the input. Its notes are the warnings that came before it.

    Warns
    -----
    ClimriskWarning
        Of what a reader of the results should know. Each is stored with them too.

    Examples
    --------
    A unit of 100 MW that is out a tenth of the time, against two days' peaks:

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     peaks, units = pathlib.Path(folder, "peaks.csv"), pathlib.Path(folder, "units.csv")
    ...     _ = peaks.write_text("date,demand\\n2021-01-01,80\\n2021-01-02,90")
    ...     _ = units.write_text("capacity_mw,availability\\n100,0.9")
    ...     days = {"season": {"start": "01-01", "end": "01-02"}}
    ...     recipe = {"calendar": days, "demand": peaks, "fleet": units}
    ...     results = run(recipe, f"{folder}/out", report=False)
    ...     results.summary["hindcast"].tolist()
    [0.2]
    """
    announce = progress or (lambda title: None)
    with (
        collected_warnings() as notices,
        _refusals_explained(notices),
        contextlib.ExitStack() as stack,
    ):
        announce("Reading the recipe")
        loaded = load_recipe(recipe)
        loaded = with_stored_definitions(loaded)
        expected = [CATALOG, *[REPORT] * report, *files_of(loaded)]
        if workers or scheduler:
            announce("Starting the workers" if workers else "Joining the cluster")
        client = stack.enter_context(computing(workers=workers, scheduler=scheduler))
        folder = stack.enter_context(
            staged_output(out, expected=expected, inputs=input_patterns(loaded))
        )
        if client:
            announce("Waiting for a worker" if not client.nthreads() else "Checking the workers")
            stack.enter_context(prepared_workers(client, folder, input_patterns(loaded)))
        stack.enter_context(caching(cache_folder(out)))
        announce("Reading the inputs")
        study = open_study(loaded, Output(folder), announce)
        records = provenance(loaded, study["areas"])
        for flow in (*study["areas"].values(), study):
            flow.finish()
        describe_stores(folder, records, study["areas"], notices)
        write_catalog(folder, title=loaded.name)
        if report:
            announce("Drawing the report")
            write_report(folder)
    for notice in notices:
        warn(without_secrets(notice))
    return Results(out)


@contextlib.contextmanager
def _refusals_explained(notices: list[str]) -> Iterator[None]:
    """A refusal's cause may lie in an earlier warning, so it carries them. None shows a secret."""
    try:
        yield
    except ClimriskError as error:
        message = without_secrets(str(error))
        refusal = error if message == str(error) else ClimriskError(message)
        for notice in notices:
            refusal.add_note(WARNING + without_secrets(notice))
        if refusal is error:
            raise
        raise refusal from None
