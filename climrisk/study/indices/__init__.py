"""The stage that derives weather indices from the reduced series."""

from climrisk.study.indices.derive import derive_indices
from climrisk.study.indices.lookup import daily_variables

__all__ = ["daily_variables", "derive_indices"]
