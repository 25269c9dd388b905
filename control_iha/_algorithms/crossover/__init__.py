"""A model to design a loop on, when only the crossover is known."""
