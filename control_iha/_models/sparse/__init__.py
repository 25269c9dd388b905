"""Sparse pencils, and their projection on a small working model."""
