"""The risk of a shortfall: capacity, scenarios, shifts and calibration."""
