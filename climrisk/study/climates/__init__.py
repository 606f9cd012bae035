"""The stages that give the indices in each climate, and that compare the climates."""

from climrisk.study.indices import derive_indices
from climrisk.study.state import Stage, Study


def index_weather(study: Study) -> None:
    indices = derive_indices(study.reduced, study.recipe.indices, study.calendar)
    for scenario in study.recipe.scenarios.values():
        for name in scenario.renewables_mw.keys() & indices.keys():
            indices[name].attrs.setdefault("units", "1")
    study.observed = study.indices = study.store("indices", indices)


INDEX_STAGES = (Stage("Deriving indices", lambda r: r.weather, index_weather, ("indices.zarr",)),)
COMPARISON_STAGES: tuple[Stage, ...] = ()
