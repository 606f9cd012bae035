"""Weights, temperature indices, degree days, wind power, daylight and climate change."""
