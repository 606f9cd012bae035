"""Formulas, least squares, quantiles, bootstraps, and each paper's model of demand."""

from climrisk.models.design import fitted_levels
from climrisk.models.formula import formula_variables
from climrisk.models.least_squares import fit_least_squares
from climrisk.models.prediction import predict

__all__ = ["fit_least_squares", "fitted_levels", "formula_variables", "predict"]
