"""Cut the cube's cells into blocks, for work that needs every season of a cell at once."""

from collections.abc import Hashable, Mapping

# Cells that share the most data come first, and so stay together.
_CELL_DIMS = (
    "weekday_shift",
    "weather_shift",
    "replicate",
    "residual",
    "scenario",
    "member",
    "climate",
)


def cell_chunks(sizes: Mapping[Hashable, int], *, most_cells: int) -> dict[str, int]:
    """Chunk lengths that give blocks of at most this many cells, and at least one."""
    chunks = {}
    for dim in _CELL_DIMS:
        if dim in sizes:
            chunks[dim] = max(1, min(sizes[dim], most_cells))
            most_cells //= chunks[dim]
    return chunks
