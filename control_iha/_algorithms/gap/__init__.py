"""Reduction in the nu-gap, which is what a feedback loop feels."""
