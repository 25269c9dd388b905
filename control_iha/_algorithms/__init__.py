"""Approximation of small, stable, continuous-time models and of samples."""
