"""Reduction of a controller by what its closed loop does."""
