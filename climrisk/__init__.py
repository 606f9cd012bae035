"""From weather grids to the risk of an electricity shortfall."""

from climrisk.errors import ClimriskError, ClimriskWarning

__all__ = ["ClimriskError", "ClimriskWarning"]
