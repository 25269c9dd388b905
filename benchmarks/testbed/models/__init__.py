"""Generated models, and the loaders of the public ones."""
