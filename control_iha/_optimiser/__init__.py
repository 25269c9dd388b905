"""Descent of a sampled error over parametrised models, from several starts."""
