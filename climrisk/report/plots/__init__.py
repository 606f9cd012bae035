"""Each plot of the report, as a function of a Dataset and optional matplotlib axes."""
