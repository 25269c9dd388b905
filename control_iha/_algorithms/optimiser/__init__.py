"""Descent of a sampled error over a family of models, from several starts."""
