"""A model of low order with a dead time, for a model or for samples."""
