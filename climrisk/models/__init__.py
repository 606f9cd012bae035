"""Formulas, least squares, quantiles, bootstraps and the published models."""
