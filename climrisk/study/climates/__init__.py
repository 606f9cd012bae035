"""The stages that give the indices in each climate, and that compare the climates."""

from climrisk.study.climates.indexing import index_weather
from climrisk.study.state import Stage

INDEX_STAGES = (
    Stage("Deriving indices", lambda r: r.weather or r.climates, index_weather, ("indices.zarr",)),
)
COMPARISON_STAGES: tuple[Stage, ...] = ()
