"""Models to design a loop on: in the nu-gap, or for a crossover."""
