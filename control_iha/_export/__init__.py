"""From a reduced model to where it is used: a circuit, or the full model's states."""
