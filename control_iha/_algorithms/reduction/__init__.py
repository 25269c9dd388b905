"""Reduction of a working model: the classical methods, and minimax from them."""
