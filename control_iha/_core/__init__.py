"""The way from a problem to its results, and a model prepared for reduction."""
