"""The report: one HTML page, with its plots inside it."""

import base64
import functools
import io
import warnings
from importlib import resources

import jinja2
import matplotlib.figure
import matplotlib.style

from climrisk.errors import warn
from climrisk.io.results import Results
from climrisk.report.answer import answer
from climrisk.report.cases import MOST_ROWS
from climrisk.report.cautions import cautions
from climrisk.report.parts import Figure
from climrisk.report.plots import canvas
from climrisk.report.reading import Reading
from climrisk.report.sections import sections

# Text stays text, which the browser can draw in any script. The salt makes a page repeatable.
_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "climrisk",
    "font.sans-serif": ["DejaVu Sans"],
    "font.size": 10,
}
_RASTER_DPI = 160


def render_report(results: Results) -> str:
    """The page for a run's results. It needs no other file and no network."""
    reading = Reading(results)
    page = {
        "title": reading.attrs["title"],
        "synthetic": reading.is_synthetic,
        "answer": answer(reading),
        "cautions": cautions(reading),
        "sections": sections(reading),
    }
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    template = resources.files(__package__).joinpath("template.html").read_text(encoding="utf-8")
    drawn = functools.partial(_drawn, is_synthetic=reading.is_synthetic)
    return environment.from_string(template).render(page, drawn=drawn, most_rows=MOST_ROWS).lstrip()


def _drawn(figure: Figure, *, is_synthetic: bool) -> str:
    """A data URL, or nothing: a plot that fails must not cost the user a long run."""
    try:
        image = _svg(figure, is_synthetic=is_synthetic)
    except Exception as error:
        warn(f"A plot of the report could not be drawn ({error!r}): {figure.caption}")
        return ""
    return f"data:image/svg+xml;base64,{base64.b64encode(image).decode()}"


def _svg(figure: Figure, *, is_synthetic: bool) -> bytes:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        sheet = matplotlib.figure.Figure(figsize=canvas.SIZE_INCHES, layout="constrained")
        canvas.fit_to_rows(ax := sheet.add_subplot())
        figure.draw(ax)
        if is_synthetic:
            sheet.supxlabel("synthetic data", x=0.99, ha="right", size=7, color=canvas.GREY)
        sheet.savefig(image := io.BytesIO(), format="svg", dpi=_RASTER_DPI, metadata={"Date": None})
    return image.getvalue()
