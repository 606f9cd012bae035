"""What the stages of a run hand to each other."""

from collections.abc import Callable
from dataclasses import dataclass, field

import xarray as xr

from climrisk.calendar import Calendar
from climrisk.io.stores import open_store, write_store
from climrisk.risk import ModelledWind, Scenario
from climrisk.study.recipe.root import Recipe


@dataclass
class Study:
    """A recipe's inputs, and its results so far. What the recipe does not have is empty."""

    recipe: Recipe
    calendar: Calendar
    reduced: xr.Dataset
    """The weather's weighted series, lazy."""
    demand: xr.Dataset
    """`demand` in MW on `time`, and any other columns of its table."""
    fleet: xr.Dataset
    folder: str = ""
    """Where results are staged."""
    observed: xr.Dataset = field(default_factory=xr.Dataset)
    """The indices of the weather as it was. Models are fitted to these."""
    indices: xr.Dataset = field(default_factory=xr.Dataset)
    """The indices in each climate, on `climate` and `member` if the recipe has climates."""
    daily: xr.Dataset = field(default_factory=xr.Dataset)
    """The table that the demand model was fitted to, on `date`."""
    model: xr.Dataset | None = None
    quantile_model: xr.Dataset | None = None
    rescaled: xr.DataArray | None = None
    """The demand on `time` in one season's conditions. A fleet is assessed against it as given."""
    monthly: xr.Dataset = field(default_factory=xr.Dataset)
    """`energy`, `population` and any `gdp`, on `month`."""
    system: xr.Dataset = field(default_factory=xr.Dataset)
    """The calibrated power system, from `risk.build_system`."""
    wind: ModelledWind | None = None
    build_system: Callable[..., xr.Dataset] | None = None
    """`risk.build_system` with the study's arguments, any of which a call may replace."""
    refitted: dict[str, xr.Dataset] = field(default_factory=dict)
    """The system on each bootstrapped fit's replicates. The last is on all of them."""
    observed_wind: xr.Dataset | None = None
    """The unshifted cube without the wind model, if there is one."""
    stored: dict[str, xr.Dataset] = field(default_factory=dict)
    weather_warnings: list[str] = field(default_factory=list)
    """The warnings that a later run inherits with the weather's series."""

    @property
    def scenarios(self) -> dict[str, Scenario]:
        return {name: section.build() for name, section in self.recipe.scenarios.items()}

    def store(self, name: str, dataset: xr.Dataset) -> xr.Dataset:
        """Compute a result into `name`.zarr, and return it as read back from there."""
        path = f"{self.folder}/{name}.zarr"
        write_store(dataset, path)
        self.stored[name] = open_store(path)
        return self.stored[name]


@dataclass(frozen=True)
class Stage:
    """One step of a run. `writes` names its results, so that a clash is found before any work."""

    title: str
    is_asked: Callable[[Recipe], object]
    perform: Callable[[Study], None]
    writes: tuple[str, ...] = ()
    reads_finished_stores: bool = False
    """Such a stage comes last, when `Results(study.folder)` has every store with its attributes."""
