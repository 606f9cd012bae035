"""The schema of a recipe, one module to a section."""
