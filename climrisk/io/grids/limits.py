"""Sizes past which input is refused at once. All lie well above real use."""

from climrisk.errors import ClimriskError

FILES = 200_000
ZIP_MEMBERS = 50_000
ZIP_BYTES = 64 * 2**30
ZIP_EXPANSION = 200
ZIP_BYTES_AT_ANY_EXPANSION = 64 * 2**20
CELLS = 50_000_000
STEPS = 10_000_000
LAYERS = 5_000
STORED_CHUNK_BYTES = 2 * 2**30


def check(count: float, limit: float, what: str, *, place: object, cure: str) -> None:
    if count > limit:
        raise ClimriskError(f"{place}: {count:,.0f} {what} is past the limit of {limit:,}. {cure}")
