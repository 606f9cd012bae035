"""From weather grids to the risk of an electricity shortfall."""

import importlib
from typing import TYPE_CHECKING, Any

from climrisk.errors import ClimriskError, ClimriskWarning

if TYPE_CHECKING:
    from climrisk.io.results import Results, open_results, write_results
    from climrisk.study.pipeline import run

__version__ = "0.3.0"
__all__ = ["ClimriskError", "ClimriskWarning", "Results", "open_results", "run", "write_results"]

_HOMES = {
    "Results": "io.results",
    "open_results": "io.results",
    "run": "study.pipeline",
    "write_results": "io.results",
}
_MODULES = ("calendar", "io", "models", "report", "risk", "weather")


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that the command line starts without xarray.
    if name in _HOMES:
        return getattr(importlib.import_module(f"climrisk.{_HOMES[name]}"), name)
    if name in _MODULES:
        return importlib.import_module(f"climrisk.{name}")
    raise AttributeError(f"module 'climrisk' has no attribute '{name}'")
