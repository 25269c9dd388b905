"""Reduction of one system: minimax, its lower bound, and the paper's methods."""
