"""Families of models whose matrices are interpolated along a schedule."""
