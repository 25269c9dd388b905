"""Rational models of sampled data, and the choice of their order."""
