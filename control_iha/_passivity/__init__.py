"""Passivity: its kinds and their proofs, and how a descent keeps each."""
