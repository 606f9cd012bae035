"""The recipe, and the stages that wire the lower floors together."""
