"""The mathematics of a model, as expression graphs. Nothing here reads text."""
