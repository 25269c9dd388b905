"""Descent of a sampled error over a family of models, and the race between starts."""
